"""A watched link for the reader's tests, and frames built by llrpkit, which neither side uses."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from itertools import count

from llrpkit.protocol import impinj, messages, params

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.link import ReaderLink
from bellyband_daemon.reads import Read

EPC = "e2801160600002054000abcd"
GAP_S = 0.025


def numbered_reads(antennas=(1,)):
    """Endless, evenly spaced reads. Each carries its own number, which `number_of` gives back."""
    for number in count():
        antenna = antennas[number % len(antennas)]
        yield Read(number * GAP_S, EPC, -50.25, 1.0, number / 16, number // 8 % 50 + 1, antenna)


def number_of(read):
    return round(read.doppler_hz * 16)


@dataclass
class Watched:
    """What a link has handed over. The lists other than `reads` hold (stream time, what)."""

    origin_s: float
    reads: list = field(default_factory=list)
    batches: list = field(default_factory=list)
    online: list = field(default_factory=list)
    offline: list = field(default_factory=list)
    troubles: list = field(default_factory=list)

    def now(self):
        return asyncio.get_running_loop().time() - self.origin_s

    def on_reads(self, reads):
        self.reads += reads
        self.batches.append((self.now(), reads))


@asynccontextmanager
async def watch(port, on_reads=None, **settings):
    seen = Watched(asyncio.get_running_loop().time())
    link = ReaderLink(
        ReaderConfig(port=port, **{"id": "r1", **settings}),
        seen.now,
        on_reads=on_reads or seen.on_reads,
        on_online=lambda info: seen.online.append((seen.now(), info)),
        on_offline=lambda fault: seen.offline.append((seen.now(), fault)),
        on_troubles=lambda troubles: seen.troubles.append((seen.now(), troubles)),
    )
    task = asyncio.create_task(link.run())
    try:
        yield seen
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled()


def event(**content):
    data = params.ReaderEventNotificationData(timestamp=params.UTCTimestamp(), **content)
    return messages.READER_EVENT_NOTIFICATION(reader_event_notification_data=data).to_bytes()


def greeting(status=0):
    return event(connection_attempt_event=params.ConnectionAttemptEvent(status=status))


def tag(stamp_us=1_500_000_000_000_000, **changes):
    fields = {
        "epc_parameter": params.EPC_96(epc=bytes.fromhex(EPC)),
        "antenna_id": params.AntennaID(antenna_id=2),
        "peak_rssi": params.PeakRSSI(peak_rssi=-48),
        "channel_index": params.ChannelIndex(channel_index=3),
        "last_seen_timestamp_utc": params.LastSeenTimestampUTC(microseconds=stamp_us),
        "custom": [
            impinj.ImpinjRFPhaseAngle(phase_angle=1024),
            impinj.ImpinjPeakRSSI(rssi=-4850),
            impinj.ImpinjRFDopplerFrequency(doppler_frequency=-24),
        ],
    }
    return params.TagReportData(**fields | changes)


def report(*tags):
    return messages.RO_ACCESS_REPORT(tag_report_datas=list(tags)).to_bytes()
