"""One running link for each reader in the config, and the count of what it brings."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from operator import attrgetter

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.events import AlarmKind
from bellyband_daemon.mqtt.payloads import ReaderHealth
from bellyband_daemon.reader.capabilities import ReaderInfo
from bellyband_daemon.reader.faults import ReaderFault
from bellyband_daemon.reader.link import ReaderLink
from bellyband_daemon.reader.troubles import Troubles
from bellyband_daemon.reads import Read
from bellyband_daemon.service.station import Station

_ANTENNA = attrgetter("antenna")


class Readers:
    def __init__(self, station: Station, group: asyncio.TaskGroup) -> None:
        self._station, self._group = station, group
        self._running: dict[ReaderConfig, _Running] = {}

    async def reconfigure(self, configs: Sequence[ReaderConfig]) -> None:
        """A reader whose settings are the same is not touched."""
        leaving = [self._running.pop(config).task for config in self._running.keys() - configs]
        for task in leaving:
            task.cancel()
        if leaving:
            await asyncio.wait(leaving)  # a reader serves one client at a time
        for config in configs:
            if config not in self._running:
                self._running[config] = _Running(config, self._station, self._group)

    def take_health(self) -> dict[str, ReaderHealth]:
        """Rates are since the last call."""
        return {config.id: running.take_health() for config, running in self._running.items()}


class _Running:
    def __init__(self, config: ReaderConfig, station: Station, group: asyncio.TaskGroup) -> None:
        self._config, self._station = config, station
        self._now_s = station.clock.now_s
        self._online = False
        self._total = 0
        self._by_antenna: Counter[int] = Counter()
        self._counting_since_s = self._now_s()
        link = ReaderLink(
            config,
            self._now_s,
            on_reads=self._on_reads,
            on_online=self._on_online,
            on_offline=self._on_offline,
            on_troubles=self._on_troubles,
        )
        self.task = group.create_task(link.run())

    def take_health(self) -> ReaderHealth:
        counts, self._by_antenna = self._by_antenna, Counter()
        since_s, self._counting_since_s = self._counting_since_s, self._now_s()
        span_s = max(self._counting_since_s - since_s, 1e-3)
        rates = {str(port): round(counts[port] / span_s, 1) for port in self._config.antennas}
        return ReaderHealth(online=self._online, reads_per_s=rates, reads_total=self._total)

    def _on_reads(self, reads: list[Read]) -> None:
        self._total += len(reads)
        self._by_antenna.update(map(_ANTENNA, reads))
        self._station.add_reads(reads)

    def _on_online(self, info: ReaderInfo) -> None:
        self._online = True
        self._station.note_hop_table(self._config.id, info.frequencies_hz)
        self._station.report_reader(self._config.id, None)

    def _on_offline(self, fault: ReaderFault) -> None:
        self._online = False
        self._station.report_reader(self._config.id, str(fault))

    def _on_troubles(self, troubles: Troubles) -> None:
        self._station.report_reader(self._config.id, troubles.antenna, AlarmKind.ANTENNA_FAULT)
        self._station.report_reader(self._config.id, troubles.reader, AlarmKind.READER_FAULT)
