import asyncio
import subprocess
from datetime import UTC, datetime

import aiomqtt
import pytest
from pydantic import ValidationError

from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.mqtt.connection import Broker, plain_text_warning
from bellyband_daemon.mqtt.payloads import StatusPayload
from bellyband_daemon.mqtt.topics import STATUS
from tests.support.certificates import make_certificates
from tests.support.mosquitto import Mosquitto, Subscriber, free_port, write_passwords

PASSWORD = "pässword with spaces"


def status(box="box", online=True):
    payload = StatusPayload(time=datetime.now(UTC), online=online, version="1")
    return STATUS.message(payload, box=box)


async def failure(config, box="box"):
    """The explanation of why a message could not be delivered, or None if it was."""
    broker = Broker(config)
    try:
        async with broker.client() as client:
            await client.deliver([status(box)])
    except aiomqtt.MqttError as error:
        return broker.explain(error)
    return None


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    for name in ("broker", "box"):
        make_certificates(folder, name)
    (folder / "other").mkdir()
    make_certificates(folder / "other")
    lock = "openssl pkey -in box.key -aes256 -passout pass:secret -out locked.key"
    subprocess.run(lock.split(), cwd=folder, check=True)
    return folder


def tls_settings(pki, more=""):
    return (
        f"cafile {pki}/ward-ca.crt\ncertfile {pki}/broker.crt\n"
        f"keyfile {pki}/broker.key\nallow_anonymous true\n{more}"
    )


async def test_tls_trusts_only_the_given_authority(tmp_path, pki):
    with Mosquitto(tmp_path, tls_settings(pki)) as broker:
        assert await failure(broker.config(tls=True, ca_file=pki / "ward-ca.crt")) is None
        for ca_file in (pki / "other" / "ward-ca.crt", None):
            assert "mqtt.ca_file" in await failure(broker.config(tls=True, ca_file=ca_file))


async def test_tls_checks_the_name(tmp_path, pki):
    with Mosquitto(tmp_path, tls_settings(pki)) as broker:
        config = broker.config(host="localhost", tls=True, ca_file=pki / "ward-ca.crt")
        assert "mismatch" in await failure(config)


async def test_client_certificate(tmp_path, pki):
    with Mosquitto(tmp_path, tls_settings(pki, "require_certificate true")) as broker:
        trust = {"tls": True, "ca_file": pki / "ward-ca.crt"}
        proof = {"cert_file": pki / "box.crt", "key_file": pki / "box.key"}
        assert await failure(broker.config(**trust, **proof)) is None
        without, plain = await asyncio.gather(
            failure(broker.config(**trust)), failure(broker.config())
        )
        assert "mqtt.cert_file" in without
        assert "mqtt.tls" in plain


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"ca_file": "absent.crt"}, "mqtt.ca_file.*No such file"),
        ({"ca_file": "ward-ca.key"}, "mqtt.ca_file"),
        ({"cert_file": "box.crt", "key_file": "ward-ca.key"}, "mqtt.key_file"),
        ({"cert_file": "box.crt", "key_file": "locked.key"}, "passphrase"),
    ],
)
def test_bad_certificate_files_are_named(pki, files, message):
    with pytest.raises(UserError, match=message):
        Broker(MqttConfig(tls=True, **{key: pki / name for key, name in files.items()}))


@pytest.fixture
def guarded(tmp_path):
    passwords = write_passwords(tmp_path / "passwords", {"box": PASSWORD})
    (tmp_path / "acl").write_text("user box\ntopic readwrite bellyband/box/#\n")
    with Mosquitto(tmp_path, f"password_file {passwords}\nacl_file {tmp_path}/acl") as broker:
        yield broker


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
async def test_password_file_as_people_save_it(guarded, tmp_path, encoding, ending):
    path = tmp_path / "secret"
    path.write_bytes((PASSWORD + ending).encode(encoding))
    assert await failure(guarded.config(username="box", password_file=path)) is None


async def test_password_from_a_systemd_credential(guarded, tmp_path, monkeypatch):
    (tmp_path / "mqtt-password").write_text(PASSWORD)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert await failure(guarded.config(username="box", password_file="mqtt-password")) is None


async def test_wrong_password_is_explained_and_not_shown(guarded, tmp_path):
    (tmp_path / "secret").write_text("hunter2")
    explanation = await failure(guarded.config(username="box", password_file=tmp_path / "secret"))
    assert "mqtt.password_file" in explanation
    assert "hunter2" not in explanation


async def test_a_message_that_the_acl_refuses_is_not_taken_for_delivered(guarded, tmp_path):
    (tmp_path / "secret").write_text(PASSWORD)
    config = guarded.config(username="box", password_file=tmp_path / "secret")
    assert "ACL" in await failure(config, box="another")


@pytest.mark.parametrize("content", [b"", b"hunter2\nmore\n", b"hunter2" * 10_000])
def test_unusable_password_file(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(UserError, match=r"mqtt\.password_file") as refusal:
        Broker(MqttConfig(username="box", password_file=tmp_path / "secret"))
    assert "hunter2" not in str(refusal.value)


async def test_absent_broker():
    assert "connection refused" in await failure(MqttConfig(port=free_port()))


async def test_will_is_sent_only_when_leaving_by_an_error(tmp_path):
    with Mosquitto(tmp_path) as mosquitto, Subscriber(mosquitto.port) as subscriber:
        broker = Broker(mosquitto.config())
        async with broker.client(will=status("orderly", online=False)):
            pass
        with pytest.raises(ZeroDivisionError):
            async with broker.client(will=status("crashed", online=False)):
                _ = 1 / 0
        await subscriber.wait("crashed/status", online=False)
        assert not subscriber.find("orderly/status")


@pytest.mark.parametrize(
    ("host", "tls", "warns"),
    [
        ("127.0.0.1", False, False),
        ("::1", False, False),
        ("LocalHost", False, False),
        ("broker.example", True, False),
        ("broker.example", False, True),
        ("192.0.2.1", False, True),
        ("127.0.0.1.example", False, True),
    ],
)
def test_plain_text_to_another_host_gets_a_warning(host, tls, warns):
    assert bool(plain_text_warning(MqttConfig(host=host, tls=tls))) == warns


@pytest.mark.parametrize(
    "settings", [{"password_file": "a"}, {"ca_file": "a"}, {"tls": True, "key_file": "a"}]
)
def test_settings_that_would_be_ignored_are_refused(settings):
    with pytest.raises(ValidationError, match="add"):
        MqttConfig(**settings)
