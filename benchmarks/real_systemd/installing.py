"""Scenes of `bellyband setup`. Each returns what it measured, or raises `Failed`."""

import time
from datetime import datetime
from itertools import pairwise

from benchmarks.real_systemd.box import BAND, BOX, CONFIG, SERVICES, command_with, commands_in
from benchmarks.real_systemd.container import expect, until
from benchmarks.real_systemd.image import SUPPLIES

_SETUP = "/opt/bellyband/bin/bellyband setup"
_FINGERPRINT = "find /etc -type f -print0 | sort -z | xargs -0 sha256sum | sha256sum"
_ALARMS = f"runuser -u bellyband -- bellyband alarms -c {CONFIG}"
# There is no sound card or relay here, so files note what ALSA is given and how the relay stands.
_RELAY = """
[sounder.relay]
ok_command = ["sh", "-c", "echo hold > /run/relay/state"]
alarm_command = ["sh", "-c", "echo call > /run/relay/state"]
least_priority = "high"
"""
_RELAY_FOLDER = "[Service]\nRuntimeDirectory=relay\nRuntimeDirectoryPreserve=yes"
_SPEAKER = 'pcm.!default { type file; slave.pcm null; file "|/usr/local/bin/speaker" }'
_LISTENER = "#!/bin/sh\n[ $(tr -d '\\0' | wc -c) = 0 ] || touch /run/relay/sounded"


def _timed(box, script):
    began = time.monotonic()
    output = box.sh(script)
    return time.monotonic() - began, output


def _fit_speaker(box):
    box.put("/etc/asound.conf", _SPEAKER)
    box.put("/usr/local/bin/speaker", _LISTENER)
    box.sh("chmod 755 /usr/local/bin/speaker")


def install(box):
    """The manual's own commands, from a wheel, on a bare Debian"""
    program = command_with("python3 -m venv /opt")
    pip_s, _ = _timed(box, f"cd {SUPPLIES}/wheel\n{program}")
    box.attach_reader()
    _fit_speaker(box)
    command = command_with("setup --box").strip()
    before = box.sh(_FINGERPRINT)
    expect("Setup would" in box.sh(f"{command} --dry-run"), "a list of steps")
    expect(box.sh(_FINGERPRINT) == before, "a dry run to change nothing")
    setup_s, said = _timed(box, command)
    expect("5084 answers" in said and "ward view is at" in said, f"all to be found well:\n{said}")
    box.listen()
    box.hear("/status", online=True)
    admitted = time.monotonic()
    response = box.request("admit", patient="bed-1", band=BAND, apnea_seconds=10)
    expect(response["ok"], f"the admission to succeed: {response}")
    box.hear_a_rate()
    rate_s = time.monotonic() - admitted
    box.sh(f"cat >> /etc/bellyband/sounder.toml <<'END'{_RELAY}END")
    box.put("/etc/systemd/system/bellyband-sounder.service.d/relay.conf", _RELAY_FOLDER)
    box.sh("systemctl daemon-reload; systemctl restart bellyband-sounder")
    return f"apt and pip {pip_s:.0f} s, setup {setup_s:.0f} s, admission to a rate {rate_s:.0f} s"


def again(box):
    """Setup again changes no file and restarts nothing"""
    before = box.pids(), box.sh(_FINGERPRINT)
    took_s, said = _timed(box, _SETUP)
    expect(said.startswith("Nothing needs to change"), f"no steps:\n{said}")
    expect((box.pids(), box.sh(_FINGERPRINT)) == before, "the same processes and files")
    return f"{took_s:.0f} s"


def manual(box):
    """The manual's commands work against the installation"""
    box.sh(command_with("--connect", "systemctl stop"))
    expect("rate_bpm" in box.sh(command_with("mosquitto_sub", "-C 20")), "rates")
    since = box.mark()
    box.sh(command_with("request/pause").replace("nicu-3", BOX))
    box.hear("response/pause", since, ok=True)
    box.request("resume", patient="bed-1")
    box.sh(command_with("/opt/bellyband/bin/pip", "[metrics]"))
    box.sh(f"printf '\\n[metrics]\\nenabled = true\\n' >> {CONFIG}; systemctl restart bellyband")
    get = "import urllib.request as r; print(r.urlopen('http://127.0.0.1:9584/metrics').read())"
    until(lambda: "bellyband_ticks_total" in box.attempt(f'python3 -c "{get}"')[1], "metrics")
    box.sh(_ALARMS)
    return "check, mosquitto_sub, mosquitto_pub, an extra with pip, alarms"


def install_the_release(box):
    """The release of 0.1.0 by its own manual, then edited as a site would"""
    released = box.container.supplies / "released/docs/install.md"
    box.sh(f"apt-get update; apt-get install -y procps; cp -r {SUPPLIES}/released /root/")
    for block in commands_in(released):
        if "bellyband scan" in block:  # in place of pasting what it prints
            box.attach_reader()
            patient = f'[[patients]]\nid = "bed-1"\nband = "{BAND}"\napnea_seconds = 10'
            box.sh(f"cat >> {CONFIG} <<'END'\n\n{patient}\nEND")
        elif "mosquitto_sub" not in block:
            box.sh(f"cd /root/released\n{block}")
    box.sh("""
        printf '\\nuser night\\ntopic read bellyband/#\\n' >> /etc/mosquitto/bellyband.acl
        mosquitto_passwd -b /etc/mosquitto/bellyband.passwd night night-word
        sed -i 's/^autosave_interval 10/autosave_interval 5/' /etc/mosquitto/conf.d/broker.conf
        sed -i 's/^Nice=-5/Nice=-7/' /etc/systemd/system/bellyband.service
        systemctl daemon-reload
    """)
    box.listen()
    box.play("apnea")
    box.hear("alarms/apnea", 0, latched=True, patience_s=150)
    box.play("calm")
    box.hear_a_rate()
    return "an apnea is latched"


def upgrade(box):
    """pip, then setup: the edits, passwords, history and latched apnea are all still there"""
    kept = "sha256sum /etc/bellyband/{bellyband.toml,dashboard.toml,{nicu-1,nurse,viewer}-password}"
    before, old_pids = box.sh(kept), box.pids("bellyband bellyband-dashboard")
    apnea = box.heard("alarms/apnea", 0, latched=True)[-1]
    _fit_speaker(box)
    since = box.mark()
    commands = command_with("--force-reinstall").strip()
    took_s, said = _timed(box, f"cd {SUPPLIES}/wheel\n{commands} --sounder")
    expect("your own setting" not in said, f"no conflict:\n{said}")
    expect(box.sh(kept) == before, "the same configs and passwords")
    expect(not set(old_pids) & set(box.pids()), "the new program to be running")
    expect(box.show("bellyband", "Nice") == "-7", "the site's own Nice")
    expect(box.show("bellyband-dashboard", "StateDirectory"), "the ward view's new folder")
    box.sh("grep -qx 'autosave_interval 5' /etc/mosquitto/conf.d/broker.conf")
    box.sh("mosquitto_sub -h 127.0.0.1 -u night -P night-word -t 'bellyband/+/status' -C 1 -W 9")
    box.sh(f"for unit in {SERVICES}; do systemctl is-active $unit; done")
    box.hear_a_rate()
    box.hear("/status", where=lambda status: apnea["id"] in [a["id"] for a in status["alarms"]])
    expect("apnea" in box.sh(_ALARMS).lower(), "the apnea in the history")
    times_s = [
        datetime.fromisoformat(rate["time"]).timestamp() for rate in box.heard("bed-1/rate", since)
    ]
    gap_s = max(later - earlier for earlier, later in pairwise(times_s))
    return f"{took_s:.0f} s, with {gap_s:.1f} s between two readings at most"


def undo(box):
    """Undo leaves no unit or process and keeps the data; setup then brings all back"""
    command = command_with("setup --undo").strip()
    took_s, _ = _timed(box, f"echo yes | script --return --command '{command}' /dev/null")
    expect(not box.attempt("systemctl list-unit-files --no-legend 'bellyband*'")[1], "no unit")
    users = f"{SERVICES} mosquitto".replace(" ", ",")
    expect(box.attempt(f"pgrep -u {users}")[0] == 1, "no process")
    box.sh(f"test -s /var/lib/bellyband/journal.sqlite3 -a -s {CONFIG}")
    back_s, _ = _timed(box, _SETUP)
    box.hear_a_rate()
    expect(box.show("bellyband", "Nice") == "-7", "the site's own Nice")
    expect("apnea" in box.sh(_ALARMS).lower(), "the apnea in the history")
    return f"undo {took_s:.0f} s, and back in {back_s:.0f} s"


def ward(box):
    """A ward's machine is set up, and takes a box's message through the manual's TLS and tunnel"""
    box.sh(f"{_SETUP} --undo --yes; rm -r /etc/bellyband /etc/mosquitto/bellyband.*")
    box.sh("systemd-run --unit=squatter python3 -m http.server --bind 127.0.0.1 -d /mnt 8080")
    until(box.page_answers, "another server on the ward view's port")
    status, said = box.attempt(f"{_SETUP} --ward {BOX}")
    expect(status == 2 and "8080" in said, f"the port to be named:\n{said}")
    box.sh("systemctl stop squatter")
    took_s, _ = _timed(box, f"{_SETUP} --ward {BOX} nicu-2 --sounder")
    expect(box.pids("bellyband") == ["0"], "no daemon")
    certificates = command_with("/CN=ward-ca")
    box.sh(f"cd /root\n{certificates}\n{command_with('conf.d/tls.conf')}")
    box.sh(f"{command_with('stunnel/ward.conf')}\nsystemctl start stunnel@ward")
    box.sh("rm /etc/mosquitto/conf.d/bridge.conf")  # it would lead back to this very broker
    box.listen()
    login = "-u nicu-2 -P $(cat /etc/bellyband/nicu-2-password)"
    send = f"mosquitto_pub -h 127.0.0.1 -p 1884 {login} -r -t bellyband/nicu-2/alarms/a -m {{}}"
    until(lambda: box.container.succeeds(send), "the tunnel")
    box.hear("nicu-2/alarms/a", 0)
    since = box.mark()
    box.sh("sleep 3; systemctl kill --signal=KILL bellyband-sounder")
    box.hear("bellyband/ward/alarms/sounder_lost", since, active=True, acknowledged=False)
    return f"setup {took_s:.0f} s"
