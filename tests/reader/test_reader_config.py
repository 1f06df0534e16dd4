import pytest
from pydantic import ValidationError

from bellyband_daemon.config.readers import ReaderConfig


@pytest.mark.parametrize(
    ("host", "address"),
    [("speedwayr-11-25-d6.local", "speedwayr-11-25-d6.local:5084"), ("::1", "[::1]:5084")],
)
def test_names_and_addresses_are_accepted(host, address):
    assert ReaderConfig(id="r1", host=host).address == address


@pytest.mark.parametrize("host", ["", "127.0.0.1:5084", "llrp://reader", "a b", "a..b", "x" * 64])
def test_what_is_not_a_host_is_refused(host):
    with pytest.raises(ValidationError, match="is not an address"):
        ReaderConfig(id="r1", host=host)


@pytest.mark.parametrize("antennas", [[], [0], [1, 1], [33]])
def test_impossible_antennas_are_refused(antennas):
    with pytest.raises(ValidationError):
        ReaderConfig(id="r1", antennas=antennas)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"epc_prefixes": [""]}, "not the start of an EPC"),
        ({"epc_prefixes": ["e2*"]}, "not the start of an EPC"),
        ({"antennas": [1, 2, 3], "antenna_power_dbm": [20, 25]}, "one for each antenna"),
        ({"distance_cm": True}, "not a switch|valid tuple"),
    ],
)
def test_bad_prefixes_and_lists_by_antenna_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        ReaderConfig(id="r1", **settings)
