"""The shipped Mosquitto config and ACL, on real Mosquitto."""

import contextlib

import aiomqtt
import pytest

from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.connection import Broker
from tests.support.certificates import make_certificates
from tests.support.mosquitto import Subscriber, until
from tests.support.site import SHIPPED, Site, password
from tests.support.ward_view import dashboard, post_command, status, ward_when

BOXES = ("nicu-1", "nicu-2")
USERS = (*BOXES, "viewer", "nurse")
LEVELS = {"patient": "bed-1", "reader": "r1", "kind": "apnea", "command": "pause"}


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, BOXES)


def log_in(broker, user):
    return Subscriber(broker.port, "#", user, password(user))


async def test_boxes_write_their_own_topics_viewers_read_and_nurses_command(site):
    every_topic = [c.topic(box=box, **LEVELS) for box in USERS for c in topics.CHANNELS]
    with site.ward_broker() as broker, contextlib.ExitStack() as stack:
        clients = {user: stack.enter_context(log_in(broker, user)) for user in USERS}
        for user, client in clients.items():
            for topic in [*every_topic, "elsewhere"]:
                client.publish(topic, {"from": user})
        for box in BOXES:  # delivery is in order, so these come last
            clients[box].publish(f"bellyband/{box}/status", {"last": box})
        for user, client in clients.items():
            await client.wait("status", last=user if user in BOXES else BOXES[-1])

    def heard(user):
        found = clients[user].messages
        return {(m.topic, m.payload["from"]) for m in found if "from" in m.payload}

    def traffic_of(*boxes):
        return {
            (channel.topic(box=box, **LEVELS), "nurse" if channel is topics.REQUEST else box)
            for box in boxes
            for channel in topics.CHANNELS
        }

    for box in BOXES:
        assert heard(box) == traffic_of(box)
    assert heard("viewer") == traffic_of(*BOXES)
    # A nurse may address any name; nothing listens at this one.
    assert heard("nurse") == traffic_of(*BOXES) | {("bellyband/viewer/request/pause", "nurse")}


async def connects(config):
    with contextlib.suppress(aiomqtt.MqttError):
        async with Broker(config).client():
            return True
    return False


async def test_strangers_and_wrong_passwords_are_refused(site):
    with site.ward_broker() as broker:
        tls = {"port": site.tls_port, "tls": True, "ca_file": site.ca_file}
        assert await connects(MqttConfig(**tls, **site.login("viewer")))
        assert not await connects(MqttConfig(**tls))
        assert not await connects(broker.config())
        assert not await connects(broker.config(**site.login("viewer") | {"username": "nurse"}))


async def test_client_certificates_can_replace_passwords(site):
    files = make_certificates(site.folder, "nicu-1")
    tls = {"port": site.tls_port, "tls": True, "ca_file": files.ca}
    with site.ward_broker(client_certificates=True) as broker, log_in(broker, "viewer") as viewer:
        assert not await connects(MqttConfig(**tls, **site.login("nicu-1")))
        config = MqttConfig(**tls, cert_file=files.cert, key_file=files.key)
        async with Broker(config).client() as client:
            for box in reversed(BOXES):
                await client.publish(f"bellyband/{box}/status", b"{}", qos=1)
        await until(lambda: viewer.messages)
    assert [message.topic for message in viewer.messages] == ["bellyband/nicu-1/status"]


async def test_a_ward_view_on_the_viewer_account_says_that_it_cannot_command(site):
    with site.ward_broker() as broker, log_in(broker, "nicu-1") as box:
        box.publish("bellyband/nicu-1/status", status("bed-1"), retain=True)
        async with dashboard(broker.config(**site.login("viewer"))) as url:
            await ward_when(url, lambda ward: ward["tiles"])
            code, text = await post_command(url, command="pause", box="nicu-1", patient="bed-1")
    assert code == 503
    assert "not authorized" in text


def test_the_shipped_files_stay_on_loopback():
    lines = [line for path in SHIPPED.glob("*.conf") for line in path.read_text().splitlines()]
    places = [
        line.split()[-1]
        for line in lines
        if line.startswith(("listener", "address", "accept =", "connect ="))
    ]
    assert {place.split(":")[0] for place in places} == {"127.0.0.1"}
