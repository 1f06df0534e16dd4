"""Rate accuracy on simulated patients: Ross 2021's patterns, steady rates, and poor set-ups.

Run as `python -m benchmarks.simulated_rates [--seeds N]`.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.play import play
from bellyband_daemon.simulation.radio import DWELL_S, chest_of, simulate
from bellyband_daemon.simulation.scenario import Scenario

WINDOW_S = 15.0
HOP_LINE_BPM = 60 / (50 * DWELL_S)

# Table III: the rates, the length of one trial, and the paper's RMSE.
ROSS_PATTERNS = (
    ((15,), 108, 1.2),
    ((15, 30), 62, 1.4),
    ((10, 20), 60, 4.3),
    ((20, 40), 60, 12.8),
    ((30, 15, 30, 15), 80, 2.4),
    ((70,), 60, 3.3),
    ((10, 70, 10, 70), 120, 5.2),
)
METRONOME = Scenario(irregularity=0.02, dwell_noise=0.3, heart_bpm=70)


@dataclass(frozen=True)
class Result:
    errors_bpm: list[float]
    ticks: int
    longest_apnea_s: float

    @property
    def rmse_bpm(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.errors_bpm)))) if self.errors_bpm else np.nan


def trial(scenario: Scenario) -> Result:
    """Errors against the true mean rate of the last 15 s, changes of rate included."""
    patient = PatientConfig(
        id=f"s{scenario.seed}", band=scenario.band, reference=scenario.reference
    )
    settings = EstimatorConfig()
    monitor = PatientMonitor(patient, settings, load_model(settings), 0.0)
    starts_s, lengths_s, _ = chest_of(scenario).breaths.T
    edges_s = np.append(starts_s, starts_s[-1] + lengths_s[-1])
    errors_bpm, ticks, longest_s = [], 0, 0.0
    for seen in play(monitor, patient, simulate(scenario), scenario.duration_s):
        t_s, longest_s = seen.tick.t_s, max(longest_s, seen.apnea_s)
        ticks += t_s >= WINDOW_S
        if t_s >= WINDOW_S and seen.tick.rate_bpm:
            before, now = np.interp([t_s - WINDOW_S, t_s], edges_s, np.arange(len(edges_s)))
            errors_bpm.append(seen.tick.rate_bpm - 60 * (now - before) / WINDOW_S)
    return Result(errors_bpm, ticks, longest_s)


def pattern(rates_bpm: tuple[int, ...], duration_s: float) -> Scenario:
    step_s = duration_s / len(rates_bpm)
    segments = tuple((index * step_s, float(rate)) for index, rate in enumerate(rates_bpm))
    return replace(METRONOME, duration_s=duration_s, segments=segments)


def steady(rate_bpm: float, **changes: float) -> Scenario:
    scenario = replace(METRONOME, duration_s=90, segments=((0.0, rate_bpm),), heart_bpm=140)
    return replace(scenario, **changes)


def cases() -> Iterator[tuple[str, Scenario]]:
    for rates_bpm, duration_s, paper_bpm in ROSS_PATTERNS:
        name = ", ".join(map(str, rates_bpm))
        yield f"{name} (paper {paper_bpm})", pattern(rates_bpm, duration_s)
    for rate_bpm in (6, 8, 10, 15, 20, 30, 45, 60, 80, 100, 120):
        yield f"steady {rate_bpm}", steady(rate_bpm)
    for multiple in (1, 2, 3, 5, 10, 15, 20):
        rate_bpm = multiple * HOP_LINE_BPM
        yield f"in step, {rate_bpm:.1f}", steady(rate_bpm, irregularity=0)
    set_ups = {
        "one channel": {"channels": 1},
        "10 reads/s": {"reads_per_s": 10},
        "5 reads/s": {"reads_per_s": 5},
        "RSSI only": {"has_phase": False},
        "two humps": {"resonance": 1},
    }
    for name, changes in set_ups.items():
        for rate_bpm in (15, 40, 80):
            yield f"{name}, {rate_bpm}", steady(rate_bpm, irregularity=0.08, **changes)


def pooled(scenario: Scenario, seeds: int) -> Result:
    results = [trial(replace(scenario, seed=seed, hop_seed=seed)) for seed in range(seeds)]
    return Result(
        [error for result in results for error in result.errors_bpm],
        sum(result.ticks for result in results),
        max(result.longest_apnea_s for result in results),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    names, scenarios = zip(*cases(), strict=True)
    print(f"{'':30}{'RMSE':>8}{'shown':>8}{'longest apnea timer':>22}")
    with ProcessPoolExecutor() as pool:
        for name, result in zip(
            names, pool.map(pooled, scenarios, [seeds] * len(names)), strict=True
        ):
            shown = len(result.errors_bpm) / result.ticks
            print(f"{name:30}{result.rmse_bpm:8.2f}{shown:8.0%}{result.longest_apnea_s:20.1f} s")


if __name__ == "__main__":
    main()
