"""Admit, change band, set limits and discharge, and how they stand with the config."""

import pytest

from bellyband_daemon.config.root import Config
from bellyband_daemon.events import BedChange, RunChange
from bellyband_daemon.journal.history import patients_in_force
from tests.support.scripted_ward import SILENT, STILL
from tests.support.virtual_box import VirtualBox, on_virtual_clock


@on_virtual_clock
async def test_a_stay_from_admission_to_discharge_through_restarts(tmp_path):
    listed = [{"id": "bed-2", "label": "Window"}, {"id": "bed-1"}]
    async with VirtualBox(tmp_path, listed=listed) as box:
        assert box.ask("admit", patient="bed-2", band="CC:02", reference="dd02", label="Twin A").ok
        admitted = (await box.patients())["bed-2"]
        assert box.ask("change_band", patient="bed-2", band="cc03").ok
        assert box.ask("set_limits", patient="bed-2", apnea_seconds=10, rate_low_bpm=25).ok
        await box.restart()
        limits = {"apnea_s": 10, "rate_low_bpm": 25, "rate_high_bpm": 80}
        assert (await box.patients())["bed-2"] == admitted | {"band": "cc03", "limits": limits}
        assert [p.band for p in patients_in_force(box.config)] == ["aa01", "cc03"]

        (apnea,) = await box.play(STILL, 12, "bed-2")
        await box.patients()
        assert [alarm["id"] for alarm in box.last("status")["alarms"]] == [apnea["id"]]
        assert apnea["admission"] == box.last("bed-2/rate")["admission"] == admitted["admission"]
        box.ask("pause", patient="bed-2")
        assert box.ask("discharge", patient="bed-2").ok
        await box.restart(killed=False)
        assert list(await box.patients()) == ["bed-1"]
        assert box.last("status")["beds"] == [listed[0], {"id": "bed-1", "label": None}]
        assert box.last("bed-2/alarms/apnea") is None
        assert not (box.folder / "memory" / "patient-bed-2").exists()

        assert box.ask("admit", patient="bed-2", band="cc03").ok
        assert await box.play(STILL, 19, "bed-2") == []
        next_one = (await box.patients())["bed-2"]
        assert (next_one["label"], next_one["reference"]) == ("Window", None)
        assert box.last("bed-2/rate")["paused_for_s"] is None
        assert box.monitors["bed-2"].memory is None
        assert not box.ask("discharge", patient="bed-2", admission=admitted["admission"]).ok
    told = [(c.action, c.by) for c in box.history() if isinstance(c, BedChange | RunChange)]
    start, stop = ("start", "tester"), ("stop", "tester")
    assert told == [
        *(start, ("config", "config"), ("admit", "Ann"), ("change_band", "Ann")),
        *(("set_limits", "Ann"), start, ("discharge", "Ann"), stop, start, ("admit", "Ann"), stop),
    ]


@pytest.mark.parametrize(
    ("command", "fields", "cause"),
    [
        ("admit", {"patient": "bed-1", "band": "cc01"}, "discharge them first"),
        ("admit", {"patient": "bed-3", "band": "AA02"}, "belongs to bed-2"),
        ("admit", {"patient": "bed-3", "band": "cc01", "reference": "aa01"}, "belongs to bed-1"),
        ("admit", {"patient": "bed-3", "band": "cc01", "reference": "cc01"}, "two tags"),
        ("admit", {"patient": "a/#", "band": "cc01"}, "MQTT topic"),
        ("admit", {"patient": "bed-3", "band": "pink"}, "not an EPC"),
        ("admit", {"patient": "bed-3", "band": "ee01"}, "epc_prefixes"),
        ("admit", {"patient": "bed-3", "band": "cc01", "profile": "cat"}, "profile"),
        ("admit", {"patient": "bed-3", "band": "cc01", "label": "x" * 41}, "label"),
        ("change_band", {"patient": "bed-1", "band": "aa02"}, "belongs to bed-2"),
        ("change_band", {"patient": "bed-3", "band": "cc01"}, "no patient"),
        ("set_limits", {"patient": "bed-1", "apnea_seconds": 41}, "apnea_seconds"),
        ("set_limits", {"patient": "bed-1", "rate_low_bpm": 90}, "must be below"),
        ("discharge", {"patient": "bed-3"}, "no patient"),
        ("watch_tag", {"epc": "aa01"}, "belongs to bed-1"),
        ("aim", {"reader": "r9"}, "no reader"),
    ],
)
@on_virtual_clock
async def test_a_refusal_names_its_cause_and_changes_nothing(tmp_path, command, fields, cause):
    readers = [{"id": "r1", "epc_prefixes": ["aa", "cc"]}]
    async with VirtualBox(tmp_path, beds=(1, 2), readers=readers) as box:
        before = await box.patients()
        response = box.ask(command, **fields)
        assert (response.error, cause in response.message) == ("refused", True), response
        assert await box.patients() == before


@on_virtual_clock
async def test_a_site_can_list_its_beds_and_turn_the_commands_off(tmp_path):
    async with VirtualBox(tmp_path) as box:
        assert box.ask("admit", patient="typo", band="cc01").ok
        assert box.ask("discharge", patient="typo").ok
        box.reload(listed=[{"id": "bed-2"}])
        assert "no bed" in box.ask("admit", patient="typo", band="cc01").message
        assert box.ask("admit", patient="bed-2", band="cc01").ok
        box.reload(listed=[{"id": "bed-2"}], box={"ward_commands": False})
        assert "ward_commands" in box.ask("discharge", patient="bed-2").message
        assert box.ask("pause", patient="bed-2").ok
        assert list(await box.patients()) == ["bed-2", "bed-1"]
        status = box.last("status")
        assert status["fixed_beds"]
        assert ("admit" in status["commands"], status["health"]["warnings"]) == (False, [])


@pytest.mark.parametrize("by_restart", [False, True])
@on_virtual_clock
async def test_the_latest_change_of_each_setting_wins(tmp_path, by_restart):
    async def edit(**patient):
        box.config = box.config_of(patient=patient)
        await box.restart(killed=False) if by_restart else box.station.reload(box.config)
        return (await box.patients()).get("bed-1")

    async with VirtualBox(tmp_path) as box:
        first = await edit()
        box.ask("change_band", patient="bed-1", band="cc01")
        box.ask("set_limits", patient="bed-1", apnea_seconds=15)
        now = await edit()
        assert (now["band"], now["limits"]["apnea_s"]) == ("cc01", 15)
        now = await edit(apnea_seconds=30)
        assert (now["band"], now["limits"]["apnea_s"]) == ("cc01", 30)
        assert now["admission"] == first["admission"]

        box.ask("discharge", patient="bed-1")
        assert await edit(apnea_seconds=30) is await edit(apnea_seconds=25) is None
        assert (await edit(band="dd01"))["admission"] != first["admission"]

        box.ask("discharge", patient="bed-1")
        box.ask("admit", patient="bed-1", band="ee01")
        assert (await edit(band="ff01"))["band"] == "ee01"
        assert "admitted from the ward" in box.last("status")["health"]["warnings"][0]
        box.reload(beds=())
        assert list(await box.patients()) == ["bed-1"]
        assert box.active() == set()


@on_virtual_clock
async def test_a_config_cannot_take_a_tag_that_the_ward_gave_to_someone(tmp_path):
    async with VirtualBox(tmp_path) as box:
        box.ask("admit", patient="cot", band="aa02")
        box.reload(beds=(1, 2, 3))
        assert list(await box.patients()) == ["bed-1", "bed-3", "cot"]
        assert "bed-2: the tag aa02" in box.last("/config_fault")["message"]


@on_virtual_clock
async def test_a_cut_off_config_is_refused_and_a_shortened_one_is_told(tmp_path):
    async with VirtualBox(tmp_path, beds=(1, 2)) as box:
        await box.play(STILL, 25, "bed-2")
        assert not box.station.reload(Config(box=box.config.box, readers=box.config.readers))
        await box.play(40, 1)
        assert box.active() == {"apnea", "config_fault"}
        assert box.reload(beds=(1,))
        await box.play(40, 60)
        await box.restart()
        assert box.active() == {"patient_removed"}
        notice = box.last("/patient_removed")
        assert "bed-2 (in an apnea)" in notice["message"]
        box.ask("acknowledge", id=notice["id"])
        await box.play(40, 1)
        assert box.active() == set()
    reloads = [c.ok for c in box.history() if isinstance(c, RunChange) and c.action == "reload"]
    assert reloads == [False, True]


@on_virtual_clock
async def test_the_status_of_the_largest_ward_fits_the_broker(tmp_path):
    patients = [
        {"id": f"{n:064}", "band": f"a{n:023}", "reference": f"b{n:023}", "label": "é" * 40}
        for n in range(256)
    ]
    async with VirtualBox(tmp_path, patients=patients, box={"id": "b" * 64}) as box:
        box.scenes |= {patient["id"]: SILENT for patient in patients}
        for _ in range(13):
            await box.station.tick()
        status = box.station.traffic.statuses.take()[-1]
        assert "at most 256" in box.ask("admit", patient="one-more", band="cc01").message
    assert len(status.alarms) == 256
    assert len(status.model_dump_json().encode()) < 262_144 - 200
