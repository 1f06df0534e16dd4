import pytest

from bellyband_daemon.monitor.tags.census import Census
from bellyband_daemon.reads import Read


def crowding(*windows):
    """Each window is 2 s of (reader, how many strays, reads/s of each, reads/s of the band)."""
    census = Census()
    census.tick(0, {"band"})
    for number, readers in enumerate(windows, 1):
        for reader, strays, stray_per_s, band_per_s in readers:
            epcs = [*map(str, range(strays))] * 2 * stray_per_s + ["band"] * 2 * band_per_s
            census.add_reads([Read(0, epc, -60, reader=reader) for epc in epcs])
        census.tick(2 * number, {"band"})
    return census.crowding("band")


def test_strays_that_starve_a_band_are_named():
    assert crowding([("r1", 18, 5, 5)]).startswith(
        "18 stray tags take 95% of the reads of reader r1"
    )
    assert "2,000 stray tags" in crowding([("r1", 2000, 1, 0)])


@pytest.mark.parametrize(
    "windows",
    [
        [[("r1", 18, 40, 40)]],
        [[("r1", 1, 40, 4)]],
        [[("r1", 18, 40, 0)]],
        [[("r1", 0, 0, 40)], [("r2", 18, 5, 0)]],
        [[("r1", 18, 5, 5)], []],
        [],
    ],
    ids=["band_well_read", "one_stray", "band_gone", "other_reader", "reader_gone", "no_count_yet"],
)
def test_strays_are_not_blamed_for_what_they_did_not_do(windows):
    assert crowding(*windows) is None
