"""From the `[mqtt]` settings to a client, and from a failure to its remedy."""

import os
import socket
import ssl
from pathlib import Path
from typing import NoReturn

import aiomqtt
import structlog
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from bellyband_daemon.config.dashboard import is_loopback
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import read_text
from bellyband_daemon.mqtt.client import Client
from bellyband_daemon.mqtt.topics import Message

KEEPALIVE_S = 2
"""Finds a frozen broker in 4 s, and lets the broker send our will 3 s after we stall."""
ANSWER_TIMEOUT_S = 4.0
"""For any answer from the broker: as long as the keepalive would wait."""
_MAX_PASSWORD_CHARS = 16_000  # even in four-byte characters, within MQTT's own limit
_NO_NAGLE = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # it would hold an alarm back 40 ms
_VERSIONS = {"5": aiomqtt.ProtocolVersion.V5, "3.1.1": aiomqtt.ProtocolVersion.V311}

log = structlog.get_logger()


class Broker:
    """How to reach one broker. Reads the secrets once, raising `UserError` if it cannot."""

    def __init__(self, config: MqttConfig) -> None:
        self.config = config
        self.address = f"{config.host}:{config.port}"
        self._password = _read_password(config.password_file) if config.password_file else None
        self._tls = _tls_context(config) if config.tls else None

    def client(
        self,
        identifier: str | None = None,
        will: Message | None = None,
        max_incoming: int = 10_000,
        max_packet_bytes: int | None = None,
    ) -> Client:
        """A client for one `async with`. Make a new one for each attempt.

        Messages past `max_incoming` waiting are dropped, as are larger packets under MQTT 5.
        """
        properties = None
        if max_packet_bytes and self.config.version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = max_packet_bytes
        return Client(
            self.config.host,
            self.config.port,
            username=self.config.username,
            password=self._password,
            identifier=identifier,
            protocol=_VERSIONS[self.config.version],
            will=will and aiomqtt.Will(will.topic, will.encode(), will.qos, will.retain),
            tls_context=self._tls,
            keepalive=KEEPALIVE_S,
            timeout=ANSWER_TIMEOUT_S,
            max_queued_incoming_messages=max_incoming,
            properties=properties,
            socket_options=[_NO_NAGLE],
        )

    def warn_if_exposed(self) -> None:
        if warning := plain_text_warning(self.config):
            log.warning(warning)

    def explain(self, error: BaseException) -> str:
        """One sentence on why talking to the broker failed, with the remedy."""
        return f"broker {self.address}: {self._diagnose(error)}"

    def _diagnose(self, error: BaseException) -> str:
        cause = error.__context__
        text = str(error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"its certificate was not accepted ({cause.verify_message}); check mqtt.ca_file, "
                "that mqtt.host is a name in the certificate, and this machine's clock"
            )
        if isinstance(cause, socket.gaierror):
            return "the name was not found; check mqtt.host"
        if isinstance(cause, ConnectionRefusedError):
            return "connection refused; check that it runs, and mqtt.host and mqtt.port"
        if "authorized" in text or "password" in text:
            return (
                "not authorized; check mqtt.username, mqtt.password_file, "
                "and that the broker's ACL covers this account's topics"
            )
        if "protocol version" in text:
            return f"it does not speak MQTT {self.config.version}; change mqtt.version"
        if "timed out" in text or isinstance(cause, ssl.SSLError | ConnectionResetError):
            return (
                f"no proper answer ({text}); check that it is up, that mqtt.tls and mqtt.version "
                "match its listener, and whether it wants a client certificate (mqtt.cert_file)"
            )
        if "Keep alive" in str(error.__cause__):
            return "it stopped answering; check the network, and the load on its machine"
        return f"connection lost ({error.__cause__ or text}); its log may say why"


def plain_text_warning(config: MqttConfig) -> str | None:
    if config.tls or is_loopback(config.host):
        return None
    return (
        f"MQTT to {config.host} is not encrypted, so passwords, readings and commands can be read "
        "or forged on the way: set mqtt.tls = true"
    )


def locate_secret(path: Path) -> Path:
    """Under systemd, a credential of the same name stands in for a file."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and os.path.exists(credential := Path(credentials, path.name)):
        return credential
    return path


def _read_password(path: Path) -> str:
    path = locate_secret(path)
    try:
        password = read_text(path, _MAX_PASSWORD_CHARS).strip("\n")
    except UserError as error:
        raise UserError(f"mqtt.password_file: {error}") from None
    if not password or "\n" in password:
        raise UserError(f"mqtt.password_file: {path} must hold the password alone, on one line")
    return password


def _refuse_passphrase() -> NoReturn:
    """Without this, OpenSSL would wait for someone to type one."""
    raise UserError("mqtt.key_file is encrypted: save it without a passphrase")


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    ca_file = config.ca_file and locate_secret(config.ca_file)
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UserError(
            f"mqtt.ca_file: {ca_file} is not a readable PEM certificate: {error.strerror}"
        ) from None
    if config.cert_file:
        cert_file = locate_secret(config.cert_file)
        key_file = locate_secret(config.key_file or config.cert_file)
        try:
            context.load_cert_chain(cert_file, key_file, _refuse_passphrase)
        except OSError as error:
            raise UserError(
                f"mqtt.cert_file and mqtt.key_file: {cert_file} and {key_file} are not a readable "
                f"PEM certificate and its key: {error.strerror}"
            ) from None
    return context
