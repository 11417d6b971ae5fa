"""A running monitor's own failures reach its alarms, its status and /health."""

import asyncio
import threading

import psutil

from monitor.assessment import look_ahead
from monitor.engine import Engine
from monitor.service.loop import SUBSCRIPTIONS, ServiceLoop
from monitor.service.settings import MonitorSettings
from monitor.storage.archive.settings import ArchiveSettings
from monitor.storage.archive.writer import Archive
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.screening import Screening
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Assessment
from swingwatch.mqtt import health as endpoints
from swingwatch.mqtt.link import Link
from swingwatch.processes import START_TIMEOUT, free_port
from tests.live import Feed, wait_until
from tests.services.fault_rounds import health


def beside_a_monitor(broker, folder, act, **settings):
    """Runs `act(link)` on a thread, while this process is the monitor."""

    async def main():
        chosen = MonitorSettings(screening={"enabled": False}, feed={"silence": 600}, max_lag=600, **settings)
        async with Link(broker.settings, "g", service="monitor", subscribe=SUBSCRIPTIONS) as link:
            loop = ServiceLoop(link, Engine(None, chosen), chosen, Archive(folder, ArchiveSettings(budget_mb=0)))
            serving = asyncio.create_task(loop.serve())
            await asyncio.to_thread(act, link)
            serving.cancel()

    asyncio.run(main())


def test_a_verdict_that_hangs_becomes_unknown_and_then_a_fault_until_it_comes(broker, tap, tmp_path, monkeypatch):
    heard, gate, analyse = tap(broker.url, "g"), threading.Event(), look_ahead.analyse

    def act(link):
        feed = Feed(heard, "ieee9")
        feed.play(until=0.3)
        monkeypatch.setattr(look_ahead, "analyse", lambda *a, **k: gate.wait(120) and analyse(*a, **k))
        try:
            feed.play(until=1.1)
            heard.wait_for(Assessment, lambda verdict: "overdue" in (verdict.reason or ""), type="unknown")
            fault = heard.wait_for(Alarm, cause="monitor_fault")
            wait_until(lambda: link.status.faults and endpoints.health(link)[0] == 503)
            before = len(heard.all(Assessment))
        finally:
            gate.set()
        heard.wait_for(Alarm, id=fault.id, state="returned")
        # With so short a timeout, a later job may be overdue in its turn.
        wait_until(lambda: any(verdict.type != "unknown" for verdict in heard.all(Assessment)[before:]))
        wait_until(lambda: endpoints.health(link)[0] == 200)

    beside_a_monitor(broker, tmp_path, act, verdict_timeout=0.1)


def test_an_exception_in_the_service_loop_is_a_fault_and_no_bad_message(broker, tap, tmp_path, monkeypatch):
    heard = tap(broker.url, "g")
    monkeypatch.setattr(Engine, "unwatched", lambda *_: 1 / 0)

    def act(_):
        assert "ZeroDivisionError" in heard.wait_for(Alarm, cause="monitor_fault").message
        assert heard.wait_for(Status, lambda status: status.faults).bad_payloads == 0

    beside_a_monitor(broker, tmp_path, act)


def test_a_screening_worker_that_is_killed_fails_health_until_its_retry_succeeds(broker, start, tap):
    heard, port = tap(broker.url, "g"), free_port()
    env = Feed.ENV | {"SWINGWATCH_MONITOR_SCREENING__ENABLED": "true", "SWINGWATCH_MONITOR_SCREENING__DELAY": "0"}
    monitor = start("monitor", "--broker", broker.url, "--name", "g", "--health", port, env=env)
    heard.wait_ready("monitor", monitor)
    Feed(heard, "ieee9").send(until=0.95)
    wait_until(psutil.Process(monitor.process.pid).children)[0].kill()
    fault = heard.wait_for(Alarm, cause="monitor_fault")
    heard.wait_for(Status, lambda status: status.faults)
    heard.wait_for(Screening, complete=True, timeout=START_TIMEOUT)
    heard.wait_for(Alarm, id=fault.id, state="returned")
    wait_until(lambda: health(port)["healthy"])
