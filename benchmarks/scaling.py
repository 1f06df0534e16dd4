"""How time and memory grow with patients, with the read rate, and with the length of a replay.

Run as `python -m benchmarks.scaling`. Sockets are left out; `benchmarks.live` has them.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Scenario
from benchmarks.recordings import write_export

START_UP_S, MEASURED_S = 45, 45


def measure_ward(patients: int, reads_per_s: float) -> str:
    """Every bed gets the same breathing under its own EPCs, so the simulator costs no memory."""
    scenario = Scenario(START_UP_S + MEASURED_S, reads_per_s=reads_per_s)
    beds = [
        PatientConfig(id=f"bed-{bed}", band=f"aa{bed:04x}", reference=f"bb{bed:04x}")
        for bed in range(patients)
    ]
    config = Config(box=BoxConfig(id="scaling"), patients=tuple(beds))
    ward = Ward(config, load_model(config.estimator))
    cpu_s = 0.0
    for t_s, batch in by_tick(simulate(scenario), scenario.duration_s):
        reads = [
            read._replace(epc=bed.band if read.epc == scenario.band else bed.reference)
            for read in batch
            for bed in beds
        ]
        began_s = time.process_time()
        ward.add_reads(reads)
        ward.tick(t_s)
        cpu_s += (time.process_time() - began_s) * (t_s > START_UP_S)
    each_ms = 1000 * cpu_s / MEASURED_S / patients
    memory = _megabytes(resource.getrusage(resource.RUSAGE_SELF))
    return (
        f"{patients:3} patients, {reads_per_s:3g} reads/s a tag: {each_ms:.2f} ms/s each, "
        f"{cpu_s / MEASURED_S:.1%} of a core, {memory}"
    )


def measure_replay(path: Path, hours: float) -> str:
    command = [sys.executable, "-m", "bellyband_daemon", "replay", path, "--jsonl"]
    command += ["--band", Scenario().band, "--reference", Scenario().reference]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("the replay failed")
    return f"replay of {hours:2g} h: {usage.ru_utime + usage.ru_stime:.0f} s, {_megabytes(usage)}"


def _megabytes(usage: resource.struct_rusage) -> str:
    return f"{usage.ru_maxrss / 1000:.0f} MB"


def _apart(job, *args):
    """In a process of its own, so that one peak of memory does not hide the next."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(job, *args).result()


def main() -> None:
    for patients, reads_per_s in ((1, 45), (8, 45), (64, 45), (256, 45), (8, 450)):
        print(_apart(measure_ward, patients, reads_per_s), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        for hours in (1, 10):
            _apart(write_export, path, hours, False)
            print(measure_replay(path, hours), flush=True)


if __name__ == "__main__":
    main()
