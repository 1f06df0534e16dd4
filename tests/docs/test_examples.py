"""The manual's examples, run as written but for ports and folders.

Those that need root and systemd are run by `benchmarks.real_systemd`.
"""

import asyncio
import contextlib
import csv
import json
import shlex
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate_ward
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.box import box_settings, running, write_config
from tests.support.ecg import make_ecg
from tests.support.exports import plain, reads_of
from tests.support.manual import example
from tests.support.mosquitto import PATIENCE_S, Mosquitto, Subscriber
from tests.support.site import Site, password

RATE_BPM = 24


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def recordings():
    text = plain(reads_of(Scenario(45, ((0, RATE_BPM),), reads_per_s=30)))
    Path("study").mkdir()
    for name in ("reads.csv", "study/a.csv", "study/b.csv"):
        Path(name).write_text(text)


def run_commands(block):
    """In this process, which spares each command its start-up."""
    for line in block.splitlines():
        command, _, output = line.partition(" > ")
        program, *words = shlex.split(command, comments=True)
        assert program == "bellyband"
        words = [str(it) for word in words for it in (Path().glob(word) if "*" in word else [word])]
        with contextlib.ExitStack() as stack:
            if output:
                file = stack.enter_context(Path(output).open("w"))
                stack.enter_context(contextlib.redirect_stdout(file))
            assert main(words) == 0, line


def shell(script):
    done = subprocess.run(
        ["bash", "-ec", script], stdout=subprocess.PIPE, text=True, check=True, timeout=PATIENCE_S
    )
    return done.stdout


def column(name, title):
    rows = csv.DictReader(Path(name).read_text().splitlines())
    return [float(row[title]) for row in rows if row[title]]


def test_a_first_config():
    run_commands(example("docs/installer/configuration.md", "sh"))
    assert presets.patient("apnea").band in Path("bellyband.toml").read_text()


def test_replays(recordings):
    run_commands(example("docs/researcher/recordings.md", "sh"))
    assert np.median(column("rates.csv", "rate_bpm")) == pytest.approx(RATE_BPM, abs=3)
    assert column("study.csv", "median_bpm") == pytest.approx([RATE_BPM] * 2, abs=3)
    assert Path("out.html").stat().st_size > 0 < Path("out.edf").stat().st_size


def test_a_reference_from_an_ecg(recordings, capsys):
    signal, _ = make_ecg(RATE_BPM, heart_bpm=90)
    rows = (f"{index / 250},{value:.4f}\n" for index, value in enumerate(signal))
    Path("ecg.csv").write_text("time_s,ECG\n" + "".join(rows))
    run_commands(example("docs/researcher/ecg.md", "sh"))
    assert np.median(column("reference.csv", "rate_bpm")) == pytest.approx(RATE_BPM, abs=1)
    assert "RMSE" in capsys.readouterr().out


def test_the_certificates_name_the_broker():
    shell(example("docs/installer/security.md", "sh", "openssl"))
    verify = "openssl verify -x509_strict -CAfile ward-ca.crt -verify_ip 127.0.0.1 broker.crt"
    assert "OK" in shell(verify)


async def test_watching_pausing_and_listing_behind_the_shipped_acl(tmp_path, capsys):
    site, patients = Site(tmp_path, ["nicu-1"]), presets.ward(4, duration_s=120)
    for account in ("viewer", "nurse"):
        (tmp_path / f"{account}-password").write_text(password(account))

    async def run(block):
        here = block.replace("/etc/bellyband/", "").replace(" -h ", f" -p {broker.port} -h ")
        return await asyncio.to_thread(shell, here)

    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(site.ward_broker())
        heard = stack.enter_context(Subscriber(broker.port, "#", "viewer", password("viewer")))
        reader = await stack.enter_async_context(Emulator(simulate_ward(patients)))
        settings = box_settings(
            tmp_path, broker.port, [reader], patients, mqtt=site.login("nicu-1")
        )
        settings["box"]["id"] = "nicu-1"
        await stack.enter_async_context(running(settings))
        await heard.wait("bed-1/rate")

        rates = await run(example("docs/installer/install.md", "sh", "mosquitto_sub"))
        assert ["rate_bpm" in json.loads(line) for line in rates.splitlines()] == [True] * 20
        await run(example("docs/dashboard-author.md", "sh"))
        assert (await heard.wait("response/pause"))["ok"]

    write_config("bellyband.toml", settings)
    capsys.readouterr()
    run_commands(example("docs/installer/alarms.md", "sh"))
    assert "Night nurse" in capsys.readouterr().out


async def test_the_smallest_dashboard_hides_an_old_rate(tmp_path):
    page = "docs/dashboard-author.md"
    rate = json.loads(example(page, "json", "rate_bpm"))

    async def until_shown(words, age_s):
        while True:
            sent = datetime.now(UTC) - timedelta(seconds=age_s)
            box.publish("bellyband/a/patients/bed-1/rate", rate | {"time": sent.isoformat()})
            with contextlib.suppress(TimeoutError):
                if words in (await asyncio.wait_for(display.stdout.readline(), 0.5)).decode():
                    return
            assert display.returncode is None

    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as box:
        code = example(page, "python").replace("1883", str(broker.port))
        display = await asyncio.create_subprocess_exec(
            sys.executable, "-uc", code, stdout=subprocess.PIPE
        )
        try:
            async with asyncio.timeout(PATIENCE_S):
                await until_shown(str(rate["rate_bpm"]), age_s=0)
                await until_shown("NO DATA", age_s=60)
        finally:
            with contextlib.suppress(ProcessLookupError):
                display.kill()
            await display.wait()
