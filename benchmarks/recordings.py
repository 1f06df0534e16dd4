"""Time and memory to open long exports, and what the recorder costs."""

import argparse
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from bellyband_daemon.config.recording import RecordingConfig
from bellyband_daemon.recordings.recorder import Recorder
from bellyband_daemon.recordings.runs.entries import Reads, Start
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Scenario

BLOCK_S = 600
BATCH_S = 0.02  # as the reader link hands reads over
STREAM = """
import pathlib, sys
from bellyband_daemon.recordings import open_recording
print(sum(1 for _ in open_recording(pathlib.Path(sys.argv[1]))))
"""


def write_export(path, hours, shuffled):
    """Ten simulated minutes of two tags, repeated."""
    block = [
        (round(r.t_s * 1e6), f"{r.epc},{r.rssi_dbm:g},{r.phase_rad:.4f},{r.doppler_hz},{r.channel}")
        for r in simulate(Scenario(BLOCK_S))
    ]
    order = list(range(round(hours * 3600 / BLOCK_S) * len(block)))
    if shuffled:
        random.Random(0).shuffle(order)
    with path.open("w") as file:
        file.write("timestamp,epc,rssi,phase,doppler,channel\n")
        for index in order:
            repeat, (t_us, rest) = index // len(block), block[index % len(block)]
            file.write(f"{(1_700_000_000 + repeat * BLOCK_S) * 10**6 + t_us},{rest}\n")


def measure_export(folder, hours, shuffled):
    path = folder / "export.csv"
    # A child inherits its parent's peak memory, so the writing is done elsewhere.
    writer = multiprocessing.Process(target=write_export, args=(path, hours, shuffled))
    writer.start()
    writer.join()
    with subprocess.Popen([sys.executable, "-c", STREAM, path], stdout=subprocess.PIPE) as child:
        reads = int(child.stdout.read())
        _, _, usage = os.wait4(child.pid, 0)
    print(
        f"{hours:4g} h, {'shuffled' if shuffled else 'in order'}: {reads:9,} reads, "
        f"{usage.ru_utime + usage.ru_stime:5.1f} s of CPU, {usage.ru_maxrss / 1000:.0f} MB"
    )


def measure_recorder(folder):
    reads = (
        read._replace(t_s=read.t_s + 1 / 3, reader="r1", frequency_hz=902.25e6 + 5e5 * read.channel)
        for read in simulate(Scenario(BLOCK_S))
    )
    batches = [list(batch) for _, batch in groupby(reads, lambda read: read.t_s // BATCH_S)]
    began_s = time.process_time()
    recorder = Recorder(RecordingConfig(min_free_mb=0), folder)
    recorder.add(Start(run="run", t_s=0, time=datetime.now(UTC), settings={}))
    for batch in batches:
        recorder.add(Reads(batch))
    recorder.close()
    cpu_ms = (time.process_time() - began_s) * 1000 / BLOCK_S
    size_mb = sum(path.stat().st_size for path in folder.glob("run/*")) / 1e6 * 3600 / BLOCK_S
    print(f"recorder, one patient: {size_mb:.1f} MB an hour, {cpu_ms:.2f} ms of CPU a second")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for hours in args.hours:
            for shuffled in (False, True):
                measure_export(Path(folder), hours, shuffled)
        measure_recorder(Path(folder))


if __name__ == "__main__":
    main()
