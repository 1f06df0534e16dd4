"""Tells people elsewhere about alarms that nobody has answered."""

import asyncio
import json
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import structlog

from bellyband_daemon.config.sounder import EscalationConfig
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.events import AlarmKind
from bellyband_daemon.host.text_files import read_text
from bellyband_daemon.mqtt.connection import locate_secret
from bellyband_daemon.sounder import send
from bellyband_daemon.sounder.faults import Faults
from bellyband_daemon.sounder.programs import run_program
from bellyband_daemon.watch.alerts import Alert

_MAX_RECIPIENTS = 16
_MAX_FILE_CHARS = 100_000
_DEADLINE_S = 30.0  # Apprise gives a server 4 s to connect and 4 s to answer; a Pi starts slowly
_ALARMS_NAMED = 10
_GLANCE_S = 0.2
_SLOWEST_RETRY_S = 30.0

log = structlog.get_logger()


class Recipient(NamedTuple):
    name: str
    """Safe to show, unlike the URL."""
    url: str

    async def check(self) -> None:
        await self._order()

    async def send(self, title: str, body: str) -> None:
        """Raises `OperationError`."""
        await self._order(title=title, body=body)

    async def _order(self, **message: str) -> None:
        order = json.dumps({"url": self.url, **message}).encode()
        await run_program([sys.executable, "-P", "-m", send.__name__], _DEADLINE_S, order)


def read_recipients(config: EscalationConfig) -> list[Recipient]:
    if config.urls_file is None:
        return []
    path = locate_secret(config.urls_file)
    lines = enumerate(map(str.strip, read_text(path, _MAX_FILE_CHARS).split("\n")), 1)
    recipients = [
        Recipient(f"line {number} of {path.name}", url)
        for number, url in lines
        if url and not url.startswith("#")
    ]
    if not 1 <= len(recipients) <= _MAX_RECIPIENTS:
        raise UserError(f"{path} must hold 1 to {_MAX_RECIPIENTS} Apprise URLs, one on each line")
    return recipients


async def escalate(
    config: EscalationConfig, overdue: Callable[[], Sequence[Alert]], faults: Faults
) -> None:
    """A mistake in its settings is an alarm, not an exit: the tones must go on."""
    try:
        recipients = read_recipients(config)
    except UserError as error:
        faults.report("escalation", f"Alarms cannot be escalated: {error}.")
        return
    async with asyncio.TaskGroup() as group:  # one slow service must not hold up another
        for recipient in recipients:
            group.create_task(_serve(recipient, config, overdue, faults))
        for recipient in recipients:
            try:
                await recipient.check()
            except OperationError as error:
                message = f"Alarms cannot be escalated to {recipient.name}: {error}."
                faults.report(recipient.name, message)


async def _serve(
    recipient: Recipient,
    config: EscalationConfig,
    overdue: Callable[[], Sequence[Alert]],
    faults: Faults,
) -> NoReturn:
    clock = asyncio.get_running_loop().time
    again_s: dict[str, float] = {}
    failures = 0
    while True:
        await asyncio.sleep(_GLANCE_S)
        alerts = overdue()
        again_s = {alert.key: again_s.get(alert.key, clock()) for alert in alerts}
        if any(due_s <= clock() for due_s in again_s.values()):
            try:
                await recipient.send(*_message(alerts))
            except OperationError as error:
                failures += 1
                log.warning("escalation attempt failed", to=recipient.name, cause=str(error))
                await _after_failure(recipient, config, failures, faults)
                continue
            log.info("escalated", to=recipient.name, alarms=list(again_s)[:_ALARMS_NAMED])
            again_s = dict.fromkeys(again_s, clock() + config.repeat_s)
            faults.report(recipient.name, None)
        failures = 0
        faults.report(recipient.name, None, AlarmKind.ESCALATION_FAILED)


async def _after_failure(
    recipient: Recipient, config: EscalationConfig, failures: int, faults: Faults
) -> None:
    """Once the alarm is raised, each wait is longer: a service may be refusing us for haste."""
    beyond = failures - config.attempts
    if beyond >= 0:
        message = f"An unanswered alarm could not be sent on ({recipient.name}). Fetch help."
        faults.report(recipient.name, message, AlarmKind.ESCALATION_FAILED)
    await asyncio.sleep(max(config.retry_s, min(config.retry_s * (beyond + 1), _SLOWEST_RETRY_S)))


def _message(alerts: Sequence[Alert]) -> tuple[str, str]:
    """A title and a body, the most urgent alarm first."""
    lines = [f"{_heading(alert)}. {alert.message}" for alert in alerts[:_ALARMS_NAMED]]
    if len(alerts) > len(lines):
        lines.append(f"And {len(alerts) - len(lines)} more.")
    return f"Unanswered alarm: {_heading(alerts[0])}", "\n".join(lines)


def _heading(alert: Alert) -> str:
    what = alert.title if alert.active else f"{alert.title} (ended)"
    return ", ".join(filter(None, (what, alert.label, alert.reader, alert.box)))
