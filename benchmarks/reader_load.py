"""CPU that the LLRP links use, from socket to `Read`, and how long they keep the loop waiting.

python -m benchmarks.reader_load
"""

import asyncio
import itertools
import logging
import multiprocessing
import time
from contextlib import AsyncExitStack

import numpy as np

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.host.logs import configure_logging
from bellyband_daemon.reader.link import ReaderLink
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import Emulator

SETTLE_S, MEASURE_S = 2.0, 10.0
PROBE_S = 0.05
LOADS = {
    "64 patients": (8, 720),
    "256 patients": (32, 720),
    "one flooding reader": (1, 45_000),
}
"""(readers, reads/s from each)."""


def steady_reads(reads_per_s):
    for n in itertools.count():
        yield Read(n / reads_per_s, f"{n % 16:024x}", -50.5, 1.0, 0.5, n // 100 % 50 + 1)


def emulate(readers, reads_per_s, ports, cpu_share):
    async def serve():
        async with AsyncExitStack() as stack:
            for _ in range(readers):
                ports.put(
                    (await stack.enter_async_context(Emulator(steady_reads(reads_per_s)))).port
                )
            await asyncio.sleep(SETTLE_S)
            began_cpu_s = time.process_time()
            await asyncio.sleep(MEASURE_S / 2)
            cpu_share.value = (time.process_time() - began_cpu_s) / (MEASURE_S / 2)
            await asyncio.Event().wait()

    asyncio.run(serve())


async def measure(ports):
    batch_sizes, faults, delays_s = [], [], []
    links = [
        ReaderLink(
            ReaderConfig(id=f"r{port}", port=port),
            time.monotonic,
            on_reads=lambda reads: batch_sizes.append(len(reads)),
            on_online=lambda info: None,
            on_offline=faults.append,
        )
        for port in ports
    ]
    tasks = [asyncio.create_task(link.run()) for link in links]
    await asyncio.sleep(SETTLE_S)
    batch_sizes.clear()
    began_s, began_cpu_s = time.monotonic(), time.process_time()
    while (before_s := time.monotonic()) < began_s + MEASURE_S:
        await asyncio.sleep(PROBE_S)
        delays_s.append(time.monotonic() - before_s - PROBE_S)
    cpu_s, reads = time.process_time() - began_cpu_s, sum(batch_sizes)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    return (
        f"{reads / MEASURE_S:,.0f} reads/s, {cpu_s / MEASURE_S:.1%} of a core, "
        f"{1e6 * cpu_s / reads:.1f} µs a read, timers late by "
        f"{1e3 * np.percentile(delays_s, 99):.1f} ms (p99), faults: {list(map(str, faults))}"
    )


def main():
    configure_logging(logging.ERROR)
    for name, (readers, reads_per_s) in LOADS.items():
        ports, cpu_share = multiprocessing.Queue(), multiprocessing.Value("d")
        process = multiprocessing.Process(
            target=emulate, args=(readers, reads_per_s, ports, cpu_share)
        )
        process.start()
        try:
            print(f"{name}: {asyncio.run(measure([ports.get() for _ in range(readers)]))}")
            print(f"  the emulators took {cpu_share.value:.1%} of a core")
        finally:
            process.terminate()
            process.join()


if __name__ == "__main__":
    main()
