"""Prints what an MQTT subscriber receives, thinned out so that a person can follow it."""

from bellyband_daemon.host.text_files import printable
from bellyband_daemon.mqtt.client import Client
from bellyband_daemon.mqtt.payloads import ResponsePayload
from bellyband_daemon.watch import messages
from bellyband_daemon.watch.messages import Alarm, Rate, Status, Update

RATE_INTERVAL_S = 10


async def print_feed(client: Client) -> None:
    feed = Feed()
    await client.subscribe("bellyband/#", qos=1)
    async for message in client.messages:
        try:
            update = messages.parse(message.topic.value, message.payload, message.retain)
        except messages.Unreadable:
            continue  # someone is trying things out; the ward view reports it
        if update and (line := feed.line(update)):
            print(line, flush=True)


class Feed:
    def __init__(self) -> None:
        self._gists: dict[str, object] = {}

    def line(self, update: Update) -> str | None:
        """None if the message says nothing new."""
        gist: object
        match payload := update.payload:
            case Rate():
                gist = (payload.reason, payload.t // RATE_INTERVAL_S)
                text = _rate(payload)
            case Alarm():
                gist, text = payload.seq, _alarm(payload)
            case Status():
                gist = text = "online" if payload.online else "offline"
            case ResponsePayload() if update.levels["command"] != "watch_tag":
                gist, text = payload.transaction, payload.message
            case _:
                return None
        if self._gists.get(update.topic) == gist:
            return None
        self._gists[update.topic] = gist
        when = f"{payload.t:6.1f} s" if isinstance(payload, Rate | Alarm) else ""
        return printable(f"{when:>8}  {update.topic:<43} {text}", 200)


def _rate(rate: Rate) -> str:
    if rate.rate_bpm is None:
        return f"  -- BPM  {rate.reason}"
    return f"{rate.rate_bpm:4.0f} BPM  {rate.state}, quality {rate.quality:.2f}"


def _alarm(alarm: Alarm) -> str:
    if alarm.active and not alarm.acknowledged:
        return f"*** ALARM ({alarm.priority}) {alarm.message}"
    if alarm.active:
        return f"acknowledged by {alarm.acknowledged_by}"
    return "ended; shown until acknowledged" if alarm.latched else "over"
