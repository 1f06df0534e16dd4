"""Ward situations that the ward trial lacks, on this project's own simulator.

Run as `python -m benchmarks.situations [--cases N]`. The model was taught on the same simulator,
so these figures flatter it. Each case has one apnea of 40 s, and the delay is 20 s.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import AlarmChange, AlarmKind, RateTick, State
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Echo, Motion, Movement, Scenario

STOP_S, RESUME_S, END_S = 70.0, 110.0, 125.0
THROUGHOUT = (35.0, END_S + 5)
COLUMNS = ("timely", "silent", "cut_short", "false", "phantom", "shown")


def handled(start_s: float, end_s: float) -> dict:
    motion = Motion((start_s, end_s), 0.012, 0.7)
    hands = Echo(replace(motion, size_m=0.05), 0.15, detour_m=0.4)
    return {"movements": (Movement(motion, 0.8, tug=1, shift_m=0.03),), "echoes": (hands,)}


def swayed(size_m: float, pace_hz: float, spread: float = 0.1, **changes) -> dict:
    return {"movements": (Movement(Motion(THROUGHOUT, size_m, pace_hz, spread), 0.9),), **changes}


SITUATIONS: dict[str, Callable[[], dict]] = {
    "calm": dict,
    "rubbed 10 s into the apnea": lambda: handled(STOP_S + 10, STOP_S + 26),
    "rubbed once it has alarmed": lambda: handled(STOP_S + 23, STOP_S + 35),
    "changed just before": lambda: handled(STOP_S - 15, STOP_S),
    "a parent sits close by": lambda: {
        "echoes": (Echo(Motion(THROUGHOUT, 0.004, 0.25, 0.1), 0.1, 0.6),)
    },
    "two people at work": lambda: {
        "echoes": tuple(Echo(Motion(THROUGHOUT, 0.04, pace), 0.04) for pace in (0.2, 0.45))
    },
    "people walk by": lambda: {"passers": ((40, 48), (68, 76), (84, 92), (97, 104))},
    "wheeled along": lambda: swayed(0.003, 1.0, 1.0),
    "a shaking mattress": lambda: swayed(0.001, 3.0),
    "rocked, on four antennas": lambda: swayed(0.002, 0.7, antennas=4, antenna_spread=0.3),
    "rocked, with no reference tag": lambda: swayed(0.002, 0.7, reference=None),
    "the reference tag is lost": lambda: {"reference_dropouts": ((50, END_S),)},
    "shallow, then a slow heart": lambda: {
        "depth": ((35, 1), (45, 0.4)),
        "heart_slowing": 0.5,
        "heart_swelling": 0.08,
    },
    "breaths fade away": lambda: {"depth": ((45, 1), (STOP_S, 0.25), (RESUME_S, 1))},
    "the band slips": lambda: {**handled(40, 44), "fit": ((40, 1), (44, 0.45))},
    "a gap in the reads": lambda: {"dropouts": ((STOP_S + 8, STOP_S + 16),)},
}


def staged(situation: str, case: int) -> Scenario:
    """A newborn on a usual radio path."""
    rng = np.random.default_rng([case, 7])
    rate_bpm, (db, rad) = rng.uniform(30, 65), rng.choice((-1, 1), 2) * rng.uniform(0.6, 1.4, 2)
    calm = Scenario(
        END_S,
        ((0, rate_bpm), (STOP_S, 0), (RESUME_S, rate_bpm)),
        seed=10**9 + case,
        irregularity=0.15,
        reads_per_s=rng.uniform(20, 45),
        breath_db=1.7 * db,
        breath_rad=0.2 * rad,
    )
    return replace(calm, **SITUATIONS[situation]())


def outcome(scenario: Scenario) -> dict[str, float]:
    patient = PatientConfig(id="bed", band=scenario.band, reference=scenario.reference)
    config = Config(box=BoxConfig(id="trial"), patients=(patient,))
    ward = Ward(config, load_model(config.estimator))
    events = []
    for t_s, reads in by_tick(simulate(scenario), scenario.duration_s):
        ward.add_reads(reads)
        events += ward.tick(t_s)
    ticks = [event for event in events if isinstance(event, RateTick)]
    alarms = [event for event in events if isinstance(event, AlarmChange)]
    apneas = [alarm for alarm in alarms if alarm.kind is AlarmKind.APNEA]
    sounding = {a.id: a.active for a in alarms if a.t_s <= STOP_S + 31 and "rate" not in a.kind}
    deep = [tick for tick in ticks if STOP_S + 10 <= tick.t_s < RESUME_S]
    return {
        "timely": any(a.active and 14 <= a.t_s - STOP_S <= 25 for a in apneas),
        "silent": not any(sounding.values()),
        "cut_short": any(not a.active and a.t_s < RESUME_S for a in apneas),
        "false": any(a.active and not STOP_S + 13 <= a.t_s <= RESUME_S + 4 for a in apneas),
        "phantom": np.mean([tick.state is State.BREATHING for tick in deep]),
        "shown": np.mean([bool(tick.rate_bpm) for tick in ticks if 30 <= tick.t_s < STOP_S]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=12)
    cases = parser.parse_args().cases
    print(f"{'share of cases, or of ticks':32}", *(f"{name:>9}" for name in COLUMNS))
    for situation in SITUATIONS:
        totals: Counter = Counter()
        for case in range(cases):
            totals.update(outcome(staged(situation, case)))
        print(f"{situation:32}", *(f"{totals[name] / cases:9.2f}" for name in COLUMNS), flush=True)


if __name__ == "__main__":
    main()
