"""Asks a running daemon how well each antenna sees each tag, and draws the answer as text."""

import asyncio
import secrets
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import TypeVar

from pydantic import ValidationError

from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.monitor.tags.watch import REQUEST_LASTS_S
from bellyband_daemon.mqtt.client import Client
from bellyband_daemon.mqtt.payloads import AimRequest, Payload, ResponsePayload, StatusPayload
from bellyband_daemon.mqtt.tag_payloads import AimedLink, AimPayload
from bellyband_daemon.mqtt.topics import AIM, RESPONSE, STATUS, Channel, request_message
from bellyband_daemon.reads import TICK_S

P = TypeVar("P", bound=Payload)

_GATHER_S = 1.0
"""Retained statuses come at once."""
_SILENCE_S = 6.0
_ASK_EVERY_S = REQUEST_LASTS_S / 6
"""Often, so that it is soon back after the daemon has restarted."""
_BARS = "▁▂▃▄▅▆▇█"
_WAVE_S, _BARS_PER_TICK = 7, 5
_FULL_SCALE = 1.2


async def choose(client: Client, box: str | None, reader: str | None) -> tuple[str, str]:
    """The box and the reader, which need naming only where there are several."""
    online = {}
    await client.subscribe(STATUS.filter(box=box or "+"))
    with suppress(TimeoutError):
        async with asyncio.timeout(_GATHER_S):
            while True:
                levels, status = await _next(client, STATUS, StatusPayload)
                if status.online:
                    online[levels["box"]] = status.readers
    await client.unsubscribe(STATUS.filter(box=box or "+"))
    if not online:
        raise OperationError(
            f"{f'box {box} is not' if box else 'no box is'} online at this broker: start the "
            "daemon, or use `bellyband scan` while it is stopped"
        )
    box = _one("box", box, list(online))
    return box, _one("reader", reader, online[box])


def _one(what: str, wanted: str | None, names: Sequence[str]) -> str:
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    raise UserError(f"choose with --{what}, from: {printable(', '.join(names) or 'none', 400)}")


async def follow(
    client: Client, box: str, reader: str, epc: str | None
) -> AsyncIterator[AimPayload | None]:
    """Each report, for ever, and None whenever they stay away."""
    now = asyncio.get_running_loop().time
    await client.subscribe(RESPONSE.topic(box=box, command=AimRequest.command))
    await client.subscribe(AIM.topic(box=box, reader=reader))
    await _await_consent(client, await _ask(client, box, reader, epc))
    asked_s = now()
    while True:
        try:
            async with asyncio.timeout(_SILENCE_S / 2):
                _, report = await _next(client, AIM, AimPayload)
        except TimeoutError:
            yield None
        else:
            yield report
        if now() - asked_s > _ASK_EVERY_S:
            await _ask(client, box, reader, epc)
            asked_s = now()


async def _ask(client: Client, box: str, reader: str, epc: str | None) -> str:
    name = secrets.token_hex(8)
    request = AimRequest(
        time=datetime.now(UTC), transaction=name, by="bellyband aim", reader=reader, epc=epc
    )
    await client.deliver([request_message(box, request)])
    return name


async def _await_consent(client: Client, transaction: str) -> None:
    try:
        async with asyncio.timeout(_SILENCE_S):
            _, response = await _next(client, RESPONSE, ResponsePayload)
            while response.transaction != transaction:
                _, response = await _next(client, RESPONSE, ResponsePayload)
    except TimeoutError:
        raise OperationError("the box did not answer: may this account send requests?") from None
    if not response.ok:
        raise OperationError(f"the box refused: {printable(response.message, 200)}")


async def _next(client: Client, channel: Channel, model: type[P]) -> tuple[dict[str, str], P]:
    while True:
        message = await anext(client.messages)
        if (levels := channel.match(message.topic.value)) and isinstance(message.payload, bytes):
            with suppress(ValidationError):
                return levels, model.model_validate_json(message.payload)


class Screen:
    """Keeps the last seconds of each link's waveform."""

    def __init__(self) -> None:
        self._waves: dict[tuple[str, int], deque[str]] = {}

    def draw(self, report: AimPayload | None) -> str:
        if report is None:
            self._waves = {}
            return "No figures from the box. Is it running, and does its bridge carry readers/+/+?"
        before, self._waves = self._waves, {}
        lines = [f"{'tag':24}  {'whose':16} antenna  reads/s  RSSI dBm  breath/noise    BPM"]
        for link in report.links:
            key = link.epc, link.antenna
            wave = self._waves[key] = before.get(key) or deque(maxlen=round(_WAVE_S / TICK_S))
            wave.append(_bars(link.samples))
            lines += [_figures(link), f"  {link.grade.upper()}: {printable(link.verdict, 100)}"]
            lines.append(f"  {''.join(wave)}".rstrip())
        if not report.links:
            return (
                "No tag is read. Check that the reader is online, and the antenna's cable and aim."
            )
        if report.unlisted:
            lines.append(f"and {report.unlisted:,} more: pick one with --tag")
        return "\n".join(lines)


def _figures(link: AimedLink) -> str:
    whose = f"{link.patient} {'reference' if link.is_reference else 'band'}" if link.patient else ""
    rssi, clarity, rate = (
        "-" if value is None else f"{value:.1f}"
        for value in (link.rssi_dbm, link.breath_to_noise, link.rate_bpm)
    )
    return (
        f"{printable(link.epc, 124):24}  {printable(whose, 80):16} {link.antenna:7}  "
        f"{link.reads_per_s:7.1f}  {rssi:>8}  {clarity:>12}  {rate:>5}"
    )


def _bars(samples: Sequence[float]) -> str:
    if not samples:
        return " " * _BARS_PER_TICK
    picked = (samples[n * len(samples) // _BARS_PER_TICK] for n in range(_BARS_PER_TICK))
    heights = (min(max((sample / _FULL_SCALE + 1) / 2, 0), 1) for sample in picked)
    return "".join(_BARS[round(height * (len(_BARS) - 1))] for height in heights)
