"""The real process, with Mosquitto and the shipped ACL. The box is scripted."""

import asyncio
import contextlib
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from bellyband_daemon.cli import main
from tests.support.box import ask, request, write_config
from tests.support.mosquitto import Subscriber, until
from tests.support.site import Site, password

HIGH_HZ, MEDIUM_HZ, LOW_HZ = 880, 587, 440


def stamped(**fields):
    return {"schema": 1, "time": datetime.now(UTC).isoformat(), **fields}


class Ward:
    def __init__(self, folder, stack):
        site = Site(folder, ["box", "sounder"])
        self.broker = stack.enter_context(site.ward_broker())
        self.box, self.nurse = (
            stack.enter_context(Subscriber(self.broker.port, username=u, password=password(u)))
            for u in ("box", "nurse")
        )
        self.config, self.relay_log = folder / "sounder.toml", folder / "relay"
        self.relay_log.write_text("unset\n")
        self.settings = {
            "box": {"id": "box"},
            "mqtt": {"port": self.broker.port, **site.login("sounder")},
            "sounder": {"device": "tape", "max_lag_s": 60},
            "sounder.relay": {
                f"{state}_command": ["sh", "-c", f"echo {state} >> {self.relay_log}"]
                for state in ("ok", "alarm")
            },
        }
        self._stack = stack

    def start(self, *flags, **how):
        write_config(self.config, self.settings)
        command = [sys.executable, "-m", "bellyband_daemon", "sounder", "-c", self.config, *flags]
        process = self._stack.enter_context(subprocess.Popen(command, **how))
        self._stack.callback(process.kill)
        return process

    async def beat(self):
        while True:
            self.box.send("bellyband/box/status", stamped(online=True, version="0"))
            await asyncio.sleep(0.1)

    def alarm(self, kind, priority, seq=1, acknowledged=False):
        state = {"active": True, "latched": False, "acknowledged": acknowledged}
        payload = stamped(t=0, id=kind, seq=seq, kind=kind, priority=priority, message="", **state)
        self.box.publish(f"bellyband/box/patients/bed-1/alarms/{kind}", payload, retain=True)

    async def relay(self, state):
        await until(lambda: self.relay_log.read_text().split()[-1] == state, f"the relay: {state}")


@pytest.fixture
async def ward(tmp_path, tape):
    with contextlib.ExitStack() as stack:
        ward = Ward(tmp_path, stack)
        ward.beating = asyncio.create_task(ward.beat())
        yield ward
        ward.beating.cancel()


async def test_a_night_of_alarms_and_failures(ward, tape, pager):
    pager.broken.add("/doctor")
    urls_file = str(pager.urls("/doctor"))
    ward.settings["sounder.escalation"] = {"urls_file": urls_file, "after_s": 1, "attempts": 1}
    sounder = ward.start()
    await ward.relay("ok")
    assert ward.relay_log.read_text().split()[1] == "alarm"  # until it has heard the box

    ward.alarm("signal_poor", "low")
    await until(lambda: tape.count(LOW_HZ) >= 2, "the low tone")
    ward.alarm("rate_low", "medium")
    await until(lambda: tape.count(MEDIUM_HZ) >= 3, "the medium tone")
    await ward.relay("alarm")
    ward.alarm("apnea", "high")
    await until(lambda: tape.count(HIGH_HZ) >= 10, "the high tone")

    failed = await ward.nurse.wait("box/alarms/escalation_failed", active=True, priority="high")
    assert pager.refused[0][1]["title"] == "Unanswered alarm: Apnea, bed-1, box"
    for kind, priority in [("apnea", "high"), ("rate_low", "medium")]:
        ward.alarm(kind, priority, seq=2, acknowledged=True)
    assert (await ask(ward.nurse, "acknowledge", request(id=failed["id"])))["ok"]
    await ward.nurse.wait("escalation_failed", acknowledged_by="nurse")
    await ward.relay("ok")

    heard = tape.count(HIGH_HZ)
    ward.beating.cancel()
    ward.box.publish("bellyband/box/status", stamped(online=False, version="0"))
    await until(lambda: tape.count(HIGH_HZ) > heard, "the tone for a lost box")
    await ward.relay("alarm")
    sounder.send_signal(signal.SIGUSR1)
    await ward.relay("ok")

    heard = tape.count(HIGH_HZ)
    ward.broker.kill()
    await until(lambda: tape.count(HIGH_HZ) > heard, "the tone for a lost broker")
    await ward.relay("alarm")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_the_ward_and_the_relay_learn_of_its_end(ward, how):
    sounder = ward.start()
    await ward.relay("ok")
    await until(lambda: any(m.topic.endswith("sounder_lost") for m in ward.nurse.messages))
    sounder.send_signal(how)
    await ward.nurse.wait("sounder_lost", active=True, acknowledged=how == signal.SIGTERM)
    await until(lambda: sounder.poll() is not None)
    if how == signal.SIGTERM:
        assert sounder.returncode == 0
        assert not ward.nurse.find("sounder_lost", acknowledged=False)
    else:  # as the unit does
        assert (
            await asyncio.to_thread(main, ["sounder", "-c", str(ward.config), "--call-nurse"]) == 0
        )
    await ward.relay("alarm")


async def test_the_self_test_tries_everything_without_numpy(ward, tape, pager, monkeypatch):
    pager.broken.add("/b")
    ward.settings["sounder.escalation"] = {"urls_file": str(pager.urls("/a", "/b"))}
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    test = ward.start("--test", stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    report, imports = await asyncio.to_thread(test.communicate)
    assert [line.split()[0] for line in report.splitlines()] == [*["ok"] * 5, "FAILED", "ok"]
    assert test.returncode == 1
    assert [tape.count(hz) for hz in (LOW_HZ, MEDIUM_HZ, HIGH_HZ)] == [2, 3, 10]
    assert ward.relay_log.read_text().split() == ["unset", "ok", "alarm"]
    assert "sounder.service" in imports
    assert not any(heavy in imports for heavy in ("numpy", "scipy", "aiohttp", "apprise"))


def test_a_config_must_name_a_box(tmp_path, capsys):
    (tmp_path / "a.toml").write_text("[sounder]")
    assert main(["sounder", "-c", str(tmp_path / "a.toml")]) == 2
    assert "names no box" in capsys.readouterr().err
