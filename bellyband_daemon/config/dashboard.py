"""The ward view's server."""

from bellyband_daemon.config.base import Section


class DashboardConfig(Section):
    pass
