"""Watches the tags in view, beside the ward. It sees the same reads, and shares nothing else."""

from collections.abc import Callable, Iterable, Sequence

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.monitor.tags.aiming import Aiming
from bellyband_daemon.monitor.tags.events import TagEvent
from bellyband_daemon.monitor.tags.probe import Probe
from bellyband_daemon.monitor.tags.unassigned import Unassigned
from bellyband_daemon.reads import Read

REQUEST_LASTS_S = 60.0
"""A client that has gone away must not cost the box for ever."""
_MOST_AIMED = 2
_REPORT_FAILURE_EVERY_S = 60.0


class TagWatch:
    """Never raises: after a failure it starts afresh, and tells `on_failure` once a minute."""

    def __init__(
        self,
        settings: EstimatorConfig,
        model: EnsembleModel,
        on_failure: Callable[[Exception], None] = lambda error: None,
    ) -> None:
        self._start_probe = lambda epc, t_s: Probe(epc, settings, model, t_s)
        self._on_failure = on_failure
        self._wearers: dict[str, PatientConfig] = {}
        self._readers: tuple[str, ...] = ()
        self._t_s = self._report_from_s = 0.0
        self._unassigned = Unassigned(self._start_probe, self._t_s)
        self._aimed: dict[str, Aiming] = {}

    def assign(self, patients: Iterable[PatientConfig], readers: Iterable[str]) -> None:
        self._wearers = {epc: p for p in patients for epc in (p.band, p.reference) if epc}
        self._readers = tuple(readers)

    def follow(self, epc: str, t_s: float) -> str | None:
        """Give this tag's waveform for a while. Returns why not, if it is refused."""
        if wearer := self._wearers.get(epc):
            return f"that tag belongs to {wearer.id}"
        self._unassigned.follow(epc, t_s + REQUEST_LASTS_S)
        return None

    def aim(self, reader: str, epc: str | None, t_s: float) -> str | None:
        """Judge this reader's antennas for a while. Returns why not, if it is refused."""
        if reader not in self._readers:
            return f"this box has no reader {reader!r}"
        aimed = self._aimed
        if reader not in aimed or aimed[reader].epc != epc:
            aimed[reader] = Aiming(reader, epc, self._start_probe, t_s)
        aimed[reader].until_s = t_s + REQUEST_LASTS_S
        if len(aimed) > _MOST_AIMED:
            del aimed[min(aimed, key=lambda name: aimed[name].until_s)]
        return None

    def add_reads(self, reads: Sequence[Read]) -> None:
        wearers = self._wearers
        try:
            for read in [read for read in reads if read.epc not in wearers]:
                self._unassigned.add(read)
            for reader, aiming in self._aimed.items():
                for read in [read for read in reads if read.reader == reader]:
                    aiming.add(read)
        except Exception as error:
            self._start_afresh(error)

    def tick(self, t_s: float, shed: bool = False) -> list[TagEvent]:
        """Under `shed`, only what someone has asked to see is estimated."""
        self._t_s = t_s
        self._aimed = {name: each for name, each in self._aimed.items() if each.until_s > t_s}
        try:
            events = self._unassigned.tick(t_s, self._readers, self._wearers, shed)
            aims = [aiming.tick(t_s, self._wearers) for aiming in self._aimed.values()]
        except Exception as error:
            self._start_afresh(error)
            return []
        return [*events, *filter(None, aims)]

    def _start_afresh(self, error: Exception) -> None:
        self._unassigned, self._aimed = Unassigned(self._start_probe, self._t_s), {}
        if self._t_s >= self._report_from_s:
            self._report_from_s = self._t_s + _REPORT_FAILURE_EVERY_S
            self._on_failure(error)
