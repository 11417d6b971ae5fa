"""The dashboard as a service: an MQTT link on one thread, and waitress on the others."""

import logging
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flask import Response
from prometheus_client.core import GaugeMetricFamily
from waitress.server import create_server

from dashboard.app import MAX_REQUEST_BYTES, build_app
from dashboard.archive import ArchiveQuestions
from dashboard.grids import Grids
from dashboard.guard import is_loopback
from dashboard.settings import DashboardSettings
from dashboard.users import UsersFile
from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.archive import ArchiveAnswer
from swingwatch.messages.base import Message
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.journal import JournalExtract, Receipt
from swingwatch.messages.measurements import Detected, Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import Disturbances, Review
from swingwatch.messages.screening import Screening, TransferLimits, WhatIfAnswer
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, Band, Forecast, GridModel, GridState, Observed
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.health import METRICS_TYPE, health, metrics
from swingwatch.mqtt.inbox import Received
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread

SHOWN: tuple[type[Message], ...] = (
    *(Frame, Playback, Status, GridModel, GridState, Applied),
    *(Observed, Forecast, Band, Assessment, Screening, Alarm, AlarmList),
    *(TransferLimits, WhatIfAnswer),
    *(Receipt, JournalExtract),
    *(Run, Remedy, Disturbances, Review, ArchiveAnswer),
    *(Modes, Measured, Detected),
)
# A browser holds up to six.
MAX_CONNECTIONS = 400
TICK = 0.25


def serve(settings: DashboardSettings, broker: BrokerSettings) -> None:
    """Prints the page's address once it can be opened, and serves until interrupted."""
    token = token_for(settings)
    users = UsersFile(settings.users_file) if settings.users_file else None
    link = Link(broker, service="dashboard", subscribe=SHOWN)

    def take(received: Received) -> None:
        if isinstance(received.message, ArchiveAnswer):
            questions.take(received.name, received.message)
        else:
            grids.take(received.name, received.message)

    thread = LinkThread(link, take)
    grids: Grids = Grids(thread.send, lambda: link.connected)
    questions = ArchiveQuestions(grids)

    def report_health() -> Response:
        status, body = health(link)
        return Response(body, status, mimetype="application/json")

    def report_metrics() -> Response:
        lost = GaugeMetricFamily("swingwatch_monitor_lost", "1 while the grid's monitor is lost", labels=["grid"])
        for name, is_lost in grids.lost().items():
            lost.add_metric([name], is_lost)
        return Response(metrics(link, lost), content_type=METRICS_TYPE)

    with _listen(settings.host, settings.port) as listener, thread, _ticking(grids):
        site = build_app(grids, token, users, questions).server
        site.add_url_rule("/health", view_func=report_health)
        site.add_url_rule("/metrics", "metrics", report_metrics)
        # Browsers that ask at the same instant are no news.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        server = create_server(
            site,
            sockets=[listener],
            ident="swingwatch",
            connection_limit=MAX_CONNECTIONS,
            max_request_body_size=MAX_REQUEST_BYTES,
        )
        thread.report(state="ready")
        query = f"?token={token}" if token and not settings.token else ""
        print(f"The dashboard is ready at {_address(settings.host, listener.getsockname()[1])}{query}", flush=True)
        server.run()


@contextmanager
def _ticking(grids: Grids) -> Iterator[None]:
    def tick() -> None:
        while not stop.wait(TICK):
            grids.tick()

    stop, ticker = threading.Event(), threading.Thread(target=tick, name="tick", daemon=True)
    ticker.start()
    try:
        yield
    finally:
        stop.set()
        ticker.join()


def token_for(settings: DashboardSettings) -> str | None:
    if settings.token:
        return settings.token.get_secret_value()
    return None if settings.users_file or is_loopback(settings.host) else secrets.token_urlsafe(24)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        return socket.create_server(address, family=family)
    except UnicodeError:
        cause = "that is no host name"
    except socket.gaierror as error:
        cause = str(error.strerror)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
    raise InputError(f"the dashboard cannot listen on {host} port {port}: {cause}; choose another --port or --host")


def _address(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = "localhost"
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
