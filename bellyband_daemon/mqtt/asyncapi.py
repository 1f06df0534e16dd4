"""The contract as an AsyncAPI document: `python -m bellyband_daemon.mqtt.asyncapi`."""

import inspect
import json
from dataclasses import replace
from typing import Any

from pydantic.json_schema import JsonSchemaMode, models_json_schema

from bellyband_daemon import __version__
from bellyband_daemon.events import AlarmKind
from bellyband_daemon.mqtt.payloads import REQUESTS, Payload, Request
from bellyband_daemon.mqtt.topics import CHANNELS, REQUEST, Channel

Json = dict[str, Any]

_PARAMETERS: Json = {
    "box": {"description": "The box's id."},
    "patient": {"description": "The patient's id."},
    "reader": {"description": "The reader's id."},
    "kind": {"description": "The alarm's kind.", "enum": [kind.value for kind in AlarmKind]},
    "command": {"description": "The command, as in the request's topic."},
}
_DESCRIPTION = (
    "What one Bellyband box sends and receives. An empty retained message on an alarm's topic "
    "removes that alarm, as when a patient is discharged. Subscribers must ignore fields that "
    "they do not know. Research software, not a certified medical device."
)


def document() -> Json:
    channels = _channels()
    models = list(dict.fromkeys(channel.model for channel in channels))
    references, schemas = models_json_schema(
        [(model, _mode(model)) for model in models], ref_template="#/components/schemas/{model}"
    )
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Bellyband", "version": __version__, "description": _DESCRIPTION},
        "defaultContentType": "application/json",
        "servers": {"broker": {"host": "127.0.0.1:1883", "protocol": "mqtt"}},
        "channels": {channel.name: _channel(channel) for channel in channels},
        "operations": {channel.name: _operation(channel) for channel in channels},
        "components": {
            "messages": {
                model.__name__: {
                    "description": inspect.getdoc(model),
                    "payload": references[model, _mode(model)],
                }
                for model in models
            },
            "schemas": schemas["$defs"],
        },
    }


def _channels() -> list[Channel]:
    """Each command has a payload of its own, and so a channel of its own here."""
    requests = [
        replace(REQUEST, name=name, template=REQUEST.topic(box="{box}", command=name), model=model)
        for name, model in REQUESTS.items()
    ]
    return [*(channel for channel in CHANNELS if channel is not REQUEST), *requests]


def _mode(model: type[Payload]) -> JsonSchemaMode:
    return "validation" if issubclass(model, Request) else "serialization"


def _channel(channel: Channel) -> Json:
    name = channel.model.__name__
    return {
        "address": channel.template,
        "parameters": {parameter: _PARAMETERS[parameter] for parameter in channel.parameters},
        "messages": {name: {"$ref": f"#/components/messages/{name}"}},
    }


def _operation(channel: Channel) -> Json:
    return {
        "action": "receive" if issubclass(channel.model, Request) else "send",
        "channel": {"$ref": f"#/channels/{channel.name}"},
        "bindings": {"mqtt": {"qos": channel.qos, "retain": channel.retain}},
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=2))
