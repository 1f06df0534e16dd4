"""The session, fed a real R420's replies. llrpkit decodes what it sends."""

import random
import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from llrpkit.protocol import BitStr, decode_message, impinj, messages, params

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.faults import Cause, ReaderFault
from bellyband_daemon.reader.framing import FrameSplitter
from bellyband_daemon.reader.session import Session
from bellyband_daemon.simulation.emulator import Hardware, wire
from tests.support.llrp import event, greeting, report, tag

KEEPALIVE = messages.KEEPALIVE().to_bytes(77)


class Talk:
    """Plays a reader that says yes to every request, except as `replies` say."""

    def __init__(self, replies=(), **settings):
        self.requests, self.warnings, self.transcript = [], [], []
        self.replies = dict(replies)
        self.session = Session(
            ReaderConfig(id="r1", **settings),
            lambda frame: self.requests.append(decode_message(frame)),
            self.warnings.append,
            now_s=0,
        )

    def say(self, frame, now_s=0):
        self.transcript.append(frame)
        reports = self.session.receive(frame, now_s)
        self.session.check_alive(now_s)
        return reports

    def set_up(self, noise=b""):
        assert self.say(noise + greeting()) == []
        for request in self.requests:  # grows as it is answered
            name = type(request).__name__
            if name not in ("ENABLE_EVENTS_AND_REPORTS", "KEEPALIVE_ACK"):
                reply = self.replies.get(name)
                reply = reply(request) if callable(reply) else reply
                assert self.say(noise + (reply or answer(name))) == []
        return self

    def last(self, kind):
        return [request for request in self.requests if isinstance(request, kind)][-1]

    @property
    def rospec(self):
        return self.last(messages.ADD_ROSPEC).ro_spec

    @property
    def antennas(self):
        return self.rospec.spec_parameters[0].inventory_parameter_specs[0].antenna_configurations


def answer(request, code=0, words=""):
    if request == "GET_READER_CAPABILITIES":
        return wire.message(11, wire.status() + Hardware().capabilities())
    kind = getattr(impinj if request.startswith("IMPINJ") else messages, f"{request}_RESPONSE")
    return kind(llrp_status=params.LLRPStatus(status_code=code, error_description=words)).to_bytes()


def fault_of(action, *args):
    with pytest.raises(ReaderFault) as caught:
        action(*args)
    return caught.value


@pytest.fixture
def r420(shared):
    return {
        f"GET_READER_{name.upper()}": wire.message(
            kind, (shared / f"llrp/r420_{name}.bytes").read_bytes()
        )
        for name, kind in (("capabilities", 11), ("config", 12))
    }


def test_a_real_r420_is_set_up_for_sensing(r420):
    talk = Talk(r420, antennas=(1, 2), antenna_power_dbm=(25, 20)).set_up()
    info = talk.session.info
    assert (info.model, info.firmware, info.powers_dbm) == (
        "Impinj R420",
        "5.14.0.240",
        {1: 25, 2: 20},
    )
    assert info.frequencies_hz[:3] == (909.25e6, 908.25e6, 925.75e6)
    assert len(info.frequencies_hz) == 50
    assert talk.warnings == []
    assert talk.session.troubles.at(0).antenna == "antenna 2 is unplugged: check the cable"

    band = decode_message(r420["GET_READER_CAPABILITIES"]).regulatory_capabilities
    table = band.uhf_band_capabilities.transmit_power_level_table_entrys
    powers = {entry.index: entry.transmit_power_value for entry in table}
    assert [antenna.antenna_id for antenna in talk.antennas] == [1, 2]
    for antenna in talk.antennas:
        (command,) = antenna.air_protocol_inventory_command_settings
        assert powers[antenna.rf_transmitter.transmit_power] == (2500, 2000)[antenna.antenna_id - 1]
        assert antenna.rf_receiver.receiver_sensitivity == 1
        assert command.c1_g2_rf_control.mode_index == 0
        assert command.custom[0].inventory_search_mode.name == "Dual_Target"


def test_a_power_below_a_real_r420s_table_is_not_turned_into_the_maximum(r420):
    talk = Talk(r420, tx_power_dbm=9.9)
    assert "10 to 30 dBm" in str(fault_of(talk.set_up))
    assert not any(isinstance(request, messages.ADD_ROSPEC) for request in talk.requests)


def test_the_rospec_asks_for_one_full_report_per_read_for_ever():
    rospec = Talk().set_up().rospec
    wanted, (extra,) = (
        rospec.ro_report_spec.tag_report_content_selector,
        rospec.ro_report_spec.custom,
    )
    assert rospec.ro_report_spec.n == 1
    assert rospec.spec_parameters[0].ai_spec_stop_trigger.ai_spec_stop_trigger_type == 0
    assert rospec.ro_boundary_spec.ro_spec_stop_trigger.ro_spec_stop_trigger_type == 0
    assert all((wanted.enable_antenna_id, wanted.enable_channel_index, wanted.enable_peak_rssi))
    assert wanted.enable_last_seen_timestamp
    assert extra.impinj_enable_rf_phase_angle.rf_phase_angle_mode == 1
    assert extra.impinj_enable_peak_rssi.peak_rssi_mode == 1
    assert extra.impinj_enable_rf_doppler_frequency.rf_doppler_frequency_mode == 1


def test_both_ends_watch_the_link():
    talk = Talk().set_up()
    config = talk.last(messages.SET_READER_CONFIG)
    assert config.keepalive_spec.periodic_trigger_value == 1000
    assert (config.custom[0].link_monitor_mode, config.custom[0].link_down_threshold) == (1, 5)
    talk.say(KEEPALIVE)
    assert talk.last(messages.KEEPALIVE_ACK).message_id == 77


def test_what_an_earlier_client_left_running_is_ignored_during_set_up():
    ended = event(ro_spec_event=params.ROSpecEvent(event_type=1, ro_spec_id=1))
    talk = Talk().set_up(noise=report(tag()) + KEEPALIVE + ended)
    assert talk.last(messages.DELETE_ROSPEC).ro_spec_id == 0
    assert len(talk.say(report(tag()))) == 1


@pytest.mark.parametrize(
    "replies",
    [
        {"IMPINJ_ENABLE_EXTENSIONS": answer("IMPINJ_ENABLE_EXTENSIONS", 401)},
        {"IMPINJ_ENABLE_EXTENSIONS": wire.message(100, wire.status(109))},
        {"ADD_ROSPEC": lambda r: b"\0\0\x65\x1a" in r.to_bytes() and answer("ADD_ROSPEC", 111)},
    ],
    ids=["refused", "not_understood", "old_firmware"],
)
def test_without_the_extensions_tags_are_kept_talking_by_session_0(replies):
    talk = Talk(replies).set_up()
    (command,) = talk.antennas[0].air_protocol_inventory_command_settings
    assert command.c1_g2_singulation_control.session == 0
    assert command.custom == talk.rospec.ro_report_spec.custom == []
    assert any("RSSI alone" in warning for warning in talk.warnings)


def test_a_report_that_outruns_the_last_reply_still_sets_the_last_values():
    talk = Talk({"ENABLE_ROSPEC": report(tag()) + answer("ENABLE_ROSPEC")}).set_up()
    (found,) = talk.say(report(tag(antenna_id=None, peak_rssi=None, custom=[])))
    assert (found[2], found[-1]) == (-48.5, 2)


def test_promised_fields_that_never_come_are_warned_of():
    talk = Talk().set_up()
    talk.say(report(tag(custom=[])) * 2)
    assert len(talk.warnings) == 1
    assert "no phase" in talk.warnings[0]


@pytest.mark.parametrize(
    "request_name",
    ["GET_READER_CONFIG", "SET_READER_CONFIG", "ADD_ROSPEC", "ENABLE_ROSPEC"],
)
def test_a_refused_step_is_named_at_once_in_safe_words(request_name):
    talk = Talk({request_name: answer(request_name, 100, "no\x1b[2J\nway" + "!" * 999)})
    fault = fault_of(talk.set_up)
    assert str(fault).startswith(f"the reader refused {request_name}: no [2J way")
    assert len(str(fault)) < 250


def test_keepalives_do_not_excuse_an_unanswered_request():
    talk = Talk({"ENABLE_ROSPEC": KEEPALIVE}).set_up()
    talk.say(KEEPALIVE, now_s=14.9)
    assert "did not answer ENABLE_ROSPEC" in str(fault_of(talk.say, KEEPALIVE, 15.1))


def test_one_unknown_frame_among_good_ones_is_skipped():
    talk = Talk().set_up()
    assert len(talk.say(wire.message(900, b"new") + report(tag()), now_s=2)) == 1
    assert talk.warnings == ["skipped an unknown frame (type 900)"]
    assert fault_of(talk.say, b"", 5.1).cause is Cause.SILENT


def test_a_trickle_of_bytes_is_no_sign_of_life():
    talk, frame = Talk().set_up(), report(tag())
    talk.say(frame[:20], now_s=2)
    assert "never finished" in str(fault_of(talk.say, frame[20:21], 3.1))


def test_an_oversized_frame_is_refused_by_its_header():
    header = struct.pack("!HII", 1024 | 61, 600_000, 0)
    assert fault_of(Talk().set_up().say, header).cause is Cause.OVERSIZED_FRAME


def test_an_unplugged_antenna_is_trouble_until_it_is_back_or_gives_reads():
    talk = Talk(antennas=(1, 2)).set_up()
    for port in (1, 2, 3):
        talk.say(event(antenna_event=params.AntennaEvent(event_type=0, antenna_id=port)))
    talk.say(report(tag()), now_s=1)  # through antenna 2, and perhaps made before
    assert talk.session.troubles.at(1).antenna.startswith("antenna 1 and antenna 2 are unplugged")
    talk.say(report(tag()), now_s=3)
    assert talk.session.troubles.at(3).antenna.startswith("antenna 1 is unplugged")
    talk.say(event(antenna_event=params.AntennaEvent(event_type=1, antenna_id=1)), now_s=3)
    assert talk.session.troubles.at(3) == (None, None)


def test_prefixes_become_filters_that_add_up(r420):
    talk = Talk(r420, epc_prefixes=("E2:8", "00e2", "00e200")).set_up()
    (command,) = talk.antennas[0].air_protocol_inventory_command_settings
    masks = [each.c1_g2_tag_inventory_mask for each in command.c1_g2_filters]
    actions = [f.c1_g2_tag_inventory_state_unaware_filter_action for f in command.c1_g2_filters]
    assert [(mask.mb, mask.pointer, mask.tag_mask) for mask in masks] == [
        (1, 32, BitStr(16, b"\x00\xe2")),
        (1, 32, BitStr(12, b"\xe2\x80")),
    ]
    assert [each.action.name for each in actions] == ["Select_Unselect", "Select_DoNothing"]
    too_many = Talk(r420, epc_prefixes=("a", "b", "c"))
    assert "3 epc_prefixes: it offers 2" in str(fault_of(too_many.set_up))


def test_a_refused_reset_or_link_monitor_costs_nothing_else():
    def refuse(request):
        unwelcome = request.reset_to_factory_default or request.custom
        return unwelcome and answer("SET_READER_CONFIG", 101)

    talk = Talk({"SET_READER_CONFIG": refuse}).set_up()
    assert talk.last(messages.SET_READER_CONFIG).keepalive_spec.periodic_trigger_value == 1000
    assert talk.antennas[0].rf_receiver.receiver_sensitivity == 1
    assert talk.rospec.ro_report_spec.custom[0].impinj_enable_rf_phase_angle
    (warning,) = talk.warnings
    assert "refused a reset" in warning


def test_the_readers_own_complaints_are_trouble_for_a_while():
    talk = Talk().set_up()
    port = params.AntennaID(antenna_id=3)
    talk.say(
        event(reader_exception_event=params.ReaderExceptionEvent(message="hot\n", antenna_id=port))
    )
    assert talk.session.troubles.at(29).reader == "the reader reports a fault on antenna 3: hot"
    assert talk.session.troubles.at(31).reader is None
    talk.say(event(report_buffer_overflow_error_event=params.ReportBufferOverflowErrorEvent()))
    assert "overflowed" in talk.session.troubles.at(0).reader
    closing = event(connection_close_event=params.ConnectionCloseEvent())
    assert fault_of(talk.say, closing).cause is Cause.DROPPED


@given(st.lists(st.integers(0, 300), max_size=12))
def test_frames_survive_being_cut_anywhere(cuts):
    frames = [greeting(), report(tag()), KEEPALIVE, report(tag(), tag())]
    stream, edges, splitter = b"".join(frames), [0, *sorted(cuts), None], FrameSplitter()
    chunks = map(stream.__getitem__, map(slice, edges, edges[1:]))
    assert [frame for chunk in chunks for _, frame in splitter.feed(chunk)] == frames
    assert not splitter.mid_frame


def assert_ends_in_a_fault(session, *chunks):
    """Nothing else may be raised, and whatever came, silence afterwards must be noticed."""
    with pytest.raises(ReaderFault) as caught:  # noqa: PT012
        for chunk in chunks:
            session.receive(chunk, 0)
        session.check_alive(15.1)
    assert str(caught.value).isprintable()


@given(st.binary(max_size=100), st.sampled_from([None, 11, 30, 61, 62, 63, 100, 1023]))
def test_fuzz_random_bytes(body, kind):
    data = body if kind is None else wire.message(kind, body)
    assert_ends_in_a_fault(Talk().session, data)
    assert_ends_in_a_fault(Talk().set_up().session, data)


def test_fuzz_a_damaged_conversation():
    pick, frames = random.Random(0), [*Talk().set_up().transcript, report(tag(), tag()), KEEPALIVE]
    for _ in range(2500):
        index = pick.randrange(len(frames))
        frame = bytearray(frames[index])
        for _ in range(pick.randint(1, 3)):
            at = pick.randrange(len(frame))
            frame[at : at + pick.choice((1, 1, 1, 0, 4))] = [pick.choice((0, 255, at % 256))]
        with suppress(struct.error):
            if pick.random() < 0.8:  # so that the damage gets past the framing
                struct.pack_into("!I", frame, 2, len(frame))
        session = Session(ReaderConfig(id="r1"), lambda _: None, lambda _: None, now_s=0)
        assert_ends_in_a_fault(session, *frames[:index], bytes(frame), *frames[index + 1 :])
