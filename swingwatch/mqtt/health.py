"""A service's /health and /metrics."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from swingwatch.errors import InputError
from swingwatch.mqtt.link import Link

STUCK_AFTER = 5.0
METRICS_TYPE = CONTENT_TYPE_LATEST


def health(link: Link) -> tuple[int, bytes]:
    """An HTTP status and a JSON body: 200 when the service is ready, on the broker, not stuck and has no fault."""
    turning = time.monotonic() - link.last_beat < STUCK_AFTER
    healthy = turning and link.connected and link.status.state == "ready" and not link.status.faults
    body = {"healthy": healthy, "connected": link.connected} | link.status.model_dump(exclude={"v", "kind"})
    return 200 if healthy else 503, json.dumps(body).encode()


def metrics(link: Link, *more: Metric) -> bytes:
    """The link's figures, any `more`, and prometheus_client's default ones, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_LinkCollector(link, more))
    return generate_latest(registry) + generate_latest(REGISTRY)


class _LinkCollector(Collector):
    def __init__(self, link: Link, more: tuple[Metric, ...]) -> None:
        self._link, self._more = link, more

    def collect(self) -> Iterator[Metric]:
        yield from self._more
        link, counter, gauge = self._link, CounterMetricFamily, GaugeMetricFamily
        for family, name, meaning, value in (
            (gauge, "healthy", "1 when /health answers 200", health(link)[0] == 200),
            (gauge, "faults", "Failures of the service itself that stand now", len(link.status.faults)),
            (counter, "connections", "Connections made to the broker", link.connections),
            (counter, "connections_lost", "Connections to the broker that broke", link.losses),
            (counter, "messages_received", "Messages from the broker", link.inbox.received),
            (counter, "messages_sent", "Messages that the broker has taken", link.outbox.sent),
            (counter, "messages_dropped", "Messages lost to a full queue", link.inbox.dropped + link.outbox.dropped),
            (counter, "bad_payloads", "Malformed or oversized messages", link.inbox.bad_payloads),
            (counter, "frames_shed", "Frames skipped to keep up", link.status.frames_shed),
            (gauge, "operating_point_age_seconds", "Age of the last snapshot", link.status.operating_point_age),
        ):
            if value is not None:
                metric = family(f"swingwatch_{name}", meaning, labels=["service", "grid"])
                metric.add_metric([link.status.service, link.name or ""], value)
                yield metric


def listening_address(address: str) -> tuple[str, int]:
    """`[HOST:]PORT`, on loopback unless a host is given."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"{address!r} is not a port, or HOST:PORT")
    return host or "127.0.0.1", int(port)


@contextmanager
def serve_health(link: Link, address: str | None) -> Iterator[None]:
    """Serves both endpoints on `[HOST:]PORT` from a thread. With no address it does nothing."""
    if address is None:
        yield
        return

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            match self.path.partition("?")[0]:
                case "/health":
                    (status, body), content_type = health(link), "application/json"
                case "/metrics":
                    status, body, content_type = 200, metrics(link), METRICS_TYPE
                case _:
                    status, body, content_type = 404, b"Try /health or /metrics.\n", "text/plain"
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A probe every few seconds is not news."""

    try:
        server = ThreadingHTTPServer(listening_address(address), Handler)
    except OSError as error:
        raise InputError(f"cannot serve health checks on {address}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="health", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
