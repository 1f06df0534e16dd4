"""A daemon to test or measure: in this process, or as `bellyband run` in one of its own."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import uuid
from datetime import UTC, datetime
from pathlib import Path

from bellyband_daemon.config.root import Config
from bellyband_daemon.service import run_service
from tests.support.mosquitto import PATIENCE_S, until

BOX = "box"


def box_settings(folder, broker_port, emulators=(), scenarios=(), **sections):
    """Readers are r1, r2... and patients bed-1, bed-2..., with a 10 s apnea delay."""
    return {
        "box": {"id": BOX, "state_dir": str(Path(folder, "state"))},
        "mqtt": {"port": broker_port, **sections.pop("mqtt", {})},
        "readers": [{"id": f"r{n}", "port": e.port} for n, e in enumerate(emulators, 1)],
        "patients": [patient_settings(n, scenario) for n, scenario in enumerate(scenarios, 1)],
        **sections,
    }


def patient_settings(bed, scenario):
    reference = {"reference": scenario.reference} if scenario.reference else {}
    return {"id": f"bed-{bed}", "band": scenario.band, "apnea_seconds": 10, **reference}


def write_config(path, settings):
    lines = []
    for name, content in settings.items():
        many = isinstance(content, list)
        for table in content if many else [content]:
            lines.append(f"[[{name}]]" if many else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    Path(path).write_text("\n".join(lines) + "\n")


def request(**fields):
    now = datetime.now(UTC).isoformat()
    return {"schema": 1, "time": now, "transaction": uuid.uuid4().hex, "by": "nurse", **fields}


async def ask(subscriber, command, body, retain=False):
    """Send a request and return its response."""
    since = len(subscriber.messages)
    subscriber.publish(f"bellyband/{BOX}/request/{command}", body, retain)
    return await subscriber.wait(f"response/{command}", since, transaction=body["transaction"])


@contextlib.asynccontextmanager
async def running(settings):
    """The daemon as a task of this process."""
    task = asyncio.create_task(run_service(Config.model_validate(settings)))
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


class DaemonProcess:
    """`module` may be a wrapper that takes the same arguments as `bellyband`."""

    def __init__(self, folder, settings, environment=(), module="bellyband_daemon"):
        self.config_path = Path(folder, "bellyband.toml")
        self.log_path = Path(folder, "daemon.log")
        self.process = None
        self._command = [sys.executable, "-m", module, "run", "-c", str(self.config_path)]
        self._environment = os.environ | dict(environment)
        write_config(self.config_path, settings)

    def start(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self._command, stderr=log, env=self._environment)

    def reload(self, settings):
        write_config(self.config_path, settings)
        self.process.send_signal(signal.SIGHUP)

    async def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        await until(lambda: self.process.poll() is not None, "the daemon to exit")
        return self.process.returncode

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE_S)

    def log(self):
        """Its entries. A line that is not JSON, such as a bare traceback, is an error."""
        return [json.loads(line) for line in self.log_path.read_text().split("\n")[:-1]]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
