"""What a reader inherits, lacks or suffers while it stays connected, over real sockets."""

import asyncio
import heapq
import math
from collections import Counter

import pytest
from structlog.testing import capture_logs

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import Emulator, Fault, Hardware
from tests.support.llrp import EPC, number_of, numbered_reads, watch
from tests.support.virtual_time import virtual_time


def longest_gap_s(seen):
    times_s = [read.t_s for read in seen.reads] + [seen.now()]
    return max(map(float.__sub__, times_s[1:], times_s))


@virtual_time
async def test_an_earlier_clients_settings_do_not_stay_in_force():
    async with Emulator(numbered_reads()) as emulator:
        emulator.inject(Fault.LEFTOVER_SETTINGS)
        async with watch(emulator.port) as seen:
            await asyncio.sleep(1)
    assert len(seen.reads) > 20


@virtual_time
async def test_a_slow_reset_raises_the_alarm_in_time_and_is_waited_for():
    async with Emulator(numbered_reads()) as emulator:
        emulator.inject(Fault.SLOW_SET_UP)
        async with watch(emulator.port) as seen:
            await asyncio.sleep(11)
    ((offline_s, fault),), ((online_s, _),) = seen.offline, seen.online
    assert offline_s < 5 < 10 < online_s
    assert "slow to answer SET_READER_CONFIG" in str(fault)
    assert (emulator.connections, bool(seen.reads)) == (1, True)


@pytest.mark.parametrize(("prefixes", "share"), [((), 0.1), ((EPC[:5], "ab"), 1)])
@virtual_time
async def test_prefixes_win_the_reads_back_from_strays(prefixes, share):
    other = (read._replace(epc="abcd") for read in numbered_reads())
    async with Emulator(heapq.merge(numbered_reads(), other)) as emulator:
        emulator.inject(Fault.CROWDING_TAGS)
        async with watch(emulator.port, epc_prefixes=prefixes) as seen:
            await asyncio.sleep(3)
    counts = Counter(read.epc for read in seen.reads)
    assert counts[EPC] / len(seen.reads) == pytest.approx(share / 2, abs=0.04)
    assert len(counts) == (2 if prefixes else 20)


@virtual_time
async def test_a_reader_that_refuses_only_doppler_keeps_the_rest():
    with capture_logs() as logs:
        async with (
            Emulator(numbered_reads(), hardware=Hardware(doppler=False)) as emulator,
            watch(emulator.port) as seen,
        ):
            await asyncio.sleep(1)
    read = seen.reads[-1]
    assert (read.rssi_dbm, read.phase_rad) == pytest.approx((-50.25, 1.0), abs=0.001)
    assert math.isnan(read.doppler_hz)
    warnings = [entry["event"] for entry in logs if entry["log_level"] == "warning"]
    assert warnings == ["the reader gives no Doppler"]


@virtual_time
async def test_a_stalled_inventory_is_restarted_each_time_on_the_same_connection():
    async with Emulator(numbered_reads()) as emulator, watch(emulator.port) as seen:
        for _ in range(2):
            await asyncio.sleep(1)
            emulator.inject(Fault.STALLED_INVENTORY)
            await asyncio.sleep(5)
        assert 3 < longest_gap_s(seen) < 4.5
    assert (seen.offline, emulator.connections) == ([], 1)


@pytest.mark.parametrize("at_start", [True, False], ids=["at_start", "later"])
@virtual_time
async def test_an_unplugged_antenna_is_named_until_it_is_back(at_start):
    async with Emulator(numbered_reads((1, 2))) as emulator:
        if at_start:
            emulator.inject(Fault.ANTENNA_UNPLUGGED, 4)
        async with watch(emulator.port, antennas=(1, 2)) as seen:
            await asyncio.sleep(1)
            emulator.inject(Fault.ANTENNA_UNPLUGGED, 3)
            await asyncio.sleep(3.5)
    (_, fault), (mended_s, mended) = seen.troubles[not at_start :]
    assert fault.antenna.startswith("antenna 1 is unplugged")
    assert (mended, mended_s) == ((None, None), pytest.approx(4, abs=0.2))


@virtual_time
async def test_sparse_reports_give_the_same_reads():
    def reads():
        for n, read in enumerate(numbered_reads()):
            yield read._replace(antenna=1 + n // 5 % 2, rssi_dbm=-50 - n // 3 / 4, phase_rad=n // 7)

    given = []
    for sparse in (False, True):
        async with Emulator(reads()) as emulator, watch(emulator.port, antennas=(1, 2)) as seen:
            if sparse:
                emulator.inject(Fault.SPARSE_REPORTS)
            await asyncio.sleep(1.5)
        given.append([Read(0, *read[1:]) for read in seen.reads if number_of(read) < 40])
    assert given[0] == given[1]
    assert len(given[0]) == 40
