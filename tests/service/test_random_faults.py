"""A slice of `benchmarks.faults`, and for each of its checks a planted bug that it must catch."""

from dataclasses import replace

import pytest

from bellyband_daemon.dashboard.ward import Ward as ViewedWard
from bellyband_daemon.journal.memories import MemoryFiles
from bellyband_daemon.monitor.alarms.conditions import Conditions
from bellyband_daemon.monitor.bed import Bed
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.mqtt.session import Session
from bellyband_daemon.watch import alerts
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.episodes import Episodes
from bellyband_daemon.watch.moment import Moment
from bellyband_daemon.watch.twins import Twins
from tests.support.hospital import bedside
from tests.support.hospital.trial import Trial

TIME_PAUSE, ADD_READS, TRACES = Conditions._time_pause, Ward.add_reads, ViewedWard.traces
DELIVER = Session._deliver


@pytest.mark.parametrize("seed", [1, 2], ids=["bridged", "one broker"])
def test_the_invariant_holds_through_random_faults(seed):
    trial = Trial(seed, 100).run()
    assert trial.checks.breaches == []
    assert trial.checks.counts["of them with the apnea alarm itself"] > 20


def nothing(*_):
    return []


def late(conditions, pause_s):
    return TIME_PAUSE(conditions, pause_s - 5)


def swapped(ward, reads):
    ADD_READS(ward, [a._replace(epc=b.epc) for a, b in zip(reads, reversed(reads), strict=True)])


def shared_traces(ward, stay):
    return TRACES(ward, stay._replace(admission=""))


async def without_ends(session, entries):
    await DELIVER(session, [e for e in entries if getattr(e.change, "active", True)])


def frozen_reading(bed, seen, t_s):
    seen = bed.__dict__.get("good", seen) if seen.tick.rate_bpm is None else seen
    if seen.tick.rate_bpm:
        bed.good = seen
    return replace(seen, tick=replace(seen.tick, t_s=t_s))


NO_OWN_ALARMS = (alerts, "own_alarms", nothing)
NEVER_WARM = (bedside, "WARM_UP_S", 1e9)
NEVER_CLOSED = [(Episodes, "close_where", nothing), (Board, "_is_disowned", nothing)]
BUGS = [  # the check, the fault that shows the bug, and the bug
    ("apnea in silence", "killed", [(MemoryFiles, "load_pulse", lambda _: None)]),
    ("apnea alarm late", "bad_request", [(Conditions, "_time_pause", late)]),
    ("apnea shown with no alarm", "bad_request", [(Conditions, "_time_pause", nothing)]),
    ("unmonitored in silence", "box_unplugged", [NO_OWN_ALARMS]),
    ("cannot tell, in silence", "bad_request", [(Conditions, "_signal_poor", nothing), NEVER_WARM]),
    ("stale rate", "reader_lost", [(Bed, "_noted", frozen_reading)]),
    ("another's rate", "bad_request", [(Ward, "add_reads", swapped)]),
    (
        "mixed data",
        "bed_turned_over",
        [(ViewedWard, "traces", shared_traces), (ViewedWard, "_forget_departed", nothing)],
    ),
    ("another's alarm", "bed_turned_over_elsewhere", NEVER_CLOSED),
    ("twin trusted", "second_box_with_the_id", [(Twins, "are_suspected", nothing)]),
    ("change lost", "broker_restarted", [(Session, "_deliver", without_ends)]),
    ("recovery", "view_restarted", [(Moment, "is_soon_after", nothing)]),
]


@pytest.mark.parametrize(("check", "fault", "bug"), BUGS, ids=[check for check, *_ in BUGS])
def test_each_check_catches_a_planted_bug(monkeypatch, check, fault, bug):
    for replacement in bug:
        monkeypatch.setattr(*replacement)
    count = 1 if check == "recovery" else 40
    assert any(Trial(seed, count, [fault]).fails(check) for seed in (1, 3, 5))
