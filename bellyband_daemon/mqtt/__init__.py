"""The MQTT contract (`payloads`, `topics`) and the link that carries it."""
