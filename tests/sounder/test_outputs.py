import asyncio
import contextlib
import os
import signal

import numpy as np
import pytest

from bellyband_daemon.config.sounder import EscalationConfig, RelayConfig, SounderConfig
from bellyband_daemon.errors import OperationError
from bellyband_daemon.events import Priority
from bellyband_daemon.sounder.escalation import escalate
from bellyband_daemon.sounder.faults import Faults
from bellyband_daemon.sounder.programs import run_program
from bellyband_daemon.sounder.relay import drive_relay
from bellyband_daemon.sounder.speaker import Speaker
from tests.support.mosquitto import until


@contextlib.asynccontextmanager
async def running(job):
    async with asyncio.TaskGroup() as group:
        task = group.create_task(job)
        yield
        task.cancel()


@pytest.mark.parametrize(
    ("priority", "gaps_s", "pulse_s", "pitch_hz", "peak"),
    [
        ("high", [0.2, 0.2, 0.4, 0.2, 0.8, 0.2, 0.2, 0.4, 0.2], 0.13, 880, 0.95),
        ("medium", [0.35, 0.35], 0.2, 587, 0.67),
        ("low", [0.4], 0.22, 440, 0.47),
    ],
)
async def test_what_alsa_is_given(tape, priority, gaps_s, pulse_s, pitch_hz, peak):
    await Speaker(SounderConfig(device="tape", volume=0.5)).play(Priority(priority))
    starts_s, lengths_s, pitches_hz, peaks = np.transpose(tape.pulses())
    assert np.diff(starts_s) == pytest.approx(gaps_s, abs=0.002)
    assert lengths_s == pytest.approx(pulse_s, abs=0.002)
    assert pitches_hz == pytest.approx(pitch_hz, abs=1)
    assert peaks == pytest.approx(0.5 * peak, abs=0.01)


async def test_a_missing_device_is_an_alarm_before_a_tone_is_needed(tape):
    tape.unplug()
    faults = Faults()
    async with running(Speaker(SounderConfig(device="tape")).run(lambda: None, faults)):
        (alarm,) = await until(faults.unanswered)
        assert "cannot make a sound" in alarm.message
        tape.plug_in()
        await until(lambda: not faults.unanswered())
    assert len(tape.samples()) > 0
    assert not tape.pulses()


async def test_a_program_that_is_missing_or_hangs_is_an_error():
    with pytest.raises(OperationError, match="cannot run no-such-program"):
        await run_program(["no-such-program"], 10)
    with pytest.raises(OperationError, match="did not finish"):
        await run_program(["sleep", "1000"], 0.05)


async def test_a_relay_command_may_leave_a_holder_running(tmp_path):
    await run_program(["sh", "-c", f"sleep 1000 & echo $! > {tmp_path}/pid"], 30)
    os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)  # raises if it was ended


async def test_a_relay_that_cannot_be_held_is_let_go_and_reported(tmp_path):
    config = RelayConfig(
        ok_command=["sh", "-c", "echo line busy >&2; exit 3"],
        alarm_command=["touch", str(tmp_path / "called")],
    )
    faults = Faults()
    async with running(drive_relay(config, lambda: False, faults)):
        await until((tmp_path / "called").exists)
        assert "ok_command failed (line busy)" in faults.unanswered()[0].message


async def test_each_recipient_is_tried_until_it_has_the_message_once(pager, alert):
    pager.broken.add("/doctor")
    config = EscalationConfig(urls_file=pager.urls("/nurse", "/doctor"), attempts=2, retry_s=0.1)
    faults, overdue = Faults(), [alert(label="<b>Cot</b> 1")]
    async with running(escalate(config, lambda: overdue, faults)):
        (alarm,) = await until(faults.unanswered)
        assert (alarm.kind, alarm.priority) == ("escalation_failed", "high")
        assert "line 3 of urls" in alarm.message
        assert len(pager.refused) >= 2
        pager.broken.clear()
        await until(lambda: len(pager.received) == 2 and not faults.unanswered()[0].active)
    assert sorted(path for path, _ in pager.received) == ["/doctor", "/nurse"]
    assert pager.received[0][1]["message"] == "Apnea, <b>Cot</b> 1, box. No breath."


@pytest.mark.parametrize(
    ("urls", "cause"),
    [(None, "No such file"), ("# none", "1 to 16"), ("pigeon://hunter2", "does not accept")],
)
async def test_bad_urls_are_an_alarm_at_once_and_stay_secret(tmp_path, pager, urls, cause):
    if urls:
        (tmp_path / "urls").write_text(urls)
    faults = Faults()
    async with running(escalate(EscalationConfig(urls_file=tmp_path / "urls"), tuple, faults)):
        (alarm,) = await until(faults.unanswered)
    assert cause in alarm.message
    assert "hunter2" not in alarm.message
