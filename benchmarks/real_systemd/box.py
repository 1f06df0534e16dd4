"""A box in a container, with an emulated reader, and what a subscriber to its broker hears."""

import json
import re
import threading
import time

from benchmarks.real_systemd.container import PATIENCE_S, expect, until
from benchmarks.real_systemd.image import PROJECT

BOX = "nicu-1"
BAND = "a1a1a1a1a1a1a1a1a1a10001"
CONFIG = "/etc/bellyband/bellyband.toml"
SERVICES = "bellyband bellyband-dashboard bellyband-sounder"
# It stands in for hardware, so it has no sandbox that a failing disk could break.
_READER_UNIT = """[Service]
Environment=PRESET=calm
EnvironmentFile=-/run/reader
ExecStart=/opt/bellyband/bin/bellyband emulate --preset $PRESET
[Install]
WantedBy=multi-user.target
"""


def commands_in(page):
    """The shell blocks of a page of the manual."""
    return re.findall(r"^ *```sh\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)


def command_with(*words):
    """The manual's block that has all these, on whichever page."""
    blocks = (block for page in sorted(PROJECT.glob("docs/**/*.md")) for block in commands_in(page))
    found = next((block for block in blocks if all(word in block for word in words)), None)
    expect(found, f"a command in the manual with {words}")
    return found


def _login(account):
    return f'-h 127.0.0.1 -u {account} -P "$(cat /etc/bellyband/{account}-password)"'


class Box:
    def __init__(self, container):
        self.container = container
        self.sh, self.attempt, self.show = container.sh, container.attempt, container.show
        self._heard = []

    def put(self, path, text):
        self.sh(f"mkdir -p $(dirname {path}); cat > {path} <<'END'\n{text}\nEND")

    def attach_reader(self):
        self.put("/etc/systemd/system/reader.service", _READER_UNIT)
        self.sh("systemctl enable --now reader")
        until(lambda: self.container.succeeds(": < /dev/tcp/127.0.0.1/5084"), "the reader")

    def play(self, preset):
        """Starts the reader afresh. The preset `apnea` has its first after 25 s."""
        self.sh(f"echo PRESET={preset} > /run/reader; systemctl restart reader")

    def listen(self):
        """From now on, and across restarts of the broker. It ends with the container."""
        self._heard = heard = []
        watch = f"mosquitto_sub {_login('viewer')} -t 'bellyband/#' -F '%r %t %p'"
        process = self.container.start(f"until {watch}; do sleep 0.2; done")

        def collect():
            for line in process.stdout:
                if found := re.fullmatch(r"([01]) (\S+) (\{.*\})\n", line):
                    heard.append((found[1] == "1", found[2], json.loads(found[3])))
            process.wait()

        threading.Thread(target=collect, daemon=True).start()

    def reboot(self, read_only=False):
        self.container.reboot(read_only)
        self.listen()

    def mark(self):
        return len(self._heard)

    def heard(self, topic_end, since, where=lambda _: True, **fields):
        """Retained messages count only for alarms, as a retained heartbeat proves nothing."""
        return [
            payload
            for is_retained, topic, payload in self._heard[since:]
            if topic.endswith(topic_end)
            and (not is_retained or "alarms/" in topic)
            and fields.items() <= payload.items()
            and where(payload)
        ]

    def hear(self, topic_end, since=None, where=lambda _: True, patience_s=PATIENCE_S, **fields):
        since = self.mark() if since is None else since
        what = f"a message on {topic_end} with {fields}"
        return until(lambda: self.heard(topic_end, since, where, **fields), what, patience_s)[0]

    def hear_a_rate(self):
        return self.hear("bed-1/rate", where=lambda rate: rate["rate_bpm"] is not None)

    def request(self, command, **fields):
        since, transaction = self.mark(), str(time.time_ns())
        now = time.strftime("%FT%TZ", time.gmtime())
        body = json.dumps({"time": now, "transaction": transaction, "by": "Rehearsal", **fields})
        topic = f"bellyband/{BOX}/request/{command}"
        self.sh(f"mosquitto_pub {_login('nurse')} -q 1 -t {topic} -m '{body}'")
        return self.hear(f"response/{command}", since, transaction=transaction)

    def pids(self, services=f"{SERVICES} mosquitto"):
        return self.show(services, "MainPID").split()

    def page_answers(self):
        get = "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/', timeout=5)"
        return self.container.succeeds(f'python3 -c "{get}"')

    def sounder_calls(self):
        """Whether the sounder's relay is calling the nurse. None before it has said."""
        status, state = self.attempt("cat /run/relay/state")
        return None if status or not state else state == "call"
