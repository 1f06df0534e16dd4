"""Scenes of a running box. Each leaves it well, and returns what it measured or raises `Failed`."""

import contextlib
import time

from benchmarks.real_systemd.box import BOX, CONFIG, SERVICES
from benchmarks.real_systemd.container import expect, until

_PASSWORD = f"/etc/bellyband/{BOX}-password"
_CRASHES = 20  # systemd's own limit is 5 in 10 s


def _signal(box, name, unit="bellyband"):
    box.sh(f"systemctl kill --kill-whom=main --signal={name} {unit}")


@contextlib.contextmanager
def _config_edited(box, command):
    box.sh(f"cp {CONFIG} /run/good.toml; {command}")
    try:
        yield
    finally:
        box.sh(f"cat /run/good.toml > {CONFIG}")


def _expect_an_apnea(box):
    since = box.mark()
    box.play("apnea")
    alarm = box.hear("alarms/apnea", since, active=True)
    until(box.sounder_calls, "the sounder to call the nurse", 10)
    box.sh("rm -f /run/relay/sounded")
    until(lambda: box.container.succeeds("test -e /run/relay/sounded"), "a sound", 15)
    box.play("calm")
    box.hear("alarms/apnea", since, active=False)
    box.request("acknowledge", id=alarm["id"])


def boot(box):
    """Everything starts at boot, and the patient is still admitted"""
    box.container.shut_down()
    began = time.monotonic()
    box.reboot()
    box.hear("/status", online=True)
    heartbeat_s = time.monotonic() - began
    box.hear_a_rate()
    rate_s = time.monotonic() - began
    until(box.page_answers, "the ward view")
    expect(set(box.show(SERVICES, "NRestarts").split()) == {"0"}, "each to start at the first try")
    expect(not box.heard("alarms/crash_loop", 0, active=True), "a shutdown not to be a crash")
    return f"a heartbeat after {heartbeat_s:.0f} s, a rate after {rate_s:.0f} s"


def good_reload(box):
    """A reload takes a good config, and the patient misses no tick"""
    pids, since = box.pids(), box.mark()
    with _config_edited(box, f"""printf '\\n[[beds]]\\nid = "bed-9"\\n' >> {CONFIG}"""):
        box.sh("systemctl reload bellyband")
        box.hear("/status", since, where=lambda s: "bed-9" in [bed["id"] for bed in s["beds"]])
    box.sh("systemctl reload bellyband")
    health = box.hear("/status", online=True)["health"]
    expect(box.pids() == pids, "the same processes")
    ticks_s = [rate["t"] for rate in box.heard("bed-1/rate", since)]
    missing = round((ticks_s[-1] - ticks_s[0]) * 2) + 1 - len(ticks_s)
    expect(not missing, f"every reading, not {missing} missing: {health}")
    return f"{len(ticks_s)} readings in a row"


def bad_reload(box):
    """A reload with a typo, or a config cut short, fails and raises an alarm; monitoring goes on"""
    pids = box.pids()
    for mistake in ("s/^tx_power_dbm/tx_powr_dbm/", r"/^\[\[beds/,$d"):
        since = box.mark()
        with _config_edited(box, f"sed -i '{mistake}' {CONFIG}"):
            expect(box.attempt("systemctl reload bellyband")[0], "`systemctl reload` to fail")
            box.hear("alarms/config_fault", since, active=True)
            box.hear_a_rate()
        box.sh("systemctl reload bellyband")
        box.hear("alarms/config_fault", since, active=False)
    expect(box.pids() == pids, "the same processes")
    return "config_fault, which a good reload ends"


def bad_start(box):
    """A boot with a bad config uses the last good one, and raises an alarm"""
    good = box.sh(f"cat {CONFIG}")
    box.put(CONFIG, good.replace("[box]", "[box"))
    try:
        box.reboot()
        box.hear("alarms/config_fault", 0, active=True)
        box.hear_a_rate()
    finally:
        box.put(CONFIG, good)
    since = box.mark()
    box.sh("systemctl reload bellyband")
    box.hear("alarms/config_fault", since, active=False)
    return "config_fault, with rates"


def credential(box):
    """A password that only root can read, through LoadCredential, outlasts a reload"""
    drop_in = "/etc/systemd/system/bellyband.service.d/password.conf"
    box.put(drop_in, f"[Service]\nLoadCredential={BOX}-password:{_PASSWORD}")
    try:
        box.sh(f"chmod 600 {_PASSWORD}; systemctl daemon-reload; systemctl restart bellyband")
        expect(box.attempt(f"runuser -u bellyband cat {_PASSWORD}")[0], "a file for root alone")
        box.hear_a_rate()
        since = box.mark()
        box.sh("systemctl reload bellyband; systemctl restart mosquitto")
        box.hear_a_rate()
        expect(not box.heard("alarms/config_fault", since, active=True), "the reload to be taken")
    finally:
        box.sh(f"chmod 640 {_PASSWORD}; rm {drop_in}; systemctl daemon-reload")
    box.sh("systemctl restart bellyband")
    return "it logs in again after the reload"


def watchdog(box):
    """The watchdog kills a frozen daemon, and the sounder calls meanwhile"""
    until(lambda: box.sounder_calls() is False, "a quiet sounder")
    old, since, began = box.hear("/status", online=True), box.mark(), time.monotonic()
    _signal(box, "STOP")
    until(box.sounder_calls, "the sounder to call the nurse")
    called_s = time.monotonic() - began
    box.hear("/status", since, online=True, where=lambda s: s["instance"] != old["instance"])
    back_s = time.monotonic() - began
    expect("Watchdog timeout" in box.sh("journalctl -b -u bellyband"), "the watchdog in the log")
    expect(box.heard("/status", since, online=False), "the last will")
    return f"the nurse is called after {called_s:.1f} s, and it is back after {back_s:.1f} s"


def frozen_sounder(box):
    """The watchdog kills a frozen sounder, and its relay calls the nurse"""
    until(lambda: box.sounder_calls() is False, "a quiet sounder")
    pid, began = box.pids("bellyband-sounder"), time.monotonic()
    _signal(box, "STOP", "bellyband-sounder")
    until(box.sounder_calls, "the relay to call the nurse")
    called_s = time.monotonic() - began
    until(lambda: box.pids("bellyband-sounder") not in (pid, ["0"]), "a new sounder")
    until(lambda: box.sounder_calls() is False, "a quiet sounder")
    return f"the nurse is called after {called_s:.1f} s"


def crash_loop(box):
    """systemd never gives up on a daemon or a broker that keeps dying, and the ward is told"""
    since, began = box.mark(), time.monotonic()
    for _ in range(2):  # these two live long enough to know that they ran
        box.hear("/status", online=True)
        _signal(box, "KILL")
        time.sleep(1)
    for _ in range(_CRASHES):
        for unit in ("bellyband", "mosquitto"):
            until(lambda u=unit: box.pids(u) != ["0"], f"{unit} to be started again", 15)
            _signal(box, "KILL", unit)
    took_s = time.monotonic() - began
    box.hear("alarms/crash_loop", since, active=True)
    box.hear_a_rate()
    return f"{_CRASHES + 2} kills in {took_s:.0f} s, then crash_loop"


def dead_at_boot(box):
    """The sounder starts and calls the nurse on a box where neither daemon nor broker can start"""
    drop_in = "/etc/systemd/system/bellyband.service.d/broken.conf"
    typo = "/etc/mosquitto/conf.d/typo.conf"
    box.put(drop_in, "[Service]\nExecStart=\nExecStart=/bin/sh -c 'sleep 2; exit 1'")
    box.put(typo, "lisener 1")
    try:
        box.container.shut_down()
        began = time.monotonic()
        box.reboot()
        until(lambda: box.container.succeeds("test -e /run/relay/sounded"), "a sound")
        until(box.sounder_calls, "the sounder to call the nurse")
        took_s = time.monotonic() - began
    finally:
        box.sh(f"rm {drop_in} {typo}; systemctl daemon-reload")
    box.hear_a_rate()
    return f"it sounds {took_s:.0f} s after power-on; both start by themselves once mended"


def damaged_broker(box):
    """A broker whose database was cut short starts all the same"""
    database = "/var/lib/mosquitto/mosquitto.db"
    box.sh(f"systemctl stop mosquitto; truncate --size=-40 {database}")
    box.attempt("systemctl start mosquitto")
    box.hear_a_rate()
    box.sh(f"test -s {database}.damaged")
    return "the file is set aside"


def _works_without_a_disk(box):
    box.hear_a_rate()
    _expect_an_apnea(box)
    box.hear("/status", where=lambda s: "journal_fault" in [a["kind"] for a in s["alarms"]])
    until(box.page_answers, "the ward view")


def full_disk(box):
    """With no block left on its only disk, it alarms, also after a reboot"""
    box.container.fill_disk()
    try:
        _works_without_a_disk(box)
        box.reboot()
        box.container.fill_disk()
        box.sh(f"systemctl restart mosquitto {SERVICES}")
        _works_without_a_disk(box)
    finally:
        since = box.mark()
        box.sh("rm -rf /filler")
    box.hear("alarms/journal_fault", since, active=False)
    return "journal_fault and the apnea; it mends when there is room"


def read_only_disk(box):
    """On a disk that fails and turns read-only, it alarms, also after a restart and a reboot"""
    try:
        box.container.fail_disk()
        _works_without_a_disk(box)
        box.sh(f"systemctl restart mosquitto {SERVICES}")
        box.hear_a_rate()
        box.reboot(read_only=True)
        _works_without_a_disk(box)
    finally:
        box.reboot()
    box.hear_a_rate()
    return "journal_fault and the apnea"
