import asyncio
import heapq
import tomllib
from dataclasses import replace

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.installer.breathing import Judge
from bellyband_daemon.installer.scan import describe
from bellyband_daemon.installer.scan import scan as scan_readers
from bellyband_daemon.reads import Read
from bellyband_daemon.recordings import open_recording
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator, Fault
from bellyband_daemon.simulation.radio import simulate, simulate_ward
from tests.support.llrp import EPC, numbered_reads
from tests.support.mosquitto import free_port
from tests.support.virtual_time import virtual_time

EMPTY = Config(box={"id": "box"})
BEDS = [presets.patient("calm", bed, 40, rate_bpm=rate) for bed, rate in ((1, 30), (2, 50))]


async def scan(reads, seconds=None, fault=None):
    async with Emulator(reads) as emulator:
        if fault:
            emulator.inject(fault)
        judge = Judge(EMPTY.estimator, load_model(EMPTY.estimator))
        _, tags = await scan_readers((ReaderConfig(id="r1", port=emulator.port),), judge, seconds)
        assert not emulator.inventorying
    return tags


def pasted(text):
    """The patients of a config into which everything after the table was pasted."""
    blocks = tomllib.loads(text.partition("\n\n")[2])
    return Config(box={"id": "box"}, **blocks).patients


def rates(tags):
    return {tag.epc: tag.verdict.rate_bpm for tag in tags if tag.verdict.rate_bpm}


@virtual_time
async def test_bands_are_told_from_references_and_passing_tags():
    tags = await scan(heapq.merge(simulate_ward(BEDS), [Read(3.0, EPC, -70)]))
    assert rates(tags) == pytest.approx({BEDS[0].band: 30, BEDS[1].band: 50}, abs=4)
    assert len(tags) == 5
    band = next(tag for tag in tags if tag.epc == BEDS[0].band)
    assert (band.antennas, band.reads_per_s) == ((1,), pytest.approx(45, abs=3))
    assert band.rssi_dbm == pytest.approx(-48, abs=5)

    patients = pasted(describe(tags, EMPTY))
    assert {(each.band, each.reference) for each in patients} == {(b.band, None) for b in BEDS}

    known = Config(box={"id": "box"}, patients=[{"id": "bed-1", "band": BEDS[0].band}])
    text = describe(tags, known)
    assert "bed-1 band" in text
    assert [(each.id, each.band) for each in pasted(text)] == [("bed-2", BEDS[1].band)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("30", {"00e200600322f041ef000000": 30}),
        ("0", {}),
        ("30_0_30", {"00e200600322f041ef000000": 30}),
    ],
)
@virtual_time
async def test_real_reads_of_a_mannequin(shared, name, expected):
    tags = await scan(
        open_recording(shared / f"recordings/mannequin/{name}.csv"), None if expected else 20
    )
    assert rates(tags) == pytest.approx(expected, abs=5)


@virtual_time
async def test_a_still_band_is_offered_only_with_a_caution():
    tags = await scan(simulate(replace(BEDS[0], segments=((0, 0),), reference=None)), 25)
    text = describe(tags, EMPTY)
    assert not rates(tags)
    assert "NOT seen to breathe" in text
    assert pasted(text)[0].band == BEDS[0].band


@virtual_time
async def test_tags_that_no_config_could_name_are_never_offered():
    tags = await scan((read._replace(epc="ab") for read in numbered_reads()), 2, Fault.EMPTY_EPC)
    assert [tag.epc for tag in tags] == ["ab"]
    assert "[[patients]]" not in describe(tags, EMPTY)


@virtual_time
async def test_thousands_of_strays_neither_pile_up_nor_hide_a_band():
    tags = await scan(numbered_reads(), seconds=3, fault=Fault.STRAY_TAGS)
    lines = describe(tags, EMPTY).splitlines()
    assert len(tags) <= 2000
    assert len(lines) < 250
    assert lines[1].startswith(EPC)


async def test_the_command_needs_no_patients_and_shows_what_it_could_reach(tmp_path, capsys):
    async with Emulator(numbered_reads()) as emulator:
        (path := tmp_path / "box.toml").write_text(
            f'[box]\nid = "box"\n[[readers]]\nid = "up"\nport = {emulator.port}\n'
            f'[[readers]]\nid = "down"\nport = {free_port()}\n'
        )
        assert await asyncio.to_thread(main, ["scan", "-c", str(path), "--seconds", "1"]) == 1
    printed = capsys.readouterr()
    assert "scan for longer" in printed.out
    assert pasted(printed.out)[0].band == EPC
    assert "reader down: cannot reach" in printed.err

    assert main(["scan", "-c", str(path), "--reader", "sideways"]) == 2
    assert "no reader with id 'sideways'" in capsys.readouterr().err
