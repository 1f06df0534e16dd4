"""A sounder on the ward's own machine belongs to none of the boxes that a ward view lists."""

import asyncio

from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.payloads import ResponsePayload
from bellyband_daemon.watch.messages import Alarm
from tests.support.hospital.site import BOX, Site
from tests.support.hospital.trial import in_scratch
from tests.support.ward_view import alarm


def test_its_alarms_are_shown_and_can_be_acknowledged():
    async def scene(folder):
        site = Site(folder, 2, boxes=(BOX,))

        def answer(topic, body):
            if topic == "bellyband/ward/request/acknowledge":
                asked = ResponsePayload.model_validate_json(body[:-1] + b',"ok":true,"message":""}')
                reply = topics.RESPONSE.message(asked, box="ward", command="acknowledge")
                site.broker.publish(reply.topic, reply.encode(), False)

        site.broker.on_accepted = answer
        async with site.running():
            for box, kind in (
                ("ward", "sounder_fault"),
                ("ward", "overload"),
                ("b", "sounder_fault"),
            ):
                body = Alarm.model_validate(alarm(kind)).model_dump_json().encode()
                site.broker.publish(f"bellyband/{box}/alarms/{kind}", body, True)
            await asyncio.sleep(10)
            [shown] = site.display.screen()["alarms"]
            assert (shown["box"], shown["kind"], shown["local"]) == ("ward", "sounder_fault", False)
            assert await site.ask("acknowledge", box="ward", id=shown["id"])

    in_scratch(scene)
