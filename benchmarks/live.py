"""A ward in real time through sllurp and Mosquitto: `python -m benchmarks.live`.

The daemon runs in a process of its own, and `mosquitto_sub` notes when each message arrives.
Every simulated patient has two tags and, to give many alarms to time, a 15 s apnea each minute.
"""

import argparse
import asyncio
import gc
import heapq
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, deque
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate
from tests.support.box import DaemonProcess, box_settings
from tests.support.mosquitto import Mosquitto, until

WARM_UP_S = 20.0
"""Before measuring begins, and before the first apnea."""
APNEA_S, APNEA_PERIOD_S = 15.0, 60.0
DRAIN_S = 7.0
"""After the last read: time for `signal_lost`, and for a heartbeat with the final counts."""
THROTTLE_PERIOD_S = 0.05


class Arrival(NamedTuple):
    time_s: float
    topic: str
    size_bytes: int
    payload: dict | None
    """Kept only for alarms and the status."""

    @property
    def kind(self):
        return "alarm" if "/alarms/" in self.topic else self.topic.rsplit("/", 1)[1]

    @property
    def latency_ms(self):
        """A patient's alarm bears the time at which its tick was due."""
        return 1000 * (self.time_s - datetime.fromisoformat(self.payload["time"]).timestamp())


class Sample(NamedTuple):
    time_s: float
    cpu_s: float
    rss_mb: float


def patient(bed, args):
    duration_s = WARM_UP_S + args.seconds
    calm = presets.patient("calm", bed, duration_s, args.seed)
    segments = [calm.segments[0]]
    first_s = WARM_UP_S + APNEA_PERIOD_S * (bed - 1) / args.patients
    for start_s in np.arange(first_s, duration_s - APNEA_S, APNEA_PERIOD_S).tolist():
        segments += [(start_s, 0), (start_s + APNEA_S, calm.segments[0][1])]
    return replace(calm, segments=tuple(segments), reads_per_s=args.reads_per_s)


def reads_of(scenario, share):
    """The simulator works in blocks of 30 s. Each patient's are made that `share` of one early.

    Made all at once, they would stall every emulated reader together, for over a second.
    """
    reads = simulate(scenario)
    ahead = deque(islice(reads, round(share * 30 * 2 * scenario.reads_per_s)))
    for read in reads:
        ahead.append(read)
        yield ahead.popleft()
    yield from ahead


def sample(process):
    cpu = process.cpu_times()
    return Sample(time.time(), cpu.user + cpu.system, process.memory_info().rss / 1e6)


def cores(first, last):
    return (last.cpu_s - first.cpu_s) / (last.time_s - first.time_s)


async def watch(process, duration_s, share=None):
    """Samples for a while. With `share`, the process runs only that part of the time."""
    samples = [sample(process)]
    while time.time() < samples[0].time_s + duration_s:
        if share:
            process.send_signal(signal.SIGSTOP)
            await asyncio.sleep((1 - share) * THROTTLE_PERIOD_S)
            process.send_signal(signal.SIGCONT)
            time.sleep(share * THROTTLE_PERIOD_S)  # noqa: ASYNC251 (the loop would overshoot)
        else:
            await asyncio.sleep(1)
        samples.append(sample(process))
    return samples


async def watch_overload(process, duration_s):
    """A box that suddenly has only just the CPU that it was using, as when it overheats."""
    before = await watch(process, duration_s / 3)
    share = min(0.9, 0.9 * cores(before[0], before[-1]))
    during = await watch(process, duration_s / 3, share)
    after = await watch(process, duration_s / 3)
    return {"before": before, f"held to {share:.2f} cores": during, "after": after}


async def run(folder, args):
    scenarios = [patient(bed, args) for bed in range(1, args.patients + 1)]
    streams = [reads_of(each, bed / args.patients) for bed, each in enumerate(scenarios)]
    streams = [chain([next(stream)], stream) for stream in streams]  # the first blocks, beforehand
    gc.disable()  # a collection would stall the readers too
    async with AsyncExitStack() as stack:
        readers = [
            await stack.enter_async_context(Emulator(heapq.merge(*streams[n :: args.readers])))
            for n in range(args.readers)
        ]
        broker = stack.enter_context(Mosquitto(folder))
        url = f"mqtt://127.0.0.1:{broker.port}/bellyband/#"
        listener = subprocess.Popen(  # noqa: ASYNC220
            ["mosquitto_sub", "-L", url, "-q", "1", "--nodelay", "-F", "%U %t %l %p"],
            stdout=stack.enter_context((folder / "arrivals").open("wb")),
        )
        stack.enter_context(listener)
        stack.callback(listener.terminate)
        settings = box_settings(folder, broker.port, readers, scenarios)
        settings["recording"] = {"enabled": args.record}
        daemon = stack.enter_context(DaemonProcess(folder, settings))
        await until(lambda: daemon.process.poll() or all(r.inventorying for r in readers))
        if daemon.process.poll():
            sys.exit(daemon.log_path.read_text())
        print(f"daemon pid {daemon.process.pid}", flush=True)
        process = psutil.Process(daemon.process.pid)
        await asyncio.sleep(WARM_UP_S)
        if args.overload:
            phases = await watch_overload(process, args.seconds)
        else:
            phases = {"steady": await watch(process, args.seconds)}
        await asyncio.gather(*(reader.wait_finished() for reader in readers))
        await asyncio.sleep(DRAIN_S)
        await daemon.stop()
    apneas = sum(not rate_bpm for scenario in scenarios for _, rate_bpm in scenario.segments)
    return phases, sum(reader.reads_sent for reader in readers), apneas


def read_arrivals(path):
    for line in path.read_text().splitlines():
        time_s, topic, size, body = line.split(" ", 3)
        wanted = body and ("/alarms/" in topic or topic.endswith("/status"))
        yield Arrival(float(time_s), topic, int(size), json.loads(body) if wanted else None)


def spread(values):
    if not values:
        return "none"
    p50, p99, worst = np.percentile(values, [50, 99, 100])
    return f"median {p50:.0f} ms, p99 {p99:.0f} ms, worst {worst:.0f} ms (n = {len(values)})"


def show(name, text):
    print(f"  {name:23}{text}")


def healths(arrivals):
    return [a.payload["health"] for a in arrivals if a.kind == "status" and a.payload["online"]]


def report_phase(name, samples, arrivals):
    first, last = samples[0], samples[-1]
    span_s = last.time_s - first.time_s
    arrivals = [a for a in arrivals if first.time_s <= a.time_s < last.time_s]
    alarms = [a for a in arrivals if a.payload and a.payload.get("patient")]
    beats = healths(arrivals)
    rss_mb = [sample.rss_mb for sample in samples]
    marks = ", ".join(f"{rss_mb[round(i)]:.0f}" for i in np.linspace(0, len(rss_mb) - 1, 6))
    print(f"\n{name}, {span_s:.0f} s")
    show("CPU", f"{cores(first, last):.2f} cores")
    show("RSS over time", f"{marks} MB; peak {max(rss_mb):.0f}")
    show("alarm, due to arrival", spread([a.latency_ms for a in alarms if a.payload["active"]]))
    show("its end, likewise", spread([a.latency_ms for a in alarms if not a.payload["active"]]))
    show("tick, worst in 2 s", spread([1000 * beat["tick_lateness_s"] for beat in beats]))
    show("shedding", f"in {sum(beat['shedding'] for beat in beats)} of {len(beats)} heartbeats")
    counts, sizes = Counter(), Counter()
    for arrival in arrivals:
        counts[arrival.kind] += 1
        sizes[arrival.kind] += len(arrival.topic) + arrival.size_bytes
    counts["all"], sizes["all"] = counts.total(), sizes.total()
    for kind, count in counts.items():
        volume = f"{sizes[kind] / span_s / 1000:.1f} kB/s of topic and payload"
        show(f"{kind} messages", f"{count / span_s:.1f}/s, {volume}")


def report_totals(arrivals, reads_sent, apneas, ended_s):
    health = healths(arrivals)[-1]
    received = sum(reader["reads_total"] for reader in health["readers"].values())
    onsets = {a.payload["id"]: a for a in reversed(arrivals) if a.kind == "alarm" and a.payload}
    during = Counter(a.payload["kind"] for a in onsets.values() if a.time_s < ended_s)
    burst = [a for a in onsets.values() if a.time_s >= ended_s and a.topic.endswith("signal_lost")]
    print("\nwhole run")
    show("reads", f"{reads_sent:,} sent, {received:,} received")
    show("ticks", f"{health['ticks_total']:,} run, {health['dropped_ticks_total']} dropped")
    show("readings dropped", health["dropped_readings_total"])
    show("alarms", f"{dict(during)} for {apneas} simulated apneas")
    show("all tags lost at once", spread([alarm.latency_ms for alarm in burst]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--patients", type=between(1, 10_000), default=64)
    add("--readers", type=between(1, 1000), default=8)
    add("--seconds", type=between(6.0, 86_400.0), default=600.0, help="how long to measure")
    add("--reads-per-s", type=between(1.0, 1000.0), default=45.0, help="for each tag")
    add("--seed", type=int, default=0)
    add("--record", action="store_true", help="also record the raw reads")
    add("--overload", action="store_true", help="starve the daemon of CPU for the middle third")
    args = parser.parse_args()
    print(f"{args.patients} simulated patients on {args.readers} emulated readers")
    with tempfile.TemporaryDirectory() as folder:
        phases, reads_sent, apneas = asyncio.run(run(Path(folder), args))
        arrivals = list(read_arrivals(Path(folder, "arrivals")))
    for name, samples in phases.items():
        report_phase(name, samples, arrivals)
    report_totals(arrivals, reads_sent, apneas, ended_s=samples[-1].time_s)


if __name__ == "__main__":
    main()
