"""What a site needs: one box's traffic, a ward broker under 1,000 beds, and reads per reader."""

import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import paho.mqtt.client as paho
import psutil

from bellyband_daemon.recordings import open_recording
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate_ward
from benchmarks.shared_data import shared_folder
from tests.support.box import DaemonProcess, box_settings
from tests.support.mosquitto import Subscriber
from tests.support.network import Relay
from tests.support.site import STUNNEL, Site, password

BEDS_PER_BOX = 4
BEDS = 1000
SPAN_S = 30.0
BOXES = [f"box-{number}" for number in range(100, 100 + BEDS // BEDS_PER_BOX)]


async def capture(site, ward_broker):
    """(seconds, topic, JSON) of all that a real daemon sends over its bridge, once warm."""
    name = BOXES[0]
    scenarios = [presets.patient("calm", bed, 300) for bed in range(1, BEDS_PER_BOX + 1)]
    async with contextlib.AsyncExitStack() as stack:
        emulator = await stack.enter_async_context(Emulator(simulate_ward(scenarios)))
        network = await stack.enter_async_context(Relay(site.tls_port))
        tunnel_port = stack.enter_context(site.tunnel(network.port))
        broker = stack.enter_context(site.box_broker(name, tunnel_port))
        viewer = stack.enter_context(
            Subscriber(ward_broker.port, "#", "viewer", password("viewer"))
        )
        login = site.login(name)
        settings = box_settings(broker.folder, broker.port, [emulator], scenarios, mqtt=login)
        settings["box"]["id"] = name
        stack.enter_context(DaemonProcess(broker.folder, settings))
        for bed in range(1, BEDS_PER_BOX + 1):
            await viewer.wait(f"bed-{bed}/breath", patience_s=60)
        first, bytes_before, start_s = len(viewer.messages), network.bytes_forward, time.time()
        await asyncio.sleep(SPAN_S)
        wire_bytes_per_s = (network.bytes_forward - bytes_before) / SPAN_S
        messages = [
            (m.time_s - start_s, m.topic, json.dumps(m.payload, separators=(",", ":")))
            for m in viewer.messages[first:]
        ]
    print(f"One box with {BEDS_PER_BOX} beds: {wire_bytes_per_s:.0f} B/s on its bridge, with TLS")
    return messages


def describe(messages):
    sizes = defaultdict(list)
    for _, topic, body in messages:
        sizes[topic.rsplit("/", 1)[1]].append(len(body))
    for kind, found in sizes.items():
        print(f"  {kind:10} {len(found) / SPAN_S:5.2f} a second, {sum(found) / len(found):4.0f} B")


def connect(site, name):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.username_pw_set(name, password(name))
    client.tls_set(str(site.ca_file))
    client.connect("127.0.0.1", site.tls_port, keepalive=600)
    while not client.is_connected():
        client.loop()
    return client


def replay(site, ward_broker, messages):
    """Every box sends the captured traffic, each at its own offset; one subscriber takes it all."""
    clients = {name: connect(site, name) for name in BOXES}
    plan = sorted(
        ((t_s + SPAN_S * index / len(BOXES)) % SPAN_S, name, topic.replace(BOXES[0], name), body)
        for index, name in enumerate(BOXES)
        for t_s, topic, body in messages
    )
    [process] = [
        child
        for child in psutil.Process().children()
        if str(ward_broker.port) in child.cmdline()[-1]
    ]
    command = (
        f"mosquitto_sub -h 127.0.0.1 -p {site.tls_port} --cafile {site.ca_file} -u viewer "
        f"-P {password('viewer')} -t # -R -F %l -C {len(plan)} -W {2 * SPAN_S:.0f}"
    )
    with (
        tempfile.TemporaryFile() as received,
        subprocess.Popen(command.split(), stdout=received) as subscriber,
    ):
        time.sleep(2)
        process.cpu_percent()
        start_s = time.monotonic()
        for t_s, name, topic, body in plan:
            if (early_s := start_s + t_s - time.monotonic()) > 0.002:
                time.sleep(early_s)
            clients[name].publish(topic, body)
        subscriber.wait()
        took_s = time.monotonic() - start_s
        received.seek(0)
        print(
            f"{BEDS} beds on {len(BOXES)} TLS connections: {len(plan) / took_s:.0f} messages/s, "
            f"{len(received.readlines())} of {len(plan)} received; Mosquitto took "
            f"{process.cpu_percent():.0f}% of a core and {process.memory_info().rss / 1e6:.0f} MB"
        )


def reads_per_reader():
    print(
        "Reads a second of a real R420: file, tags read once a second or more, total, slowest tag"
    )
    for path in sorted((shared_folder() / "recordings" / "mannequin").glob("*.csv")):
        recording, counts = open_recording(path), defaultdict(int)
        for read in recording:
            counts[read.epc] += 1
        rates = [count / recording.duration_s for count in counts.values()]
        steady = [rate for rate in rates if rate >= 1]
        print(f"  {path.name:40} {len(steady):2} {sum(rates):5.0f} {min(steady):5.0f}")


def main():
    if not STUNNEL:
        sys.exit("needs stunnel: `apt install stunnel4`")
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), BOXES)
        with site.ward_broker() as ward_broker:
            messages = asyncio.run(capture(site, ward_broker))
            describe(messages)
            replay(site, ward_broker, messages)
    reads_per_reader()


if __name__ == "__main__":
    main()
