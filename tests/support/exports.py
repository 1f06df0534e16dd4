"""Simulated reads, written the way that each reader program writes them."""

import json
import math
from datetime import UTC, datetime, timedelta, timezone
from functools import cache
from urllib.parse import urlencode

import pytest

from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Scenario

START = datetime(2024, 3, 15, 23, 59, 58, tzinfo=UTC)
BAND, REFERENCE = Scenario().band, Scenario().reference


@cache
def reads_of(scenario=Scenario(4)):  # noqa: B008 - it is frozen
    """The first is at 0, as in an opened recording."""
    reads = list(simulate(scenario))
    return [read._replace(t_s=round(read.t_s - reads[0].t_s, 6)) for read in reads]


def assert_same(recording, *quantities, reads):
    found = list(recording)
    assert [read.epc for read in found] == [read.epc for read in reads]
    for quantity in ("t_s", "rssi_dbm", *quantities):
        expected = [getattr(read, quantity) for read in reads]
        assert [getattr(read, quantity) for read in found] == pytest.approx(expected, abs=2e-6)


def moment(read):
    return START + timedelta(seconds=read.t_s)


def epoch_us(read):
    return int(START.timestamp()) * 10**6 + round(read.t_s * 1e6)


def counts(read):
    return round(read.phase_rad * 4096 / math.tau)


def megahertz(read):
    return 902.25 + read.channel / 2


def table(reads, delimiter=",", **columns):
    rows = [columns, *([str(cell(read)) for cell in columns.values()] for read in reads)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def plain(reads, **changes):
    columns = {
        "timestamp": epoch_us,
        "epc": lambda r: r.epc,
        "rssi": lambda r: f"{r.rssi_dbm:g}",
        "phase": counts,
        "doppler": lambda r: r.doppler_hz,
        "channel": lambda r: r.channel,
    } | changes
    return table(reads, **{name: cell for name, cell in columns.items() if cell})


def drexel(reads):
    return table(
        reads,
        rssi_from_min=lambda r: r.rssi_dbm + 60,
        absolute_timestamp=lambda r: f"{moment(r):%Y-%m-%d %H:%M:%S}",
        freeform=lambda r: f'"{{""rssi"": {r.rssi_dbm:g}, ""antenna"": 1}}"',
        interrogator_timestamp=epoch_us,
        doppler=lambda r: round(r.doppler_hz * 16) % 65536,
        epc96=lambda r: r.epc,
        phase=counts,
        channelindex=lambda r: float(r.channel),
        rssi=lambda r: r.rssi_dbm,
    )


def itemtest(reads, delimiter=";"):
    def number(value):
        text = str(value).replace(".", ",")
        return f'"{text}"' if delimiter == "," else text

    lines = [
        "// 15/03/2024 20:59:58",
        "// ReaderName=lab, AntennaIDs=1,2, InventoryMode=DualTarget, Session=1",
        "// Timestamp, EPC, TID, Antenna, RSSI, Frequency, Hostname, PhaseAngle, DopplerFrequency",
    ]
    for read in reads:
        local = moment(read).astimezone(timezone(timedelta(hours=-3)))
        cells = [f"{local:%Y-%m-%dT%H:%M:%S.%f}0-03:00", read.epc.upper(), "", "1"]
        cells += [number(read.rssi_dbm), number(megahertz(read)), "lab"]
        lines.append(delimiter.join([*cells, number(read.phase_rad), number(read.doppler_hz)]))
    return "\n".join(lines) + "\n"


def sllurp_log(reads):
    return table(
        reads,
        timestamp=lambda r: epoch_us(r) / 1e6,
        reader=lambda r: "lab:5084",
        antenna=lambda r: r.antenna,
        rssi=lambda r: int(r.rssi_dbm),
        epc=lambda r: r.epc.encode(),
    )


def connect(reads):
    return "".join(f'1,"{r.epc.upper()}",{epoch_us(r)},{r.rssi_dbm:g}\n' for r in reads)


def connect_forms(reads):
    form = {
        "reader_name": '"lab"',
        "field_names": "antenna_port,epc,first_seen_timestamp,peak_rssi",
    }
    batches = (reads[start : start + 7] for start in range(0, len(reads), 7))
    return "".join(urlencode(form | {"field_values": connect(batch)}) + "\n" for batch in batches)


def connect_json(reads):
    def message(read):
        tag_read = {"antennaPort": 1, "epc": read.epc, "peakRssi": read.rssi_dbm}
        tag_read["firstSeenTimestamp"] = f"{moment(read):%Y-%m-%dT%H:%M:%S.%f}Z"
        beat = tag_read | {"epc": "********", "isHeartBeat": True}
        return json.dumps({"reader_name": "lab", "tag_reads": [tag_read, beat]}) + "\n"

    return "".join(map(message, reads))
