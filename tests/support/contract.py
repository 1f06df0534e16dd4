"""Checks received messages against the published AsyncAPI document, not against our models."""

import json
import re
from datetime import datetime, timedelta
from pathlib import Path

from jsonschema import Draft7Validator

DOCUMENT = json.loads((Path(__file__).parents[2] / "docs" / "asyncapi.json").read_text())


def _channel_of(topic):
    (name,) = (
        name
        for name, channel in DOCUMENT["channels"].items()
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", channel["address"]), topic)
    )
    return name


def check_contract(messages):
    """Returns the names of the channels that were seen."""
    seen = set()
    for message in messages:
        name = _channel_of(message.topic)
        binding = DOCUMENT["operations"][name]["bindings"]["mqtt"]
        assert message.qos == binding["qos"], message
        assert binding["retain"] or not message.retain, message
        if message.payload is None:
            assert binding["retain"], message
            continue
        (kind,) = DOCUMENT["channels"][name]["messages"]
        components = DOCUMENT["components"]
        schema = {**components["messages"][kind]["payload"], "components": components}
        Draft7Validator(schema).validate(message.payload)
        assert datetime.fromisoformat(message.payload["time"]).utcoffset() == timedelta(0)
        seen.add(name)
    return seen
