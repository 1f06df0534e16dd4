"""Tries each of the sounder's ways out once, for whoever installs it."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

from bellyband_daemon.config.sounder import RelayConfig, SounderConfig
from bellyband_daemon.errors import OperationError
from bellyband_daemon.events import Priority
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.sounder import relay
from bellyband_daemon.sounder.escalation import read_recipients
from bellyband_daemon.sounder.speaker import Speaker
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.box import Contact
from bellyband_daemon.watch.link import Link
from bellyband_daemon.watch.moment import Moment

Step = tuple[str, Callable[[], Awaitable[None]]]
_GLANCE_S = 0.1


def steps(config: SounderConfig, broker: Broker, home: str) -> Iterator[Step]:
    """What each one does, and a call that raises `OperationError` if it cannot."""
    recipients, speaker = read_recipients(config.escalation), Speaker(config)
    for priority in reversed(Priority):
        yield f"play the {priority} tone on {config.device}", partial(speaker.play, priority)
    if config.relay.ok_command:
        yield "hold the relay, then let it call the nurse", partial(_cycle, config.relay)
    for recipient in recipients:
        body = f"This is a test from {home}. Nothing is wrong."
        yield f"send a message to {recipient.name}", partial(recipient.send, "Bellyband test", body)
    boxes = config.boxes or (home,)
    listen = partial(_hear, broker, boxes, config.max_lag_s)
    yield f"hear {', '.join(boxes)} through {broker.address}", listen


async def _cycle(config: RelayConfig) -> None:
    try:
        await relay.set_relay(config, calling=False)
        await asyncio.sleep(relay.EVERY_S)
    finally:
        await relay.set_relay(config, calling=True)


async def _hear(broker: Broker, boxes: tuple[str, ...], max_lag_s: float) -> None:
    board = Board(Moment.now(), boxes, max_lag_s)

    def boxes_that_are(*contacts: Contact) -> list[str]:
        return [name for name, box in board.boxes.items() if box.contact(Moment.now()) in contacts]

    async with asyncio.TaskGroup() as group:
        link = group.create_task(Link(broker, board).run())
        while boxes_that_are(Contact.WAITING):  # noqa: ASYNC110
            await asyncio.sleep(_GLANCE_S)
        fault = board.broker_fault
        link.cancel()
    if unheard := sorted(board.boxes.keys() - boxes_that_are(Contact.LIVE)):
        raise OperationError(
            fault or f"{', '.join(unheard)} is not heard: check that it runs, its id, and the ACL"
        )
