"""Which stages estimate breathing, and their parameters."""

from bellyband_daemon.config.base import Section


class EstimatorConfig(Section):
    pass
