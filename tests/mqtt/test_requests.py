import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellyband_daemon.events import CommandResult, Scope
from bellyband_daemon.monitor.commands import Action, Command
from bellyband_daemon.mqtt.payloads import REQUESTS
from bellyband_daemon.mqtt.requests import Incoming, RequestHandler
from bellyband_daemon.mqtt.topics import request_message

NOW = datetime(2030, 1, 1, tzinfo=UTC)
GOOD = {"schema": 1, "time": NOW.isoformat(), "transaction": "t1", "by": "Ann", "patient": "bed-1"}


class Desk:
    """A handler that notes what reaches the ward."""

    def __init__(self):
        self.executed, self._results = [], {}
        self._handler = RequestHandler(self._execute, self._results.get, 30, watch=None)

    def _execute(self, command):
        self.executed.append(command)
        result = CommandResult(
            0, 1, command.transaction, command.action, command.by, Scope.PATIENT, "bed-1", True, ""
        )
        return self._results.setdefault(command.transaction, result)

    def send(self, body, command="pause", retained=False, now=NOW):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        return self._handler.answer(Incoming(command, body, retained), now, 0.0)


def test_a_request_is_carried_out_once_however_often_it_comes():
    desk, body = Desk(), GOOD | {"duration_s": 60}
    responses = [desk.send(body, now=NOW + timedelta(seconds=s)) for s in (0, 1, 1000)]
    assert desk.executed == [Command(Action.PAUSE, "Ann", "t1", subject="bed-1", seconds=60)]
    assert [(r.ok, r.repeated) for r in responses] == [(True, False), (True, True), (True, True)]


@pytest.mark.parametrize(("command", "change"), [("standby", {}), ("pause", {"patient": "bed-2"})])
def test_a_reused_transaction_does_not_pass_for_done(command, change):
    desk = Desk()
    desk.send(GOOD)
    assert not desk.send(GOOD | change, command).ok
    assert len(desk.executed) == 1


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"time": "2029-12-31T23:59:29Z"}, "expired"),
        ({"time": "2030-01-01T00:00:31Z"}, "expired"),
        ({"time": "2030-01-01T00:00:00"}, "malformed"),
        ({"time": "0001-01-01T00:00:00+23:00"}, "malformed"),
        ({"schema": 2}, "malformed"),
        ({"by": ""}, "malformed"),
        ({"by": "Ann\n"}, "malformed"),
        ({"by": "\x1b[2J"}, "malformed"),
        ({"duration_s": True}, "malformed"),
        ({"duration_s": "60"}, "malformed"),
        ({"duration_s": -1}, "malformed"),
        ({"duration_s": float("inf")}, "malformed"),
        ({"duration": 5}, "malformed"),
    ],
)
def test_a_bad_request_is_answered_and_nothing_else(change, error):
    desk = Desk()
    response = desk.send(GOOD | change)
    assert (response.ok, response.error, response.transaction) == (False, error, "t1")
    assert not desk.executed


def test_any_time_zone_will_do():
    assert Desk().send(GOOD | {"time": "2030-01-01T05:30:10+05:30"}).ok


def test_retained_unknown_and_oversized_requests():
    desk = Desk()
    assert desk.send(GOOD, retained=True).error == "retained"
    assert desk.send(GOOD, "reboot").error == "unknown_command"
    assert desk.send(json.dumps(GOOD).encode() + b" " * 5000).error == "malformed"
    assert desk.send(b"") is None
    assert not desk.executed


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)
CHANGES = st.dictionaries(
    st.sampled_from([*GOOD, "duration_s", "id"]) | st.text(), VALUES, max_size=2
)
SPLICED = st.builds(
    lambda at, junk, whole=json.dumps(GOOD).encode(): whole[:at] + junk + whole[at + len(junk) :],  # noqa: B008
    st.integers(0, 110),
    st.binary(min_size=1, max_size=3),
)


@settings(max_examples=600)
@given(
    st.sampled_from(list(REQUESTS)) | st.text(),
    st.binary() | SPLICED | VALUES | CHANGES.map(lambda change: GOOD | change),
    st.booleans(),
)
def test_fuzzed_requests_never_raise_and_only_sound_ones_act(command, body, retained):
    desk = Desk()
    response = desk.send(body, command, retained)
    assert len(desk.executed) == bool(response and response.ok)
    if response:
        assert len(response.model_dump_json()) < 2000
        assert response.message.isprintable()
    for done in desk.executed:
        sent = json.loads(body) if isinstance(body, bytes) else body
        assert not retained
        assert (done.action, done.by, done.subject) == (command, sent["by"], sent["patient"])
        assert abs(datetime.fromisoformat(sent["time"]) - NOW) <= timedelta(seconds=30)


@pytest.mark.parametrize("given", [{}, {"reference": None}])
def test_a_request_on_the_wire_has_only_what_was_given(given):
    body = GOOD | {"time": "2030-01-01T00:00:00.000Z", "band": "aa01"} | given
    desk, sent = Desk(), request_message("box", REQUESTS["change_band"](**body)).encode()
    assert json.loads(sent) == body
    desk.send(sent, "change_band")
    assert desk.executed[0].settings == {"band": "aa01"} | given
