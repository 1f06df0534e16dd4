"""The daemon: readers in, ticks in real time, the journal and the broker out."""

from bellyband_daemon.service.daemon import run_service

__all__ = ["run_service"]
