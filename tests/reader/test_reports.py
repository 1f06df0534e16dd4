import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from llrpkit.protocol import BitStr, impinj, params
from sllurp.llrp import LLRPMessage

from bellyband_daemon.reader.faults import ReaderFault
from bellyband_daemon.reader.reports import ReportDecoder
from tests.support.llrp import EPC, report, tag


def decode(*tags):
    return ReportDecoder(4, print).decode(report(*tags))


def test_units():
    assert decode(tag()) == [(1.5e9, bytes.fromhex(EPC), -48.5, math.pi / 2, -1.5, 3, 2)]


def test_what_was_never_sent_is_nan_or_a_default():
    ((time_s, _, *signal, channel, antenna),) = decode(
        params.TagReportData(epc_parameter=tag().epc_parameter)
    )
    assert all(map(math.isnan, [time_s, *signal]))
    assert (channel, antenna) == (0, 4)


def test_a_reader_with_no_utc_clock_gives_its_uptime():
    uptime = params.LastSeenTimestampUptime(microseconds=2_500_000)
    assert decode(tag(last_seen_timestamp_utc=None, last_seen_timestamp_uptime=uptime))[0][0] == 2.5


def test_a_report_with_no_epc_is_refused():
    frame = report(tag()).replace(b"\x8d" + bytes.fromhex(EPC), b"\x81\0\1" + b"\x89\0\0\0\1" * 2)
    with pytest.raises(ReaderFault):
        ReportDecoder(1, print).decode(frame)


def built(cls, **fields):
    return st.builds(cls, **fields)


u16, s16 = st.integers(0, 2**16 - 1), st.integers(-(2**15), 2**15 - 1)
extras = st.tuples(
    built(impinj.ImpinjRFPhaseAngle, phase_angle=st.integers(0, 4095)),
    built(impinj.ImpinjPeakRSSI, rssi=s16),
    built(impinj.ImpinjRFDopplerFrequency, doppler_frequency=s16),
    built(impinj.ImpinjSerializedTID, t_id=st.lists(u16, max_size=3)),
).flatmap(st.permutations)
long_epcs = st.integers(1, 31).flatmap(lambda n: st.binary(min_size=2 * n, max_size=2 * n))
tags = st.builds(
    tag,
    stamp_us=st.integers(0, 2**64 - 1),
    epc_parameter=built(params.EPC_96, epc=st.binary(min_size=12, max_size=12))
    | built(params.EPCData, epc=long_epcs.map(lambda epc: BitStr(8 * len(epc), epc))),
    tag_seen_count=st.none() | built(params.TagSeenCount, tag_count=u16),
    channel_index=built(params.ChannelIndex, channel_index=u16),
    custom=st.builds(lambda found, count: found[:count], extras, st.integers(0, 4)),
)


@given(st.lists(tags, min_size=1, max_size=6))
def test_any_layout_decodes_as_sllurp_decodes_it(mix):
    expected = LLRPMessage(msgbytes=report(*mix)).msgdict["RO_ACCESS_REPORT"]["TagReportData"]
    for one, slow in zip(mix, expected, strict=True):
        decoder = ReportDecoder(1, print)
        ((time_s, epc, *values),) = first = decoder.decode(report(one))
        assert repr(decoder.decode(report(one) * 3)) == repr(first * 3)
        assert (time_s, epc.hex()) == (slow["LastSeenTimestampUTC"] / 1e6, slow["EPC"].decode())
        assert values == pytest.approx(
            [
                slow.get("ImpinjPeakRSSI", 100 * slow["PeakRSSI"]) / 100,
                slow.get("ImpinjRFPhaseAngle", math.nan) * math.tau / 4096,
                slow.get("ImpinjRFDopplerFrequency", math.nan) / 16,
                slow["ChannelIndex"],
                slow["AntennaID"],
            ],
            nan_ok=True,
        )


def test_two_layouts_of_one_length_are_told_apart():
    assert decode(tag(), tag(custom=tag().custom[::-1]), tag()) == decode(tag()) * 3


@pytest.mark.parametrize("together", [True, False])
def test_a_field_that_is_left_out_keeps_its_last_value(together):
    other = params.EPC_96(epc=bytes(12))
    bare = params.TagReportData(epc_parameter=other)
    moved = tag(antenna_id=None, peak_rssi=params.PeakRSSI(peak_rssi=-60), custom=[])
    tags, decoder = [tag(), bare, bare, moved], ReportDecoder(4, print)
    frames = [report(*tags)] if together else map(report, tags)
    full, *rest = [found for frame in frames for found in decoder.decode(frame)]
    same = (full[0], bytes(12), *full[2:])
    assert rest == [same, same, (*full[:2], -60, *full[3:])]


def test_a_tag_with_an_empty_epc_is_left_out_with_a_warning():
    empty, warnings = tag(epc_parameter=params.EPCData(epc=BitStr(0, b""))), []
    assert ReportDecoder(1, warnings.append).decode(report(empty, tag())) == decode(tag())
    assert "empty EPC" in warnings[0]
