"""Missed and false apnea alarms over a simulated day, with motion, heartbeats and passers-by.

Run as `python -m benchmarks.apnea_trial [--patients N] [--seed N]`. Disturbances fall at random,
so some land on an apnea. The alarm delay is 10 s.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import AlarmChange, AlarmKind, RateTick
from bellyband_daemon.model_file import load_model
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.simulation.population import random_patient, with_pauses
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Scenario, Span

DURATION_S = 1800.0
APNEAS = 7
DELAY_S = 10.0
MOTIONS_PER_HOUR, PASSERS_PER_HOUR = 6, 12
_LATE_S = 2.0  # an alarm this soon after an apnea's end still belongs to it


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    delays_s: list[float]
    missed: list[Span]
    warned: int
    """How many of the missed ones raised another alarm."""
    false_s: list[float]
    poor: int
    unknown_ticks: int


def scenario_for(seed: int) -> Scenario:
    rng = np.random.default_rng([seed, 5])
    slot_s = DURATION_S / APNEAS
    pauses = []
    for slot in range(APNEAS):
        length_s = np.exp(rng.uniform(np.log(12), np.log(180)))
        pauses.append((slot * slot_s + rng.uniform(45, slot_s - length_s - 5), length_s))

    def spans(per_hour: int) -> tuple[Span, ...]:
        starts_s = np.sort(rng.uniform(0, DURATION_S, rng.poisson(per_hour * DURATION_S / 3600)))
        return tuple((start_s, start_s + rng.uniform(2, 8)) for start_s in starts_s.tolist())

    patient = with_pauses(random_patient(seed), pauses)
    motions, passers = spans(MOTIONS_PER_HOUR), spans(PASSERS_PER_HOUR)
    return replace(patient, duration_s=DURATION_S, motions=motions, passers=passers)


def trial(seed: int) -> Outcome:
    scenario = scenario_for(seed)
    patient = PatientConfig(
        id=f"s{seed}", band=scenario.band, reference=scenario.reference, apnea_seconds=DELAY_S
    )
    config = Config(box=BoxConfig(id="trial"), patients=(patient,))
    ward = Ward(config, load_model(config.estimator), on_failure=_reraise)
    raised: dict[str, AlarmChange] = {}
    unknown = 0
    for t_s, reads in by_tick(simulate(scenario), DURATION_S):
        ward.add_reads(reads)
        for event in ward.tick(t_s):
            unknown += isinstance(event, RateTick) and event.state == "unknown"
            if isinstance(event, AlarmChange) and event.active:
                raised.setdefault(event.id, event)

    def times_s(kind: AlarmKind) -> list[float]:
        return [alarm.t_s for alarm in raised.values() if alarm.kind is kind]

    def during(span: Span, at_s: list[float]) -> list[float]:
        return [t_s for t_s in at_s if span[0] <= t_s <= span[1] + _LATE_S]

    starts_s = [start_s for start_s, _ in scenario.segments]
    apneas = list(zip(starts_s[1::2], starts_s[2::2], strict=True))
    alarms_s, poor_s = times_s(AlarmKind.APNEA), times_s(AlarmKind.SIGNAL_POOR)
    missed = [span for span in apneas if not during(span, alarms_s)]
    return Outcome(
        scenario,
        [hits[0] - span[0] for span in apneas if (hits := during(span, alarms_s))],
        missed,
        sum(bool(during(span, poor_s)) for span in missed),
        [t_s for t_s in alarms_s if not any(during(span, [t_s]) for span in apneas)],
        len(poor_s),
        unknown,
    )


def _reraise(patient: str, error: Exception) -> None:
    raise error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=96, help="half an hour each")
    parser.add_argument("--seed", type=int, default=100, help="of the first patient")
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, range(args.seed, args.seed + args.patients)))

    for outcome in outcomes:
        scenario = outcome.scenario
        for start_s, end_s in outcome.missed:
            near = [
                f"{name} from {begins_s - start_s:+.0f} to {ends_s - start_s:+.0f} s"
                for name, spans in (("motion", scenario.motions), ("passer", scenario.passers))
                for begins_s, ends_s in spans
                if begins_s < end_s and ends_s > start_s - 20
            ]
            print(
                f"missed: seed {scenario.seed}, {end_s - start_s:.0f} s at {start_s:.0f} s", *near
            )
        for t_s in outcome.false_s:
            print(f"false: seed {scenario.seed} at {t_s:.0f} s")
    hours = args.patients * DURATION_S / 3600
    delays_s = [delay_s for outcome in outcomes for delay_s in outcome.delays_s]
    apneas, false = APNEAS * args.patients, sum(len(outcome.false_s) for outcome in outcomes)
    print(f"{hours:g} patient-hours, {apneas} apneas")
    print(f"apnea alarm raised: {len(delays_s)} ({len(delays_s) / apneas:.1%})")
    print(f"signal_poor instead: {sum(outcome.warned for outcome in outcomes)}")
    print(f"false apnea alarms: {false} ({8 * false / hours:.2f} per 8 patient-hours)")
    print(
        "delay: median {:.1f} s, 95% {:.1f} s, worst {:.1f} s".format(
            *np.percentile(delays_s, [50, 95, 100])
        )
    )
    print(f"signal_poor alarms: {sum(outcome.poor for outcome in outcomes)}")
    unknown_s = TICK_S * sum(outcome.unknown_ticks for outcome in outcomes)
    print(f"state unknown: {unknown_s / (3600 * hours):.1%} of the time")


if __name__ == "__main__":
    main()
