"""`bellyband` with the faults that cannot be caused from outside, for `benchmarks.chaos`.

It obeys `orders.json` in the folder $CHAOS_FOLDER, and notes in `raised.jsonl` every alarm change
as it leaves the core, so that the count of what was raised does not depend on the journal.
"""

import errno
import json
import math
import os
import sys
import threading
import time
from dataclasses import asdict, replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from bellyband_daemon.cli import main
from bellyband_daemon.events import AlarmChange
from bellyband_daemon.journal import Journal
from bellyband_daemon.journal.memories import MemoryFiles
from bellyband_daemon.journal.storage import Storage
from bellyband_daemon.monitor.patient import PatientMonitor


def tamper(folder: Path) -> None:
    orders_path = folder / "orders.json"
    orders = json.loads(orders_path.read_text())
    true_time, true_tick, true_record = time.time, PatientMonitor.tick, Journal.record

    def follow_orders():
        while True:
            time.sleep(0.1)
            orders.update(json.loads(orders_path.read_text()))

    def tick(self, t_s, shed=False):
        seen = true_tick(self, t_s, shed)
        if seen.tick.patient == orders["stage_throws"]:
            raise RuntimeError("a planted bug")
        return replace(seen, apnea_s=math.nan) if seen.tick.patient == orders["stage_nan"] else seen

    def record(self, events, when):
        with (folder / "raised.jsonl").open("a") as raised:
            for event in events:
                if isinstance(event, AlarmChange):
                    raised.write(json.dumps({"time_s": true_time(), **asdict(event)}) + "\n")
        true_record(self, events, when)

    def unless_full(write):
        def guarded(*args):
            if orders["disk_full"]:
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(*args)

        return guarded

    Storage.commit, MemoryFiles._write = (
        unless_full(Storage.commit),
        unless_full(MemoryFiles._write),
    )
    time.time = lambda: true_time() + orders["clock_step_s"]
    PatientMonitor.tick, Journal.record = tick, record
    threading.Thread(target=follow_orders, daemon=True).start()


if __name__ == "__main__":
    tamper(Path(os.environ["CHAOS_FOLDER"]))
    sys.exit(main())
