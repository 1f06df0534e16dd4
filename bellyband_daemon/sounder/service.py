"""Wires the sounder together. If any part fails, the whole process ends, and that is an alarm."""

import asyncio
import signal
from typing import NoReturn

import structlog

from bellyband_daemon.config.sounder import SounderConfig
from bellyband_daemon.events import SOUNDER_KINDS
from bellyband_daemon.host.systemd import Notifier
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.sounder.announcer import Announcer
from bellyband_daemon.sounder.duties import Duties, Duty
from bellyband_daemon.sounder.escalation import escalate
from bellyband_daemon.sounder.faults import Faults
from bellyband_daemon.sounder.relay import drive_relay
from bellyband_daemon.sounder.speaker import Speaker
from bellyband_daemon.watch.alerts import alerts
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.box import Contact
from bellyband_daemon.watch.link import Link
from bellyband_daemon.watch.moment import Moment

_TICK_S = 0.1

log = structlog.get_logger()


class Sounder:
    def __init__(self, config: SounderConfig, broker: Broker, home: str) -> None:
        """Its own alarms are published as those of the box `home`."""
        self._config, self._broker, self._home = config, broker, home
        self._board = Board(Moment.now(), config.boxes or [home], config.max_lag_s)
        self._duties, self._faults = Duties(config), Faults()
        self._duty = Duty(tone=None, calls_nurse=True, overdue=())

    async def run(self) -> None:
        """Until cancelled."""
        config, faults = self._config, self._faults
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, self._silence)
        self._broker.warn_if_exposed()
        async with asyncio.TaskGroup() as group:
            group.create_task(Link(self._broker, self._board).run())
            group.create_task(Announcer(self._broker, self._home, faults).run())
            group.create_task(Speaker(config).run(lambda: self._duty.tone, faults))
            group.create_task(drive_relay(config.relay, lambda: self._duty.calls_nurse, faults))
            group.create_task(escalate(config.escalation, lambda: self._duty.overdue, faults))
            await self._keep_deciding()

    async def _keep_deciding(self) -> NoReturn:
        systemd = Notifier()
        systemd.ready(f"sounding for {', '.join(self._board.expected)}")
        while True:
            self._decide(Moment.now())
            systemd.feed_watchdog()
            await asyncio.sleep(_TICK_S)

    def _decide(self, now: Moment) -> None:
        # Our own alarms count from here, not from the broker, which may be gone or behind.
        others = [
            alert
            for alert in alerts(self._board, now)
            if alert.box != self._home or alert.kind not in SOUNDER_KINDS
        ]
        own = [alarm.priority for alarm in self._faults.unanswered()]
        duty = self._duties.decide(others, own, now.monotonic_s)
        # No alarm yet is not health: a sounder that keeps restarting must not hold the relay.
        if any(box.contact(now) is Contact.WAITING for box in self._board.boxes.values()):
            duty = duty._replace(calls_nurse=True)
        if duty.tone is not self._duty.tone:
            causes = [alert.key for alert in others if alert.sounds][:10]
            log.info("sounding" if duty.tone else "quiet", priority=duty.tone, alarms=causes)
        self._duty = duty

    def _silence(self) -> None:
        log.info("silenced at the box", for_s=self._config.silence_s)
        self._duties.silence(Moment.now().monotonic_s)
        for alarm in self._faults.unanswered():
            self._faults.acknowledge(alarm.id, "at the box")
