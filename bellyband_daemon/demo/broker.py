"""An embedded MQTT broker, good enough for a demo. A ward uses Mosquitto."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.errors import OperationError, missing_extra


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[MqttConfig]:
    """Yields the settings that reach it."""
    try:
        from amqtt.broker import Broker
        from amqtt.errors import BrokerError
    except ImportError:
        raise missing_extra("demo") from None

    class PoliteBroker(Broker):  # type: ignore[misc]
        """The original sends each new client the retained messages that others subscribed to."""

        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            if any(known is session for known, _ in self.subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    config = MqttConfig(port=port, version="3.1.1")  # amqtt has no MQTT 5
    broker = PoliteBroker(
        {
            # Without `bind` it listens on every interface.
            "listeners": {"default": {"type": "tcp", "bind": f"{config.host}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise OperationError(f"the demo's broker did not start: {error.__cause__}") from None
    try:
        yield config
    finally:
        await broker.shutdown()
