"""CPU for each second of one patient's signal, against NeuroKit2 in the same run.

Run as `python -m benchmarks.cpu`, with the `bench` extra. They take turns, so that a busy machine
slows all alike. Start-up is left out.
"""

import io
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from itertools import islice
from pathlib import Path
from statistics import median

import neurokit2
import numpy as np

from bellyband_daemon.cli import main as bellyband
from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.radio import chest_of, simulate, simulate_ward
from tests.support.exports import plain

START_UP_S, ROUND_S, ROUNDS, REPLAY_S = 30, 15, 9, 600
DURATION_S = START_UP_S + ROUNDS * ROUND_S
WINDOW_S, SAMPLE_RATE_HZ = 15, 25
TICKS = round(ROUND_S / TICK_S)


def cpu_ms(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return 1000 * (time.process_time() - began_s)


def core(patients: int) -> Iterator[float]:
    """Each round's milliseconds for one patient and one second, as the other two give."""
    stays = [presets.patient("calm", bed, DURATION_S) for bed in range(1, patients + 1)]
    beds = [PatientConfig(id=s.band, band=s.band, reference=s.reference) for s in stays]
    config = Config(box=BoxConfig(id="cpu"), patients=tuple(beds))
    ward, ticks = (
        Ward(config, load_model(config.estimator)),
        by_tick(simulate_ward(stays), DURATION_S),
    )

    def run(count: int) -> float:
        return sum(
            cpu_ms(lambda t_s=t_s, reads=reads: (ward.add_reads(reads), ward.tick(t_s)))
            for t_s, reads in islice(ticks, count)
        )

    run(round(START_UP_S / TICK_S))
    while True:
        yield run(TICKS) / ROUND_S / patients


def replay(folder: Path) -> Iterator[float]:
    stay, path = presets.patient("calm", 1, REPLAY_S), folder / "reads.csv"
    path.write_text(plain(list(simulate(stay))))
    words = ["replay", str(path), "--band", stay.band, "--reference", stay.reference, "--jsonl"]
    while True:
        with redirect_stdout(io.TextIOWrapper(io.BytesIO())):
            spent_ms = cpu_ms(lambda: bellyband(words))
        yield spent_ms / REPLAY_S


def neurokit() -> Iterator[float]:
    chest = chest_of(presets.patient("calm", 1, 60)).stretch(np.arange(0, 60, 1 / SAMPLE_RATE_HZ))
    chest += np.random.default_rng(0).normal(0, 0.1, len(chest))
    starts = (np.arange(TICKS) * TICK_S * SAMPLE_RATE_HZ).astype(int)
    windows = [chest[start : start + WINDOW_S * SAMPLE_RATE_HZ] for start in starts]
    while True:
        yield cpu_ms(lambda: [neurokit2.rsp_process(w, SAMPLE_RATE_HZ) for w in windows]) / ROUND_S


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        runners = {
            "NeuroKit2 rsp_process": neurokit(),
            "the core, 64 patients": core(64),
            "the core, 1 patient": core(1),
            "replay --jsonl": replay(Path(folder)),
        }
        rounds = [[next(runner) for runner in runners.values()] for _ in range(ROUNDS)]
    for name, spent_ms in zip(runners, np.transpose(rounds), strict=True):
        ratios = np.array(rounds)[:, 0] / spent_ms
        spread = f"rounds from {ratios.min():.1f} to {ratios.max():.1f}"
        print(f"{name:24}{median(spent_ms):6.2f} ms/s {median(ratios):5.1f} times ({spread})")


if __name__ == "__main__":
    main()
