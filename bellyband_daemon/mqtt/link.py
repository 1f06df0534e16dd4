"""Keeps the box connected to its broker, for ever."""

import asyncio
from contextlib import suppress

import aiomqtt
import structlog

from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.session import Session, Traffic
from bellyband_daemon.mqtt.topics import STATUS
from bellyband_daemon.mqtt.will import last_will

_RETRY_S = 1.0
_SETTLE_S = 1.0
"""A broker that has just come back has no subscribers yet. Those that retry as often as we do
are back after this, and so hear every alarm that waited, not only each topic's last."""
_FAREWELL_S = 2.0
"""For the last alarms and the offline status; after it, the will says as much."""
_MAX_WAITING_MESSAGES = 4000
"""Above the retained alarm topics of the largest ward, which arrive all at once."""
_MAX_PACKET_BYTES = 256 * 1024
"""As in the shipped broker, so that the status of the largest twin reaches us."""
_SHORT_LIVED_S, _EVICTIONS_TO_YIELD = 10.0, 2
"""Two boxes with one client id evict each other in turn. One that gives way can hear the other."""

log = structlog.get_logger()


class BrokerLink:
    def __init__(self, broker: Broker, traffic: Traffic) -> None:
        self.connected = False
        self._broker, self._traffic = broker, traffic
        self._evictions = 0
        self._leave = asyncio.Event()
        self._stopping = False
        self._problem: str | None = None

    async def run(self) -> None:
        """Cancel this, and await it, to deliver what waits and say that the box has stopped."""
        task = asyncio.create_task(self._stay_connected())
        try:
            await asyncio.shield(task)
        finally:
            self._stopping = True
            self._leave.set()
            await asyncio.wait([task], timeout=_FAREWELL_S)
            task.cancel()
            await asyncio.wait([task])

    def renew(self, broker: Broker) -> None:
        """Connect afresh, which is the only way to change the will."""
        self._broker = broker
        self._leave.set()

    async def _stay_connected(self) -> None:
        failed = False
        while not self._stopping:
            self._leave.clear()
            broker = self._broker
            try:
                await self._connect(broker, settle=failed)
                failed = False
            except* Exception as errors:  # even a bug here must not end the monitoring
                self._report(broker, errors.exceptions[0])
                failed = True
            self.connected = False
            if failed:
                await self._rest(_RETRY_S)

    async def _connect(self, broker: Broker, settle: bool) -> None:
        traffic, box, now_s = self._traffic, self._traffic.box, asyncio.get_running_loop().time
        evictions, self._evictions = self._evictions, 0
        gives_way = evictions >= _EVICTIONS_TO_YIELD or traffic.twins.present
        name = f"bellyband-{box}" + f"-{traffic.twins.instance}" * gives_way
        will = last_will(traffic.offline_status("connection_lost"), box)
        traffic.will_is_stale = False
        async with broker.client(name, will, _MAX_WAITING_MESSAGES, _MAX_PACKET_BYTES) as client:
            connected_s = now_s()
            try:
                if settle:
                    await self._rest(_SETTLE_S)
                    client.check_connected()
                session = Session(client, traffic, mqtt_5=broker.config.version == "5")
                await session.run(self._note_accepted, self._leave)
            except Exception:
                self._evictions = evictions + 1 if now_s() - connected_s < _SHORT_LIVED_S else 0
                raise
            if self._stopping or self._broker.address != broker.address:
                await client.deliver([STATUS.message(traffic.offline_status("stopped"), box=box)])

    async def _rest(self, duration_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                await self._leave.wait()

    def _note_accepted(self) -> None:
        if not self.connected:
            log.info("broker connected", broker=self._broker.address)
        self.connected, self._problem = True, None

    def _report(self, broker: Broker, error: Exception) -> None:
        """The first failure is a warning, and repeats are quiet."""
        expected = isinstance(error, aiomqtt.MqttError)
        problem = broker.explain(error) if expected else repr(error)
        if problem == self._problem:
            log.debug("broker still unavailable", reason=problem)
        elif expected:
            log.warning("broker unavailable; alarms wait in the journal", reason=problem)
        else:
            log.error("the link to the broker failed", exc_info=error)
        self._problem = problem
