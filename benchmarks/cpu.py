"""CPU for each second of one patient's signal, against NeuroKit2 in the same run.

Run as `python -m benchmarks.cpu`, with the `bench` extra. The two take turns, so that a busy
machine slows both alike.
"""

import time
import warnings
from statistics import median

import neurokit2
import numpy as np

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.model_file import load_model
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.reads import TICK_S, Read
from bellyband_daemon.simulation.radio import chest_of, simulate
from bellyband_daemon.simulation.scenario import Scenario

START_UP_S, ROUND_S, ROUNDS = 60, 30, 9
WINDOW_S, SAMPLE_RATE_HZ = 15, 25
SCENARIO = Scenario(duration_s=START_UP_S + ROUNDS * ROUND_S, dwell_noise=0.3)


def main() -> None:
    warnings.simplefilter("ignore")
    patient = PatientConfig(id="bed", band=SCENARIO.band, reference=SCENARIO.reference)
    config = Config(box=BoxConfig(id="cpu"), patients=(patient,))
    ward = Ward(config, load_model(config.estimator))
    chest = chest_of(SCENARIO).stretch(np.arange(0, SCENARIO.duration_s, 1 / SAMPLE_RATE_HZ))
    chest += np.random.default_rng(0).normal(0, 0.1, len(chest))

    def ours(t_s: float, reads: list[Read]) -> None:
        ward.add_reads(reads)
        ward.tick(t_s)

    def theirs(t_s: float, _: list[Read]) -> None:
        end = round(t_s * SAMPLE_RATE_HZ)
        neurokit2.rsp_process(chest[end - WINDOW_S * SAMPLE_RATE_HZ : end], SAMPLE_RATE_HZ)

    ticks = list(by_tick(simulate(SCENARIO), SCENARIO.duration_s))
    first, per_round = round(START_UP_S / TICK_S), round(ROUND_S / TICK_S)
    for tick in ticks[:first]:
        ours(*tick)
    theirs(*ticks[first])
    ms_per_s: dict[object, list[float]] = {ours: [], theirs: []}
    for start in range(first, len(ticks), per_round):
        for step in (ours, theirs):
            began_s = time.process_time()
            for tick in ticks[start : start + per_round]:
                step(*tick)
            ms_per_s[step].append(1000 * (time.process_time() - began_s) / ROUND_S)

    ratios = [b / a for a, b in zip(ms_per_s[ours], ms_per_s[theirs], strict=True)]
    print(f"Bellyband, whole pipeline: {median(ms_per_s[ours]):6.2f} ms per second of signal")
    print(f"NeuroKit2 rsp_process:     {median(ms_per_s[theirs]):6.2f} ms per second of signal")
    print(f"{median(ratios):.1f} times faster (rounds from {min(ratios):.1f} to {max(ratios):.1f})")


if __name__ == "__main__":
    main()
