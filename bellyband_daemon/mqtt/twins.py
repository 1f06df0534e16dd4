"""Listens on the box's own status topic, for what another daemon has put there."""

import math
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from bellyband_daemon.mqtt.payloads import StatusPayload

_HEAD_BYTES = 200
"""The instance is among a status's first fields, so our own need not be parsed."""
_GONE_AFTER_S = 6.0
"""Three heartbeats."""


class Twins:
    """Only a second live heartbeat shows a twin: a stalled broker may pass on a dead run's last."""

    def __init__(self, instance: str, now_s: Callable[[], float]) -> None:
        self.instance, self._now_s = instance, now_s
        self._heard_s = self._confirmed_s = self._found_s = -math.inf
        self._predecessor: StatusPayload | None = None

    @property
    def present(self) -> bool:
        """Another box with this id is online."""
        return self._now_s() - self._confirmed_s < _GONE_AFTER_S

    def hear(self, body: bytes, retained: bool) -> None:
        if self.instance.encode() in body[:_HEAD_BYTES]:
            return
        with suppress(ValidationError):
            status, now_s = StatusPayload.model_validate_json(body), self._now_s()
            if retained and self._found_s == -math.inf:
                self._predecessor, self._found_s = status, now_s
            elif status.online and not retained:
                if now_s - self._heard_s < _GONE_AFTER_S:
                    self._confirmed_s, self._predecessor = now_s, None
                self._heard_s = now_s

    def take_predecessor(self) -> StatusPayload | None:
        """The status that an earlier run left, once it is clear that this is no twin's."""
        if self._now_s() - max(self._found_s, self._heard_s) < _GONE_AFTER_S:
            return None
        earlier, self._predecessor = self._predecessor, None
        return earlier
