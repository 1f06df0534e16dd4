import pytest

from bellyband_daemon.simulation.emulator import Fault
from tests.support.box import ask, box_settings, request, running
from tests.support.contract import check_contract
from tests.support.mosquitto import until


async def test_each_command_over_mqtt(tmp_path, broker, subscriber, start_reader, newborn):
    reader = await start_reader()
    reader.inject(Fault.ABSENT)

    async def rate_after(command, **fields):
        since = len(subscriber.messages)
        assert (await ask(subscriber, command, request(patient="bed-1", **fields)))["ok"]
        seen = len(subscriber.find("/rate", since))
        return (await until(lambda: subscriber.find("/rate", since)[seen + 1 :]))[0].payload

    async with running(box_settings(tmp_path, broker.port, [reader], [newborn(1)])):
        alarm = await subscriber.wait("alarms/reader_offline")
        assert (await ask(subscriber, "acknowledge", request(id=alarm["id"], by="Ann")))["ok"]
        await subscriber.wait("alarms/reader_offline", id=alarm["id"], acknowledged_by="Ann")

        assert 0 < (await rate_after("pause", duration_s=30))["paused_for_s"] < 30
        standby = await rate_after("standby", duration_s=60)
        assert standby["reason"] == "standby"
        assert 0 < standby["standby_for_s"] < 60
        assert (await rate_after("resume"))["standby_for_s"] is None
    commands = {"acknowledge", "pause", "standby", "resume"}
    assert {"status", "response", *commands} <= check_contract(subscriber.messages)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_bad_requests_change_nothing(tmp_path, broker, subscriber, newborn, version):
    left_behind = request(patient="bed-1")
    subscriber.publish("bellyband/box/request/standby", left_behind, retain=True)
    settings = box_settings(tmp_path, broker.port, [], [newborn(1)], mqtt={"version": version})
    async with running(settings):
        await subscriber.wait("response/standby", ok=False, error="retained")
        if version == "5":
            live = await ask(subscriber, "standby", request(patient="bed-1"), retain=True)
            assert live["error"] == "retained"
        for junk in (b"\xff\x00", b"[" * 1_000_000, b""):
            subscriber.publish("bellyband/box/request/standby", junk)
        subscriber.publish("bellyband/box/request/" + "x" * 10_000, b"{}")
        for error, body in (
            ("expired", request(patient="bed-1", time="2020-01-01T00:00:00Z")),
            ("malformed", request(patient="bed-1", seconds=5)),
            ("refused", request(patient="bed-9")),
        ):
            assert (await ask(subscriber, "standby", body))["error"] == error
        await subscriber.wait("/rate", len(subscriber.messages))
        assert not subscriber.find("status", online=False)
    assert not subscriber.find("/rate", reason="standby")
