"""Replaying what the real daemon recorded gives what the broker saw."""

import asyncio
import json

from bellyband_daemon.cli import main
from bellyband_daemon.simulation.emulator import Emulator, Fault
from bellyband_daemon.simulation.radio import simulate_ward
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.box import DaemonProcess, ask, box_settings, request
from tests.support.mosquitto import Mosquitto, Subscriber, until


def by_topic(messages):
    """The time of day is left out: the host's clock may be adjusted during a run."""
    topics = {}
    for topic, payload in messages:
        if "/patients/" in topic or "/alarms/" in topic:
            timeless = payload | {"time": None}
            if timeless not in topics.setdefault(topic, []):  # alarms come at least once
                topics[topic].append(timeless)
    return topics


async def test_a_replay_gives_the_live_rates_and_alarms_even_after_kill_9(tmp_path, capsys):
    beds = [Scenario(120, band=f"a1a1a10{n}", reference=None, seed=n) for n in (1, 2)]
    recording = {"enabled": True, "file_mb": 0.008, "min_free_mb": 0}
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        async with Emulator(simulate_ward(beds)) as reader:

            def settings(patients):
                return box_settings(tmp_path, broker.port, [reader], patients, recording=recording)

            with DaemonProcess(tmp_path, settings(beds[:1])) as daemon:
                await subscriber.wait("bed-1/rate")
                reader.inject(Fault.SHUFFLED_READS)
                daemon.reload(settings(beds))
                await subscriber.wait("bed-2/rate")
                await subscriber.wait("bed-1/rate", reason=None)
                reader.inject(Fault.ABSENT)
                alarm = await subscriber.wait("alarms/reader_offline", active=True)
                await ask(subscriber, "acknowledge", request(id=alarm["id"]))
                await ask(subscriber, "pause", request(patient="bed-2"))
                end_s = (await subscriber.wait("bed-1/alarms/signal_lost"))["t"]
                await until(lambda: subscriber.find("/rate")[-1].payload["t"] >= end_s + 2.5)
    live = by_topic(
        (m.topic, m.payload) for m in subscriber.messages if m.payload.get("t", 0) <= end_s
    )

    folder = tmp_path / "state/recordings"
    assert await asyncio.to_thread(main, ["replay", str(folder), "--jsonl"]) == 0
    lines = map(json.loads, capsys.readouterr().out.splitlines())
    replayed = by_topic((m["topic"], m["payload"]) for m in lines if m["payload"]["t"] <= end_s)
    assert len(list(folder.glob("*/*"))) > 1
    assert replayed.keys() == live.keys()
    for topic, payloads in live.items():  # readings from before the broker was reached are dropped
        assert replayed[topic][0 if "/alarms/" in topic else -len(payloads) :] == payloads
