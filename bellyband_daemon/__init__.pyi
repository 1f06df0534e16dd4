from bellyband_daemon.report.arrays import ReplayResult as ReplayResult
from bellyband_daemon.report.arrays import replay as replay

__version__: str
