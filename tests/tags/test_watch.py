import heapq
import json
import math
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.tags import watch as watch_module
from bellyband_daemon.monitor.tags.events import Aim, Grade, TagList, TagWaveform
from bellyband_daemon.monitor.tags.unassigned import MOST_LISTED, MOST_PROBED
from bellyband_daemon.monitor.tags.watch import TagWatch
from bellyband_daemon.mqtt.tag_payloads import tag_payload
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.radio import simulate, simulate_ward

SETTINGS = EstimatorConfig()
OLD, NEW = (presets.patient("calm", bed, 100, rate_bpm=bpm) for bed, bpm in ((1, 50), (2, 36)))
PATIENT = PatientConfig(id="bed-1", band=OLD.band, reference=OLD.reference)


@pytest.fixture
def failures():
    return []


@pytest.fixture
def watch(failures):
    watch = TagWatch(SETTINGS, load_model(SETTINGS), failures.append)
    watch.assign([PATIENT], ["r1", "r2"])
    return watch


@pytest.fixture
def probes(monkeypatch):
    """Stands in for the estimator, and notes which tags it is run on at each tick."""
    ticked = {}

    class Still:
        seen = rate_bpm = None
        breathing = False

        def __init__(self, epc, settings, model, t_s):
            self.epc, self.start_t_s = epc, t_s

        def add(self, read):
            assert read.epc == self.epc

        def tick(self, t_s):
            ticked.setdefault(t_s, []).append(self.epc)

    monkeypatch.setattr(watch_module, "Probe", Still)
    return ticked


def run(watch, reads, seconds, kind, at=(), shed=False):
    events = []
    for t_s, due in by_tick(reads, seconds):
        watch.add_reads([read._replace(reader="r1") for read in due])
        dict(at).get(t_s, lambda: None)()
        events += watch.tick(t_s, shed)
    return [event for event in events if isinstance(event, kind)]


def on_the_wire(event):
    return json.loads(tag_payload(event, datetime.now(UTC)).model_dump_json())


def steady(epcs, from_s=0, rssi_dbm=-60, per_s=4):
    return (Read(n / per_s, epc, rssi_dbm) for n in range(per_s * from_s, 9999) for epc in epcs)


def test_a_free_band_is_told_from_a_still_tag_and_a_patients_tags_are_left_out(watch):
    spare = replace(presets.patient("calm", 3, 40), segments=((0, 0),), heart_depth=0)
    lists = run(watch, simulate_ward([OLD, NEW, spare]), 40, TagList)
    assert [(each.t_s, each.reader) for each in lists] == [
        (t_s, reader) for t_s in range(2, 41, 2) for reader in ("r1", "r2")
    ]
    assert {tag.breathing for tag in lists[0].tags} == {None}
    assert on_the_wire(lists[-1])["tags"] == []
    tags = {tag["epc"]: tag for tag in on_the_wire(lists[-2])["tags"]}
    assert tags.keys() == {NEW.band, NEW.reference, spare.band, spare.reference}
    band = next(iter(tags.values()))
    assert (band["epc"], band["breathing"], band["antennas"]) == (NEW.band, True, [1])
    assert band["rate_bpm"] == pytest.approx(36, abs=4)
    assert band["reads_per_s"] == pytest.approx(45, abs=10)
    assert band["rssi_dbm"] == pytest.approx(-48, abs=6)
    assert (tags[spare.band]["breathing"], tags[spare.band]["rate_bpm"]) == (False, None)


def test_a_followed_tag_gives_its_waveform_until_the_request_lapses(watch):
    assert watch.follow(OLD.band, 0) == "that tag belongs to bed-1"
    assert watch.follow(NEW.band, 0) is None
    chunks = run(watch, simulate(replace(NEW, reference=None)), 65, TagWaveform)
    assert {(chunk.reader, chunk.epc) for chunk in chunks} == {("r1", NEW.band)}
    assert chunks[0].t_s < 20
    assert 57 < chunks[-1].t_s < 60
    samples = [x for chunk in chunks[-20:] for x in on_the_wire(chunk)["samples"]]
    assert 1 < max(samples) - min(samples) < 4


def test_a_tag_leaves_the_list_when_it_is_given_to_a_patient_or_goes_out_of_view(watch, probes):
    reads = (read for read in steady(["aaaa", "bbbb"]) if read.epc == "aaaa" or read.t_s < 6)
    admit = {3: lambda: watch.assign([PatientConfig(id="bed-2", band="aaaa")], ["r1"])}
    lists = [each for each in run(watch, reads, 8, TagList, admit) if each.reader == "r1"]
    assert [{tag.epc for tag in each.tags} for each in lists] == [
        {"aaaa", "bbbb"},
        {"bbbb"},
        {"bbbb"},
        set(),
    ]
    assert probes[3] == ["bbbb"]


def test_many_tags_take_turns_and_a_newcomer_or_a_followed_one_goes_first(watch, probes, failures):
    crowd = [f"{n:04x}" for n in range(30)]
    reads = heapq.merge(steady(crowd), steady(["beef"], from_s=71))
    run(watch, reads, 130, TagList, {100: lambda: watch.follow(crowd[5], 100)})
    assert max(map(len, probes.values())) == MOST_PROBED
    for since_s in (0, 66):
        turns = {epc for t_s, epcs in probes.items() if 0 < t_s - since_s < 64 for epc in epcs}
        assert turns.issuperset(crowd)
    assert all("beef" in probes[t_s] for t_s in range(75, 100))
    assert all(crowd[5] in probes[t_s] for t_s in range(103, 130))
    assert not failures


def test_a_new_band_is_listed_and_probed_among_more_tags_than_can_be_listed(watch, probes):
    crowd = steady([f"{n:04x}" for n in range(60)], per_s=5)
    lists = run(watch, heapq.merge(crowd, steady(["beef"], from_s=7)), 12, TagList)
    assert "beef" in probes[12]
    assert "beef" in [tag.epc for tag in lists[-2].tags]


def test_a_flood_is_bounded_and_does_not_hide_a_band(watch, probes):
    flood = (Read(n / 6000, f"{n:024x}", -70) for n in range(10**6))
    last = run(watch, heapq.merge(flood, steady(["beef"], per_s=20)), 6, TagList)[-2]
    assert (len(last.tags), last.tags[0].epc, last.tags[0].reads_per_s) == (MOST_LISTED, "beef", 20)
    assert 2000 < last.unlisted < 5000
    assert probes[6] == ["beef"]


def test_an_overloaded_box_probes_only_what_was_asked_for(watch, probes):
    watch.follow("aaaa", 0)
    lists = run(watch, steady(["aaaa", "bbbb"]), 4, TagList, shed=True)
    assert (probes[4], len(lists[-2].tags)) == (["aaaa"], 2)


def test_odd_tags_are_listed(watch, failures):
    lists = run(watch, steady(["ab", "ab" * 70], rssi_dbm=math.nan), 6, TagList)
    assert [tag["rssi_dbm"] for tag in on_the_wire(lists[-2])["tags"]] == [None, None]
    assert not failures


def test_a_failure_stays_inside_and_is_reported_once(watch, monkeypatch, failures):
    monkeypatch.setattr(watch_module.Probe, "tick", lambda *_: 1 / 0)
    lists = run(watch, steady(["aaaa"]), 10, TagList)
    assert [type(error) for error in failures] == [ZeroDivisionError]
    assert lists[-1].t_s > 7


def test_aiming_judges_each_antenna_alone(watch):
    blind = replace(OLD, antenna=2, reference=None, breath_db=0, breath_rad=0, seed=5)
    rare = replace(OLD, antenna=3, reference=None, reads_per_s=4, seed=6)
    assert watch.aim("r9", None, 0) == "this box has no reader 'r9'"
    assert watch.aim("r1", None, 0) is None
    aims = run(watch, simulate_ward([OLD, blind, rare]), 62, Aim)
    assert [aim.t_s for aim in aims] == [n / 2 for n in range(4, 120)]
    assert aims[0].links[0].grade is Grade.UNSURE
    good, no_breath, few, reference = on_the_wire(aims[-1])["links"]
    assert (good["antenna"], good["patient"], good["grade"]) == (1, "bed-1", "good")
    assert good["breath_to_noise"] > 3
    assert len(good["samples"]) == good["sample_rate_hz"] / 2
    assert (no_breath["grade"], no_breath["breath_to_noise"]) == ("poor", None)
    assert no_breath["verdict"].startswith("no breathing seen")
    assert few["verdict"].startswith("too few reads")
    assert (reference["is_reference"], reference["grade"]) == (True, "good")


def test_aiming_shows_a_patients_tag_before_strays_or_one_tag_alone(watch, probes):
    def reads():
        return heapq.merge(steady([f"{n:04x}" for n in range(40)], per_s=8), steady([OLD.band]))

    watch.aim("r1", None, 0)
    first, *_, last = run(watch, reads(), 8, Aim, {4: lambda: watch.aim("r1", "0007", 4)})
    assert (len(first.links), first.unlisted, first.links[-1].epc) == (16, 25, OLD.band)
    assert [link.epc for link in last.links] == ["0007"]
