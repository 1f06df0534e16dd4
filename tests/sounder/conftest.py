import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from bellyband_daemon.events import Priority
from bellyband_daemon.watch.alerts import Alert

HZ = 48_000


class Tape:
    """An ALSA device, "tape", that appends what the real aplay gives it to a file."""

    def __init__(self, folder):
        self.path = folder / "tape.raw"
        self.path.touch()
        self.plug_in()

    def plug_in(self):
        self.path.with_name(".asoundrc").write_text(
            f'pcm.tape {{ type file; slave.pcm null; format raw; file "|cat >> {self.path}" }}'
        )

    def unplug(self):
        self.path.with_name(".asoundrc").unlink()

    def samples(self):
        data = self.path.read_bytes()
        return np.frombuffer(data[: len(data) // 2 * 2], "<i2") / 32768

    def pulses(self):
        """The start, length, pitch and peak of each."""
        samples = self.samples()
        loud = np.flatnonzero(samples)
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > HZ / 100) + 1) if len(loud) else []
        waves = [(run[0], samples[run[0] : run[-1] + 1]) for run in runs]
        return [
            (at / HZ, len(wave) / HZ, np.abs(np.fft.rfft(wave, HZ)).argmax(), np.abs(wave).max())
            for at, wave in waves
        ]

    def count(self, pitch_hz):
        return sum(abs(pulse[2] - pitch_hz) < 3 for pulse in self.pulses())


@pytest.fixture
def tape(tmp_path, monkeypatch):
    assert shutil.which("aplay"), "aplay is missing: install it with `apt install alsa-utils`"
    monkeypatch.setenv("HOME", str(tmp_path))
    return Tape(tmp_path)


class PagerHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        refused = self.path in self.server.broken
        (self.server.refused if refused else self.server.received).append((self.path, body))
        self.send_response(500 if refused else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def pager(tmp_path, monkeypatch):
    """A web hook on loopback. `pager.urls("/a")` writes a URL file; paths in `broken` fail."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    with ThreadingHTTPServer(("127.0.0.1", 0), PagerHandler) as server:
        server.received, server.refused, server.broken = [], [], set()

        def urls(*paths):
            lines = [f"json://127.0.0.1:{server.server_port}{path}" for path in paths]
            (tmp_path / "urls").write_text("\n".join(["# on call", *lines]))
            return tmp_path / "urls"

        server.urls = urls
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def alert():
    def alert(key="a", priority="high", **fields):
        usual = {"title": "Apnea", "message": "No breath.", "box": "box", "local": False}
        usual |= {"patient": "bed-1", "label": "Cot 1", "id": key, "kind": "apnea"}
        return Alert(key=key, priority=Priority(priority), **(usual | fields))

    return alert
