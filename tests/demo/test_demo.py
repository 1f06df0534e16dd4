import asyncio
import os
import re
import signal
import socket
import sys
from datetime import UTC, datetime

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.demo.broker import embedded_broker
from bellyband_daemon.demo.feed import Feed
from bellyband_daemon.demo.ward import demo_config, demo_patients
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.topics import event_message
from bellyband_daemon.simulation.presets import SHIFT_S
from bellyband_daemon.simulation.radio import simulate_ward
from bellyband_daemon.watch.messages import parse
from tests.support.mosquitto import PATIENCE_S, free_port
from tests.support.ward_view import post_command, ward_when


async def start_demo(tmp_path, *options):
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "bellyband_daemon", "demo", *options),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(("TMPDIR", "HOME", "XDG_STATE_HOME"), str(tmp_path)),
    )


async def ends_cleanly(process, tmp_path):
    """The rest of its output."""
    try:
        output, errors = await asyncio.wait_for(process.communicate(), 2 * PATIENCE_S)
    finally:
        if process.returncode is None:
            process.kill()
    assert (process.returncode, errors.decode()) == (0, "")
    assert list(tmp_path.iterdir()) == []
    return output.decode()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
async def test_it_runs_beside_taken_ports_and_a_signal_leaves_nothing_behind(tmp_path, stop):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        process = await start_demo(tmp_path, "--port", port, "--mqtt-port", port, "--seconds", "90")
        try:
            text = (await process.stdout.readuntil(b"bed-4/rate")).decode()
            url = re.search(r"http://127\.0\.0\.1:\d+/", text)[0]
            await ward_when(url, lambda ward: len(ward["tiles"]) == 6)
            assert (await post_command(url, command="pause", box="demo", patient="bed-2"))[0] == 200
        finally:
            process.send_signal(stop)
            await ends_cleanly(process, tmp_path)


async def test_it_stops_by_itself(tmp_path):
    process = await start_demo(tmp_path, "--port", "0", "--mqtt-port", "0", "--seconds", "1")
    assert "not a certified medical device" in await ends_cleanly(process, tmp_path)


def test_the_first_minute_shows_rates_and_one_apnea(tmp_path):
    scenarios = demo_patients(4, SHIFT_S)
    config = demo_config(scenarios, 5084, MqttConfig(), tmp_path)
    ward, feed, lines = Ward(config, load_model(config.estimator)), Feed(), []
    t_s = 0.5
    for read in simulate_ward(scenarios):
        if read.t_s >= t_s:
            for event in ward.tick(t_s):
                message = event_message("demo", event, datetime.now(UTC))
                update = parse(message.topic, message.encode(), retained=False)
                lines.append(update and feed.line(update))
            if (t_s := t_s + 0.5) > 55:
                break
        ward.add_reads([read])
    lines = list(filter(None, lines))
    assert [line.split()[2] for line in lines if "ALARM (high)" in line] == [
        "bellyband/demo/patients/bed-1/alarms/apnea"
    ]
    assert all(re.search(rf"bed-{n}/rate +\d+ BPM", "\n".join(lines)) for n in (1, 2, 3, 4))
    assert len(lines) < 100


async def test_the_broker_sends_retained_messages_to_their_subscribers_only():
    async with embedded_broker(free_port()) as config, Broker(config).client() as first:
        await first.subscribe("#")
        await first.publish("old/status", b"x", qos=1, retain=True)
        await first.publish("old/rate", b"x", qos=1, retain=True)
        async with Broker(config).client() as second:
            await second.subscribe("+/rate")
            assert (await anext(second.messages)).topic.value == "old/rate"


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    monkeypatch.setattr("bellyband_daemon.cli.demo.configure_logging", lambda level: None)
    assert main(["demo", "--seconds", "1", "--mqtt-port", "0"]) == 2
    assert 'pip install ".[demo]"' in capsys.readouterr().err
