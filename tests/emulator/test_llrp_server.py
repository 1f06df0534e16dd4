"""The emulator, spoken to and decoded by llrpkit, which shares no code with it or with sllurp."""

import asyncio
import math
import random
import struct
from contextlib import asynccontextmanager, closing, suppress

import pytest
from llrpkit.protocol import BitStr, decode_message, impinj, messages, params

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import Emulator, Fault, Hardware
from bellyband_daemon.simulation.emulator.device import Device
from tests.support.llrp import EPC, GAP_S, numbered_reads
from tests.support.virtual_time import virtual_time

STANDARD_FIELDS = {
    "enable_ro_spec_id": "ro_spec_id",
    "enable_spec_index": "spec_index",
    "enable_inventory_parameter_spec_id": "inventory_parameter_spec_id",
    "enable_antenna_id": "antenna_id",
    "enable_channel_index": "channel_index",
    "enable_peak_rssi": "peak_rssi",
    "enable_first_seen_timestamp": "first_seen_timestamp_utc",
    "enable_last_seen_timestamp": "last_seen_timestamp_utc",
    "enable_tag_seen_count": "tag_seen_count",
    "enable_access_spec_id": "access_spec_id",
}
PHASE = impinj.ImpinjEnableRFPhaseAngle(rf_phase_angle_mode=1)
IMPINJ_FIELDS = impinj.ImpinjTagReportContentSelector(
    impinj_enable_rf_phase_angle=PHASE,
    impinj_enable_peak_rssi=impinj.ImpinjEnablePeakRSSI(peak_rssi_mode=1),
    impinj_enable_rf_doppler_frequency=impinj.ImpinjEnableRFDopplerFrequency(
        rf_doppler_frequency_mode=1
    ),
)


def add_rospec(fields=(), n=1, antennas=(1,), start=1, stop=None, custom=(), setting=None):
    inventory = params.InventoryParameterSpec(
        inventory_parameter_spec_id=9,
        protocol_id=1,
        antenna_configurations=[setting] * bool(setting),
    )
    rospec = params.ROSpec(
        ro_spec_id=5,
        ro_boundary_spec=params.ROBoundarySpec(
            ro_spec_start_trigger=params.ROSpecStartTrigger(ro_spec_start_trigger_type=start),
            ro_spec_stop_trigger=params.ROSpecStopTrigger(),
        ),
        spec_parameters=[
            params.AISpec(
                antenna_ids=list(antennas),
                ai_spec_stop_trigger=stop or params.AISpecStopTrigger(),
                inventory_parameter_specs=[inventory],
            )
        ],
        ro_report_spec=params.ROReportSpec(
            ro_report_trigger=1,
            n=n,
            tag_report_content_selector=params.TagReportContentSelector(
                **dict.fromkeys(fields, True)
            ),
            custom=list(custom),
        ),
    )
    return messages.ADD_ROSPEC(ro_spec=rospec)


class Client:
    def __init__(self, writer):
        self.writer, self.heard = writer, []

    async def listen(self, reader):
        with suppress(asyncio.IncompleteReadError):
            while header := await reader.readexactly(10):
                frame = header + await reader.readexactly(int.from_bytes(header[2:6]) - 10)
                message = decode_message(frame)
                assert message.to_bytes(message.message_id) == frame
                self.heard.append(message)

    async def ask(self, request):
        message_id = 1000 + len(self.heard)
        self.writer.write(request.to_bytes(message_id))
        await asyncio.sleep(0.05)
        return next((m for m in self.heard if m.message_id == message_id), None)

    async def read_tags(self, seconds, **wishes):
        assert (await self.ask(add_rospec(**wishes))).llrp_status.status_code == 0
        await self.ask(messages.ENABLE_ROSPEC(ro_spec_id=5))
        await asyncio.sleep(seconds)
        return self.tags

    @property
    def reports(self):
        return [m.tag_report_datas for m in self.heard if isinstance(m, messages.RO_ACCESS_REPORT)]

    @property
    def tags(self):
        return [tag for report in self.reports for tag in report]


@asynccontextmanager
async def client_of(emulator):
    reader, writer = await asyncio.open_connection("127.0.0.1", emulator.port)
    client = Client(writer)
    client.listening = asyncio.create_task(client.listen(reader))
    with closing(writer):
        await asyncio.sleep(0.05)
        yield client
    await client.listening


@asynccontextmanager
async def playing(reads, **hardware):
    async with (
        Emulator(reads, hardware=Hardware(**hardware)) as emulator,
        client_of(emulator) as client,
    ):
        yield client


@pytest.mark.parametrize("hopping", [True, False])
@virtual_time
async def test_it_describes_itself(hopping):
    async with playing([], hopping=hopping) as client:
        reply = await client.ask(messages.GET_READER_CAPABILITIES())
        config = await client.ask(messages.GET_READER_CONFIG())
    assert client.heard[0].reader_event_notification_data.connection_attempt_event.status == 0
    assert [port.antenna_id for port in config.antenna_properties] == [1, 2, 3, 4]
    carriers = reply.regulatory_capabilities.uhf_band_capabilities.frequency_information
    if hopping:
        table = carriers.frequency_hop_tables[0].frequency
        assert sorted(table) == list(range(902_750, 927_251, 500)) != table
    else:
        assert carriers.fixed_frequency_table.frequency[0] == 865_700


@pytest.mark.parametrize("asked", [[], *([name] for name in STANDARD_FIELDS), [*STANDARD_FIELDS]])
@virtual_time
async def test_it_sends_only_the_fields_asked_for(asked):
    async with playing(numbered_reads()) as client:
        tag, *_ = await client.read_tags(0.1, fields=asked)
    assert [name for name, field in STANDARD_FIELDS.items() if getattr(tag, field)] == asked
    assert tag.custom == []


@virtual_time
async def test_values_are_in_the_readers_units():
    reads = [Read(0, EPC, -50.25, math.pi, -1.5, 7, 2), Read(0.123456, "abcd", -60, antenna=2)]
    async with playing(reads) as client:
        await client.ask(impinj.IMPINJ_ENABLE_EXTENSIONS())
        full, bare = await client.read_tags(
            0.3, fields=STANDARD_FIELDS, antennas=[0], custom=[IMPINJ_FIELDS]
        )
    phase, rssi, doppler = full.custom
    assert (phase.phase_angle, rssi.rssi, doppler.doppler_frequency) == (2048, -5025, -24)
    assert (full.peak_rssi.peak_rssi, full.channel_index.channel_index) == (-50, 7)
    assert (full.epc_parameter.epc.hex(), full.antenna_id.antenna_id) == (EPC, 2)
    first_us, second_us = (tag.last_seen_timestamp_utc.microseconds for tag in (full, bare))
    assert second_us - first_us == pytest.approx(123_456, abs=1)
    assert bare.epc_parameter.epc == BitStr(16, b"\xab\xcd")
    assert bare.custom == [impinj.ImpinjPeakRSSI(rssi=-6000)]


@virtual_time
async def test_impinj_fields_come_singly_and_only_once_enabled():
    custom = [impinj.ImpinjTagReportContentSelector(impinj_enable_rf_phase_angle=PHASE)]
    async with playing(numbered_reads()) as client:
        assert (await client.ask(add_rospec(custom=custom))).llrp_status.status_code == 111
        await client.ask(impinj.IMPINJ_ENABLE_EXTENSIONS())
        tag, *_ = await client.read_tags(0.1, custom=custom)
    assert [type(field) for field in tag.custom] == [impinj.ImpinjRFPhaseAngle]


@virtual_time
async def test_only_the_antennas_and_tags_asked_for_answer():
    mask = params.C1G2TagInventoryMask(mb=1, pointer=32, tag_mask=BitStr(12, b"\xab\xc0"))
    command = params.C1G2InventoryCommand(
        c1_g2_filters=[params.C1G2Filter(c1_g2_tag_inventory_mask=mask)]
    )
    setting = params.AntennaConfiguration(air_protocol_inventory_command_settings=[command])
    reads = [Read(0, "abc1", -50), Read(0, "abc2", -50, antenna=2), Read(0, "abd3", -50, antenna=2)]
    async with playing(reads) as client:
        tags = await client.read_tags(0.1, antennas=[2], setting=setting)
    assert [tag.epc_parameter.epc for tag in tags] == [BitStr(16, b"\xab\xc2")]


@pytest.mark.parametrize("cure", [None, "reset", "rospec"])
@virtual_time
async def test_a_leftover_sensitivity_holds_until_it_is_reset_or_overridden(cure):
    keen = params.AntennaConfiguration(rf_receiver=params.RFReceiver(receiver_sensitivity=1))
    async with Emulator(numbered_reads()) as emulator:
        emulator.inject(Fault.LEFTOVER_SETTINGS)
        async with client_of(emulator) as client:
            await client.ask(messages.SET_READER_CONFIG(reset_to_factory_default=cure == "reset"))
            tags = await client.read_tags(0.1, setting=keen if cure == "rospec" else None)
    assert bool(tags) == bool(cure)


@virtual_time
async def test_sparse_reports_leave_out_what_has_not_changed():
    reads = [Read(0, EPC, -50), Read(0.01, EPC, -51), Read(0.02, EPC, -51, antenna=2)]
    async with Emulator(reads) as emulator, client_of(emulator) as client:
        emulator.inject(Fault.SPARSE_REPORTS)
        tags = await client.read_tags(0.1, fields=STANDARD_FIELDS, antennas=[0])
    sent = [(bool(tag.antenna_id), bool(tag.peak_rssi)) for tag in tags]
    assert sent == [(True, True), (False, True), (True, False)]


@virtual_time
async def test_with_n_0_reads_are_merged_and_held_until_asked_for():
    async with playing(Read(n / 100, EPC, -50 - n) for n in range(10)) as client:
        assert await client.read_tags(1, n=0, fields=STANDARD_FIELDS) == []
        (tag,) = (await client.ask(messages.GET_REPORT())).tag_report_datas
    assert (tag.tag_seen_count.tag_count, tag.peak_rssi.peak_rssi) == (10, -50)


@virtual_time
async def test_n_sets_the_tags_per_report():
    async with playing(Read(n / 100, f"{n:04x}", -50) for n in range(10)) as client:
        await client.read_tags(0.3, n=4)
        await client.ask(messages.DELETE_ROSPEC())
    assert list(map(len, client.reports)) == [4, 4, 2]


@virtual_time
async def test_a_rospec_waits_for_its_start_and_stops_after_its_duration():
    half_a_second = params.AISpecStopTrigger(ai_spec_stop_trigger_type=1, duration_trigger=500)
    async with playing(numbered_reads()) as client:
        assert await client.read_tags(1, start=0, stop=half_a_second) == []
        await client.ask(messages.START_ROSPEC(ro_spec_id=5))
        await asyncio.sleep(1)
    assert len(client.tags) == pytest.approx(0.5 / GAP_S, abs=2)


@virtual_time
async def test_play_begins_with_the_first_rospec_and_runs_on_with_no_client():
    async with Emulator(Read(n / 10, f"{n:024x}", -50) for n in range(100)) as emulator:
        await asyncio.sleep(2)
        async with client_of(emulator) as first:
            await first.read_tags(0.5)
        await asyncio.sleep(2)
        async with client_of(emulator) as second:  # the first one's ROSpec is still running
            await asyncio.sleep(0.2)
        assert emulator.reads_sent == pytest.approx(len(first.tags) + len(second.tags), abs=1)
    assert int.from_bytes(first.tags[0].epc_parameter.epc) == 0
    assert int.from_bytes(second.tags[0].epc_parameter.epc) == pytest.approx(26, abs=1)


@virtual_time
async def test_the_link_monitor_hangs_up_on_a_client_that_ignores_keepalives():
    config = messages.SET_READER_CONFIG(
        keepalive_spec=params.KeepaliveSpec(keepalive_trigger_type=1, periodic_trigger_value=200),
        custom=[impinj.ImpinjLinkMonitorConfiguration(link_monitor_mode=1, link_down_threshold=3)],
    )
    async with playing([]) as client:
        await client.ask(impinj.IMPINJ_ENABLE_EXTENSIONS())
        await client.ask(config)
        await asyncio.sleep(0.5)
        assert not client.listening.done()
        await asyncio.sleep(0.5)
        assert client.listening.done()


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (add_rospec(antennas=[5]), 101),
        (add_rospec(start=2), 101),
        (
            add_rospec(setting=params.AntennaConfiguration(rf_transmitter=params.RFTransmitter())),
            101,
        ),
        (messages.ENABLE_ROSPEC(ro_spec_id=8), 101),
        (messages.GET_ACCESSSPECS(), 109),
    ],
    ids=["antenna", "trigger", "power", "rospec", "message"],
)
@virtual_time
async def test_what_it_cannot_do_is_refused(request_, code):
    async with playing([]) as client:
        assert (await client.ask(request_)).llrp_status.status_code == code


@virtual_time
async def test_a_client_that_is_not_llrp_does_not_keep_the_reader():
    async with Emulator([]) as emulator:
        async with client_of(emulator) as browser:
            browser.writer.write(b"GET / HTTP/1.1\r\n\r\n")
            await asyncio.sleep(0.1)
            assert browser.listening.done()
        async with client_of(emulator) as client:
            assert await client.ask(messages.GET_READER_CONFIG())


async def test_a_failing_source_of_reads_is_not_hidden():
    def reads():
        yield Read(0, EPC, -50)
        raise LookupError

    with pytest.raises(LookupError):  # noqa: PT012
        async with Emulator(reads()) as emulator, client_of(emulator) as client:
            client.writer.write(add_rospec().to_bytes() + messages.ENABLE_ROSPEC().to_bytes())
            assert not await emulator.wait_finished()


def test_fuzz_every_damaged_rospec_gets_an_answer():
    pick, good = random.Random(0), add_rospec(STANDARD_FIELDS, custom=[IMPINJ_FIELDS]).to_bytes()
    for _ in range(1500):
        frame, sent = bytearray(good[: pick.choice((len(good), pick.randint(11, len(good))))]), []
        frame[pick.randrange(10, len(frame))] = pick.randrange(256)
        struct.pack_into("!I", frame, 2, len(frame))
        device = Device(Hardware(), lambda: 0.0, lambda _: 0, sent.append)
        device.handle(impinj.IMPINJ_ENABLE_EXTENSIONS().to_bytes())
        device.handle(bytes(frame))
        assert isinstance(decode_message(sent[-1]), messages.ADD_ROSPEC_RESPONSE)
