import asyncio
from datetime import UTC, datetime
from pathlib import Path

import pytest

from bellyband_daemon.cli.aim import _show
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.installer.aim import Screen
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.tag_payloads import AimedLink, AimPayload
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate
from tests.support.box import BOX, box_settings, running
from tests.support.mosquitto import Mosquitto, until, write_passwords

SHIPPED_ACL = Path(__file__).parents[2] / "config/mosquitto/bellyband.acl"


async def test_aiming_goes_through_the_daemon_under_the_shipped_acl(tmp_path, capsys):
    baby, printed = presets.patient("calm", 1, 100), []
    passwords = write_passwords(tmp_path / "passwords", {BOX: "right", "nurse": "right"})
    (secret := tmp_path / "secret").write_text("right")
    with Mosquitto(tmp_path, f"password_file {passwords}\nacl_file {SHIPPED_ACL}") as mosquitto:
        nurse, box = (
            Broker(mosquitto.config(username=name, password_file=secret)) for name in ("nurse", BOX)
        )
        account = {"username": BOX, "password_file": str(secret)}
        async with (
            Emulator(simulate(baby)) as reader,
            running(box_settings(tmp_path, mosquitto.port, [reader], [baby], mqtt=account)),
        ):
            await until(lambda: (reader.play_time_s or 0) > 1, "the daemon")
            aiming = asyncio.create_task(_show(nurse, None, None, None, None))
            no_box, no_reader, no_right = await asyncio.gather(
                _show(nurse, "other", None, None, 20),
                _show(nurse, None, "r9", None, 20),
                _show(box, BOX, None, None, 20),
                return_exceptions=True,
            )
            await until(
                lambda: printed.append(capsys.readouterr().out) or "bed-1 band" in printed[-1]
            )
            aiming.cancel()
            await asyncio.wait([aiming])
    assert reader.connections == 1
    assert f"{baby.reference}  bed-1 reference" in printed[-1]
    assert (type(no_box), type(no_reader)) == (OperationError, UserError)
    assert "box other is not online" in str(no_box)
    assert "--reader, from: r1" in str(no_reader)
    assert "give the ward view's config" in str(no_right)


@pytest.fixture
def report():
    link = AimedLink(
        **{"epc": "abcd", "antenna": 2, "patient": None, "is_reference": False, "grade": "good"},
        **{"reads_per_s": 44.5, "rssi_dbm": None, "breath_to_noise": 6.2, "rate_bpm": 41},
        **{"breathing": True, "verdict": "fine\x1b[2J", "sample_rate_hz": 10},
        samples=(-9, -0.5, 0.2, 0.9, 9),
    )
    return AimPayload(time=datetime.now(UTC), reader="r1", t=1, links=(link,))


def test_the_screen_shows_figures_verdict_and_a_scrolling_waveform(report):
    screen = Screen()
    for _ in range(30):
        _, figures, verdict, wave = screen.draw(report).splitlines()
    assert figures.split() == ["abcd", "2", "44.5", "-", "6.2", "41.0"]
    assert verdict.startswith("  GOOD: fine")
    assert verdict.isprintable()
    assert wave.strip() == "▁▃▅▇█" * 14


def test_old_figures_are_never_left_on_the_screen(report):
    screen = Screen()
    screen.draw(report)
    assert screen.draw(None).startswith("No figures")
    assert screen.draw(report.model_copy(update={"links": ()})).startswith("No tag is read")
