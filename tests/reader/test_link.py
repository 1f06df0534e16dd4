"""The link against the emulator, through real sllurp and real sockets, in virtual time."""

import asyncio
import math
from contextlib import closing, suppress
from itertools import pairwise

import pytest
from llrpkit.emulator import LLRPEmulator
from structlog.testing import capture_logs

from bellyband_daemon.reader.faults import Cause
from bellyband_daemon.simulation.emulator import Emulator, Fault, Hardware
from tests.support.llrp import EPC, GAP_S, greeting, number_of, numbered_reads, watch
from tests.support.mosquitto import until
from tests.support.virtual_time import stall, virtual_time

OUTAGES = {
    Fault.ABSENT: (Cause.UNREACHABLE, "cannot reach"),
    Fault.REBOOT: (Cause.UNREACHABLE, "cannot reach"),
    Fault.HANG: (Cause.SILENT, "silent"),
    Fault.BUSY: (Cause.BUSY, "another client"),
    Fault.REFUSE_ROSPEC: (Cause.REFUSED, "refused ADD_ROSPEC: the radio is not ready"),
    Fault.STOP_INVENTORY: (Cause.STOPPED, "stopped reading"),
    Fault.DROP_MID_FRAME: (Cause.DROPPED, "mid-frame"),
    Fault.UNKNOWN_FRAME: (Cause.UNKNOWN_FRAME, "unknown frames"),
    Fault.TRUNCATED_FRAME: (Cause.MALFORMED_FRAME, "truncated"),
    Fault.OVERSIZED_FRAME: (Cause.OVERSIZED_FRAME, "oversized"),
}
HICCUPS = [fault for fault in Fault if not fault.costs_reads]


def time_errors_s(seen, emulator):
    """How far each read's time is from when it was really made."""
    began_s = seen.now() - emulator.play_time_s
    return [read.t_s - began_s - number_of(read) * GAP_S for read in seen.reads if read.epc == EPC]


def warnings(logs):
    return [entry["event"] for entry in logs if entry["log_level"] == "warning"]


@virtual_time
async def test_every_read_arrives_once_with_its_fields():
    hardware = Hardware(seed=7)
    async with (
        Emulator(numbered_reads(antennas=(1, 3)), hardware=hardware) as emulator,
        watch(emulator.port, antennas=(1, 3), tx_power_dbm=20.4) as seen,
    ):
        await asyncio.sleep(3)
        assert max(map(abs, time_errors_s(seen, emulator))) < 0.03
    assert [number_of(read) for read in seen.reads] == list(range(len(seen.reads)))
    assert len(seen.reads) > 100
    read = seen.reads[17]
    assert (read.epc, read.rssi_dbm, read.channel, read.antenna) == (EPC, -50.25, 3, 3)
    assert read.phase_rad == pytest.approx(1.0, abs=0.001)
    assert (read.reader, read.frequency_hz) == ("r1", 1e3 * hardware.frequencies_khz[2])
    assert seen.online[0][1].powers_dbm == {1: 20.25, 3: 20.25}


async def test_a_reader_that_refuses_the_needless_steps_is_still_set_up():
    """llrpkit's emulator does so. It has no immediate start trigger, so no reads follow."""
    async with LLRPEmulator(host="127.0.0.1", port=0) as emulator, watch(emulator.port) as seen:
        await until(lambda: seen.online or seen.offline)
    assert seen.online


@pytest.mark.parametrize("at_start", [True, False], ids=["at_start", "later"])
@pytest.mark.parametrize("fault", OUTAGES)
@virtual_time
async def test_an_outage_is_named_in_time_and_ends_by_itself(fault, at_start):
    cause, words = OUTAGES[fault]
    assert fault.costs_reads
    async with Emulator(numbered_reads()) as emulator, watch(emulator.port) as seen:
        await asyncio.sleep(0 if at_start else 1)
        began_s = seen.now()
        emulator.inject(fault)
        await asyncio.sleep(5)
        assert seen.offline, "not offline within 5 s"
        assert any(f.cause is cause and words in str(f) for _, f in seen.offline), seen.offline
        await asyncio.sleep(4)
        assert emulator.connections <= 7
        assert not [read for read in seen.reads if read.t_s > began_s + 0.1]

        emulator.repair()
        await asyncio.sleep(5)
        assert seen.online[-1][0] > seen.offline[-1][0]
        assert seen.reads[-1].t_s > seen.now() - 0.2
        assert max(map(abs, time_errors_s(seen, emulator))) < 0.05


@pytest.mark.parametrize("behaviour", ["busy", "silent", "not_llrp"])
@virtual_time
async def test_retries_are_neither_a_storm_nor_over_5_s_apart(behaviour):
    attempts_s = []

    async def answer(reader, writer):
        attempts_s.append(asyncio.get_running_loop().time())
        first = {"busy": greeting(2), "not_llrp": b"SSH-2.0-OpenSSH_9.2\r\n"}
        writer.write(first.get(behaviour, b""))
        with closing(writer), suppress(OSError):
            await reader.read()

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    with capture_logs() as logs, closing(server):
        async with watch(server.sockets[0].getsockname()[1]) as seen:
            await asyncio.sleep(25)
        await asyncio.sleep(1)  # lets `answer` end
    gaps_s = [after - before for before, after in pairwise(attempts_s)]
    assert len(gaps_s) >= 5
    assert 0.45 < min(gaps_s) <= max(gaps_s) < 5
    assert gaps_s[-1] > 3.5
    assert len(seen.offline) == 1
    assert warnings(logs) == ["reader offline"]


@pytest.mark.parametrize("fault", HICCUPS)
@virtual_time
async def test_bad_clocks_and_disordered_reads_leave_times_right(fault):
    async with Emulator(numbered_reads()) as emulator, watch(emulator.port) as seen:
        await asyncio.sleep(1)
        emulator.inject(fault, duration_s=4)
        await asyncio.sleep(7)
        assert max(map(abs, time_errors_s(seen, emulator))) < 0.05
    assert not seen.offline
    assert all(read.t_s <= now_s for now_s, reads in seen.batches for read in reads)
    numbers = [number_of(read) for read in seen.reads if read.epc == EPC]
    assert len(numbers) == len(set(numbers))
    assert len(numbers) >= max(numbers) - 2 > 290  # a step can cost the read just after it


@virtual_time
async def test_a_reader_with_no_tags_in_view_is_online():
    async with Emulator([]) as emulator, watch(emulator.port) as seen:
        await asyncio.sleep(10)
    assert (len(seen.online), seen.offline, emulator.connections) == (1, [], 1)


@virtual_time
async def test_our_own_stall_is_not_blamed_on_the_reader():
    async with Emulator(numbered_reads()) as emulator, watch(emulator.port) as seen:
        await asyncio.sleep(1)
        stall(4)
        await asyncio.sleep(2)
        assert max(map(abs, time_errors_s(seen, emulator))) < 0.05
    assert not seen.offline
    assert [number_of(read) for read in seen.reads] == list(range(len(seen.reads)))


@virtual_time
async def test_a_flood_is_taken_in_rations():
    flood = (read._replace(t_s=0.5, epc=f"{n:024x}") for n, read in enumerate(numbered_reads()))
    async with (
        Emulator(next(flood) for _ in range(5000)) as emulator,
        watch(emulator.port) as seen,
    ):
        await asyncio.sleep(2)
    assert len(seen.reads) == 5000
    assert max(len(reads) for _, reads in seen.batches) < 1700


@virtual_time
async def test_a_reader_without_impinj_fields_gives_rssi_with_one_warning():
    with capture_logs() as logs:
        async with (
            Emulator(numbered_reads(), hardware=Hardware(impinj=False)) as emulator,
            watch(emulator.port) as seen,
        ):
            await asyncio.sleep(1)
            emulator.inject(Fault.REBOOT, 0.1)
            await asyncio.sleep(2)
    assert len(seen.online) == 2
    assert seen.reads[-1].rssi_dbm == -50
    assert math.isnan(seen.reads[-1].phase_rad)
    assert sum("RSSI alone" in text for text in warnings(logs)) == 1


@virtual_time
async def test_a_european_reader_stays_on_the_chosen_channel():
    async with (
        Emulator(numbered_reads(), hardware=Hardware(hopping=False)) as emulator,
        watch(emulator.port, channel=3) as seen,
    ):
        await asyncio.sleep(1)
    assert {(read.channel, read.frequency_hz) for read in seen.reads} == {(3, 866.9e6)}


@virtual_time
async def test_the_hop_table_is_read_on_each_connect():
    first, second = Hardware(seed=1), Hardware(seed=2)
    emulator = await Emulator(numbered_reads(), hardware=first).__aenter__()
    async with watch(emulator.port) as seen:
        await asyncio.sleep(1)
        await emulator.__aexit__()
        async with Emulator(numbered_reads(), port=emulator.port, hardware=second):
            await asyncio.sleep(3)
    for hardware, read in ((first, seen.reads[0]), (second, seen.reads[-1])):
        assert read.frequency_hz == 1e3 * hardware.frequencies_khz[read.channel - 1]
    assert first.frequencies_khz != second.frequencies_khz


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tx_power_dbm": 5}, "tx_power_dbm = 5: it offers 10 to 30 dBm"),
        ({"tx_power_dbm": 31}, "tx_power_dbm = 31: it offers 10 to 30 dBm"),
        ({"antennas": (1, 5)}, "it offers ports 1 to 4"),
        ({"mode": 1002}, "it offers modes [0, 2]"),
        ({"channel": 5}, "it offers channels 1 to 4"),
    ],
)
@virtual_time
async def test_what_the_reader_cannot_do_is_refused_before_it_transmits(settings, words):
    async with (
        Emulator(numbered_reads(), hardware=Hardware(hopping=False)) as emulator,
        watch(emulator.port, **settings) as seen,
    ):
        await asyncio.sleep(1)
    ((_, fault),) = seen.offline
    assert fault.cause is Cause.UNSUPPORTED
    assert words in str(fault)
    assert emulator.play_time_s is None


@virtual_time
async def test_one_readers_fault_does_not_touch_another():
    async with (
        Emulator(numbered_reads()) as sick,
        Emulator(numbered_reads()) as well,
        watch(sick.port) as from_sick,
        watch(well.port, id="r2") as from_well,
    ):
        sick.inject(Fault.HANG)
        await asyncio.sleep(4)
    assert from_sick.offline
    assert not from_well.offline
    assert {read.reader for read in from_well.reads} == {"r2"}
    assert from_well.reads[-1].t_s > 3.9


@virtual_time
async def test_shutdown_leaves_the_reader_stopped():
    async with Emulator(numbered_reads()) as emulator:
        async with watch(emulator.port):
            await asyncio.sleep(1)
            assert emulator.inventorying
        assert not emulator.inventorying


@virtual_time
async def test_a_hung_reader_does_not_hold_up_shutdown():
    async with Emulator(numbered_reads()) as emulator:
        async with watch(emulator.port) as seen:
            await asyncio.sleep(1)
            emulator.inject(Fault.HANG)
        assert seen.now() < 2.1


@virtual_time
async def test_a_second_client_is_told_busy_and_disturbs_nothing():
    async with Emulator(numbered_reads()) as emulator, watch(emulator.port) as first:
        await asyncio.sleep(1)
        async with watch(emulator.port) as second:
            await asyncio.sleep(2)
        await asyncio.sleep(1)
    assert second.offline[0][1].cause is Cause.BUSY
    assert not first.offline
    assert first.reads[-1].t_s > 3.9


@virtual_time
async def test_a_bug_downstream_raises_the_alarm_and_the_link_goes_on():
    def broken(reads):
        raise ZeroDivisionError

    async with Emulator(numbered_reads()) as emulator, watch(emulator.port, broken) as seen:
        await asyncio.sleep(2)
    assert seen.offline[0][1].cause is Cause.INTERNAL
    assert len(seen.online) > 1
