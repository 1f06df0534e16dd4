"""From the alarms that nobody has answered to a tone, a nurse call and what is overdue. No I/O."""

from collections.abc import Sequence
from typing import NamedTuple

from bellyband_daemon.config.sounder import SounderConfig
from bellyband_daemon.events import Priority
from bellyband_daemon.watch.alerts import Alert

_BY_URGENCY = list(Priority)


class Duty(NamedTuple):
    tone: Priority | None
    calls_nurse: bool
    overdue: tuple[Alert, ...]
    """High-priority alarms that have gone unanswered for too long."""


class Duties:
    def __init__(self, config: SounderConfig) -> None:
        self._config = config
        self._calling = _BY_URGENCY[: _BY_URGENCY.index(Priority(config.relay.least_priority)) + 1]
        self._sounding: set[str] = set()
        self._silenced: set[str] = set()
        self._silenced_until_s = 0.0
        self._unanswered_since_s: dict[object, float] = {}

    def decide(self, alerts: Sequence[Alert], own: Sequence[Priority], now_s: float) -> Duty:
        """`own` are the sounder's unanswered alarms, which sound and call but do not escalate."""
        sounding = [alert for alert in alerts if alert.sounds]
        self._sounding = {alert.key for alert in sounding}
        # A fault that ends and comes back is news.
        self._silenced &= self._sounding if now_s < self._silenced_until_s else set()
        heard = [*own, *(alert.priority for alert in sounding if alert.key not in self._silenced)]
        tone = min(heard, key=_BY_URGENCY.index, default=None)
        return Duty(tone, tone in self._calling, self._overdue(sounding, now_s))

    def silence(self, now_s: float) -> None:
        """Quiets the tone and the call of the present alarms. It answers none of them."""
        self._silenced = set(self._sounding)
        self._silenced_until_s = now_s + self._config.silence_s

    def _overdue(self, sounding: list[Alert], now_s: float) -> tuple[Alert, ...]:
        urgent = [alert for alert in sounding if alert.priority is Priority.HIGH]
        since_s = {
            _trouble(alert): self._unanswered_since_s.get(_trouble(alert), now_s)
            for alert in urgent
        }
        self._unanswered_since_s = since_s
        after_s = self._config.escalation.after_s
        return tuple(alert for alert in urgent if now_s - since_s[_trouble(alert)] >= after_s)


def _trouble(alert: Alert) -> object:
    """The wait runs on when one apnea follows another, or a lost box becomes a lost broker."""
    return "out of sight" if alert.own else (alert.box, alert.patient, alert.reader, alert.kind)
