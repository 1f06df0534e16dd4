"""The heartbeat's health as Prometheus metrics. Imported only when they are enabled."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from bellyband_daemon.config.metrics import MetricsConfig
from bellyband_daemon.mqtt.payloads import Health


class Metrics(Collector):
    """Served from threads of its own, so it still answers, and shows it, when ticks are stuck."""

    def __init__(self, config: MetricsConfig) -> None:
        """Raises `OSError` if it cannot listen."""
        self._latest: tuple[Health, bool, float] | None = None
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        self._server, _ = start_http_server(config.port, config.host, registry)

    def update(self, health: Health, broker_connected: bool) -> None:
        self._latest = health, broker_connected, time.monotonic()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        if self._latest is None:
            return
        health, broker_connected, updated_s = self._latest
        for name, value, meaning in (
            ("heartbeat_age_seconds", time.monotonic() - updated_s, "Age of these figures."),
            ("broker_connected", broker_connected, "Whether the broker accepts our messages."),
            ("tick_lateness_seconds", health.tick_lateness_s, "Worst of the last heartbeat."),
            ("shedding", health.shedding, "Whether waveforms and optional stages are off."),
            ("outbox_depth", health.outbox_depth, "Alarm changes waiting for the broker."),
            ("warnings", len(health.warnings), "How many warnings the status carries."),
        ):
            yield GaugeMetricFamily(f"bellyband_{name}", meaning, float(value))
        for name, value, meaning in (
            ("ticks", health.ticks_total, "Completed ticks."),
            ("dropped_ticks", health.dropped_ticks_total, "Ticks skipped to catch up."),
            ("dropped_readings", health.dropped_readings_total, "Readings too old to send."),
            ("stray_reads", health.stray_reads_total, "Reads of tags of no patient."),
        ):
            yield CounterMetricFamily(f"bellyband_{name}", meaning, value)
        yield from _reader_metrics(health)


def _reader_metrics(health: Health) -> list[Metric]:
    online = GaugeMetricFamily("bellyband_reader_online", "Whether it is.", labels=["reader"])
    total = CounterMetricFamily("bellyband_reads", "Reads received.", labels=["reader"])
    rates = GaugeMetricFamily(
        "bellyband_reads_per_second", "Over the last heartbeat.", labels=["reader", "antenna"]
    )
    for name, reader in health.readers.items():
        online.add_metric([name], reader.online)
        total.add_metric([name], reader.reads_total)
        for antenna, reads_per_s in reader.reads_per_s.items():
            rates.add_metric([name, antenna], reads_per_s)
    return [online, total, rates]
