import json
import subprocess
import sys
from contextlib import contextmanager
from datetime import datetime

from bellyband_daemon.recordings import open_recording
from tests.support.box import DaemonProcess, ask, box_settings, request
from tests.support.contract import check_contract
from tests.support.mosquitto import free_port, until

PATIENT = {
    "id": "bed-1",
    "band": "00e200600322f10741000000",
    "reference": "00e200600322f041ef000000",
    "apnea_seconds": 10,
}
SKIPPED_S, PAUSE_S, RESUME_S = 38.0, 22.5, 85.8


def write_excerpt(shared, path):
    """Of a clear recording: what a faint one shows depends on where the wall clock's ticks fall."""
    with path.open("w") as file:
        file.write("time_s,epc,rssi,phase_rad,channel\n")
        for read in open_recording(shared / "recordings/mannequin/30_0_30_0_1min_3tag.csv"):
            if (t_s := read.t_s - SKIPPED_S) >= 0:
                file.write(
                    f"{t_s:.6f},{read.epc},{read.rssi_dbm},{read.phase_rad},{read.channel}\n"
                )


@contextmanager
def printing_to(path, *command):
    with path.open("w") as output, subprocess.Popen(map(str, command), stdout=output) as process:
        try:
            yield
        finally:
            process.kill()


async def test_a_real_apnea_from_llrp_to_mosquitto_sub(shared, tmp_path, broker, subscriber):
    """The mannequin breathes at 30 BPM, but for a pause from `PAUSE_S` to `RESUME_S`."""
    write_excerpt(shared, recording := tmp_path / "excerpt.csv")
    port, emulated, printed = free_port(), tmp_path / "emulate.txt", tmp_path / "sub.txt"
    settings = box_settings(tmp_path, broker.port)
    settings |= {"readers": [{"id": "r1", "port": port}], "patients": [PATIENT]}
    bellyband = (sys.executable, "-m", "bellyband_daemon")
    with (
        printing_to(emulated, *bellyband, "emulate", recording, "--port", port),
        printing_to(printed, "mosquitto_sub", "-v", "-L", f"mqtt://127.0.0.1:{broker.port}/#"),
    ):
        await until(lambda: "Listening" in emulated.read_text(), "the emulator")
        with DaemonProcess(tmp_path, settings) as daemon:
            latched = await subscriber.wait("alarms/apnea", patience_s=115, latched=True)
            await until(lambda: '"latched":true' in printed.read_text(), "mosquitto_sub")
            check_what_was_printed(printed, daemon)

            daemon.kill()
            await subscriber.wait("status", online=False)
            since = len(subscriber.messages)
            daemon.start()
            assert await subscriber.wait("alarms/apnea", since) == latched
            assert (await ask(subscriber, "acknowledge", request(id=latched["id"])))["ok"]
            ended = await subscriber.wait(
                "alarms/apnea", id=latched["id"], latched=False, active=False
            )
            assert ended["acknowledged_by"] == "nurse"
    assert {"rate", "waveform", "breath", "patient_alarm"} <= check_contract(subscriber.messages)


def check_what_was_printed(printed, daemon):
    (online,) = (entry for entry in daemon.log() if entry["event"] == "reader online")
    began = datetime.fromisoformat(online["timestamp"])
    lines = [line.split(" ", 1) for line in printed.read_text().split("\n")[:-1]]

    def timeline(topic):
        payloads = [json.loads(body) for name, body in lines if name == f"bellyband/box/{topic}"]
        return [((datetime.fromisoformat(p["time"]) - began).total_seconds(), p) for p in payloads]

    before = [p["rate_bpm"] for t_s, p in timeline("patients/bed-1/rate") if t_s < PAUSE_S]
    shown = [rate_bpm for rate_bpm in before if rate_bpm is not None]
    assert shown
    assert all(abs(rate_bpm - 30) <= 3 for rate_bpm in shown)
    (raised_s, raised), (ended_s, ended) = timeline("patients/bed-1/alarms/apnea")
    assert raised["active"]
    assert 7 <= raised_s - PAUSE_S <= 14
    assert (ended["id"], ended["active"]) == (raised["id"], False)
    assert ended_s > RESUME_S - 0.5
