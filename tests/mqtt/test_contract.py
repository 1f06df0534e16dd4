import asyncio
import json
from datetime import UTC, datetime

import pytest
from jsonschema import ValidationError

from bellyband_daemon.events import AlarmKind, RateTick, State
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.asyncapi import document
from bellyband_daemon.mqtt.mailbox import Mailbox
from tests.support.contract import DOCUMENT, check_contract
from tests.support.mosquitto import Received


def test_the_document_is_in_step_with_the_models():
    remedy = "run: python -m bellyband_daemon.mqtt.asyncapi > docs/asyncapi.json"
    assert document() == DOCUMENT, remedy


def received_rate(**changes):
    tick = RateTick(1.5, "bed-1", 41.234, State.BREATHING, None, 0.9, {"notch": float("nan")})
    message = topics.event_message("box", tick, datetime(2030, 1, 1, tzinfo=UTC))
    return Received(message.topic, json.loads(message.encode()) | changes, message.qos, False, 0)


def test_a_rate_on_the_wire():
    message = received_rate()
    assert message.topic == "bellyband/box/patients/bed-1/rate"
    expected = {"schema": 1, "time": "2030-01-01T00:00:00.000Z", "t": 1.5, "rate_bpm": 41.23}
    assert expected.items() <= message.payload.items()
    assert check_contract([message]) == {"rate"}


@pytest.mark.parametrize("change", [{"state": "fine"}, {"quality": 2}, {"rate_bpm": "41"}])
def test_the_document_rejects_a_wrong_message(change):
    with pytest.raises(ValidationError):
        check_contract([received_rate(**change)])


@pytest.mark.parametrize("channel", topics.CHANNELS, ids=lambda channel: channel.name)
def test_topics_parse_back_even_with_confusing_ids(channel):
    levels = dict.fromkeys(channel.parameters, "alarms")
    assert topics.parse_topic(channel.topic(**levels)) == (channel, levels)
    assert topics.parse_topic(channel.topic(**levels) + "/more") is None


def test_a_discharge_knows_every_kind_of_alarm():
    assert sorted(sum(topics.ALARM_KINDS.values(), ())) == sorted(AlarmKind)


async def test_a_mailbox_that_nobody_empties_keeps_only_what_is_fresh(monkeypatch):
    monkeypatch.setattr(asyncio.get_running_loop(), "time", lambda: tick / 2)
    mailbox = Mailbox(lifetime_s=1.0)
    for tick in range(1000):
        mailbox.put([tick])
    assert mailbox.dropped == 997
    tick = 1000.4
    assert mailbox.take() == [999]
