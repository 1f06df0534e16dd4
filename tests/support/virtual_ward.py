"""The ward view's server without its I/O: messages in, view out, on a clock that a test moves."""

import json
from datetime import UTC, datetime, timedelta

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.dashboard.view import ward_view
from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.watch.messages import parse
from bellyband_daemon.watch.moment import Moment


class VirtualWard:
    def __init__(self, now=None, **settings):
        self.now = now or Moment(1000.0, datetime(2030, 1, 1, tzinfo=UTC))
        self.ward = Ward(DashboardConfig(**settings), self.now)
        self.board = self.ward.board
        self.board.broker_fault = None

    def wait(self, seconds):
        self.now = Moment(self.now.monotonic_s + seconds, self.now.utc + timedelta(seconds=seconds))

    def send(self, topic, body, retained=False, age_s=0):
        if isinstance(body, dict):
            stamp = (self.now.utc - timedelta(seconds=age_s)).isoformat()
            body = json.dumps(body | {"time": stamp}).encode()
        self.ward.apply(parse(f"bellyband/{topic}", body, retained), self.now)

    def run(self, seconds, *messages, **how):
        for _ in range(round(seconds / 0.5)):
            self.wait(0.5)
            for topic, body in messages:
                self.send(topic, body, **how)

    def ago(self, seconds):
        return (self.now.utc - timedelta(seconds=seconds)).isoformat()

    def view(self):
        return json.loads(json.dumps(ward_view(self.ward, self.now), allow_nan=False))

    def tiles(self):
        return [(tile["rate_bpm"], tile["words"]) for tile in self.view()["tiles"]]

    def alarms(self, part="alarms"):
        return [alarm["title"] for alarm in self.view()[part]]
