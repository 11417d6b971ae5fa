"""A pair of monitors, a notifier and Mosquitto, of which one fails in each round, during a fault that is cleared late.

The seed draws each round's failure, its instant, the clearing time and the PMUs' noise. The feed runs in real time.
"""

import json
import random
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError
from urllib.request import urlopen

import psutil

from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Run
from swingwatch.messages.status import Status
from swingwatch.processes import START_TIMEOUT, Child, free_port
from tests.live import Feed, Mosquitto, Tap, wait_until

FAILURES = ("monitor", "standby", "broker", "notifier", "disk")
FAULT_AT = 0.3
CLEARING_TIMES = (0.25, 0.3)
"""Seconds. The critical clearing time of this fault is below 0.2 s."""
STREAM = 12.0
PATIENCE = 120


def health(port):
    """The body of /health, or an empty one while nothing answers."""
    with suppress(OSError):
        try:
            return json.load(urlopen(f"http://127.0.0.1:{port}/health", timeout=10))
        except HTTPError as error:
            return json.load(error)
    return {}


class Service:
    """A command that can be killed and started again."""

    def __init__(self, *arguments, env):
        self.port = free_port()
        self._arguments, self._env = (*arguments, "--health", self.port), env
        self.child = Child(*self._arguments, env=env)

    def restart(self):
        self.child.kill()
        self.child = Child(*self._arguments, env=self._env)

    @property
    def role(self):
        """Its `service`, while it is healthy."""
        assert self.child.running, self.child.output()
        body = health(self.port)
        return body["service"] if body.get("healthy") else None

    def set_disk_full(self, full):
        """None of its files can then be written past the first byte."""
        process = psutil.Process(self.child.process.pid)
        hard = process.rlimit(psutil.RLIMIT_FSIZE)[1]
        process.rlimit(psutil.RLIMIT_FSIZE, (1 if full else hard, hard))


@dataclass
class Tally:
    rounds: Counter = field(default_factory=Counter)
    takeovers: list = field(default_factory=list)
    """Seconds from killing the active monitor to the first heartbeat of its successor."""
    resent: int = 0
    """Notices that a notifier sent again, having been killed between sending and noting it."""
    problems: list = field(default_factory=list)


class FaultRounds(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.tally, self.notices = folder, Tally(), []

    def __enter__(self):
        with ExitStack() as guard:
            guard.push(self)
            self.broker = self.enter_context(Mosquitto(self.folder))
            self.heard = self.enter_context(Tap(self.broker.url, "g", (Alarm, AlarmList, Status)))
            hook = f"json://127.0.0.1:{self._serve_webhook()}/hook"
            self.monitors = [self._start("first", "monitor"), self._start("second", "monitor", "--standby")]
            self.notifier = self._start("notifier", "notify", hook)
            self._settle()
            guard.pop_all()
        return self

    def play(self, seed, failure=None):
        dice = random.Random(seed)
        failure, run = failure or dice.choice(FAILURES), f"round-{seed}"
        clearing = dice.choice(CLEARING_TIMES)
        strike, outage = FAULT_AT + dice.uniform(-0.05, clearing + 0.15), dice.uniform(0.05, 0.4)
        self.heard.received.clear()
        notices, active = len(self.notices), next(each for each in self.monitors if each.role == "monitor")
        try:
            steps = [(strike, lambda: self._fail(failure, active))]
            steps += [(strike + outage, self.broker.start)] if failure == "broker" else []
            self._feed(run, clearing, seed, steps)
            self._check(run, failure, notices)
        except AssertionError as error:
            self.tally.problems.append(f"seed {seed}, {failure} at {strike:.3f} s: {error}")
        self.tally.rounds[failure] += 1
        self._settle()

    def _start(self, home, *arguments):
        """Each has a state folder of its own, as on a machine of its own."""
        env = Feed.ENV | {"XDG_STATE_HOME": str(self.folder / home), "SWINGWATCH_BROKER_PATIENCE": "inf"}
        service = Service(*arguments, "--broker", self.broker.url, "--name", "g", env=env)
        self.callback(lambda: service.child.kill())
        return service

    def _serve_webhook(self):
        notices = self.notices

        class Hook(BaseHTTPRequestHandler):
            def do_POST(self):
                notice = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                notices.extend([notice] if "loss_of_sync" in notice["title"] else [])
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        server = self.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Hook))
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        self.callback(server.shutdown)
        return server.server_port

    def _settle(self):
        """Until all are healthy, and exactly one monitor is active."""
        services = (*self.monitors, self.notifier)
        for service in services:
            service.set_disk_full(False)

        def roles():
            return sorted(str(service.role) for service in services)

        wait_until(lambda: roles() == ["monitor", "notify", "standby"], START_TIMEOUT, roles)
        wait_until(lambda: self.heard.link.connected)

    def _fail(self, failure, active):
        if failure == "broker":
            self.broker.kill()
        elif failure == "disk":
            for service in (*self.monitors, self.notifier):
                service.set_disk_full(True)
        elif failure == "notifier":
            self.notifier.restart()
        elif failure == "standby":
            next(each for each in self.monitors if each is not active).restart()
        else:
            threading.Thread(target=self._time_takeover, args=(health(active.port)["term"], time.monotonic())).start()
            active.restart()

    def _time_takeover(self, term, killed):
        self.heard.wait_for(Status, lambda status: status.term > term, service="monitor", state="ready")
        self.tally.takeovers.append(time.monotonic() - killed)

    def _feed(self, run, clearing, seed, steps):
        """Until the failure has struck and the loss of synchronism is in the list of active alarms."""
        late = load_scenario("ieee9-late")
        events = tuple(e.model_copy(update={"t": FAULT_AT + clearing * (e.kind != "fault")}) for e in late.events)
        scenario = late.model_copy(update={"events": events, "duration": STREAM})
        self.heard.send(Run(t=0, run=run, grid=scenario.grid))
        self.heard.send(Playback(t=0, run=run, source="simulator", state="playing"))
        for monitor in self.monitors:
            wait_until(lambda monitor=monitor: health(monitor.port).get("run") == run, PATIENCE, "the run to begin")
        began = None
        for message in stream(scenario, PmuSettings(rate=30, seed=seed), run=run):
            began = began or time.monotonic()
            time.sleep(max(began + message.t - time.monotonic(), 0))
            while steps and steps[0][0] <= message.t:
                steps.pop(0)[1]()
            if not steps and self._listed(run):
                break
            self.heard.send(message)
        self.heard.send(Playback(t=message.t, run=run, source="simulator", state="paused"))

    def _listed(self, run):
        alarms = [alarm for listing in self.heard.all(AlarmList)[-1:] for alarm in listing.alarms]
        return next((alarm for alarm in alarms if (alarm.run, alarm.cause) == (run, "loss_of_sync")), None)

    def _check(self, run, failure, notices_before):
        alarm = wait_until(lambda: self._listed(run), PATIENCE, "the alarm to reach `active`")
        wait_until(lambda: len(self.notices) > notices_before, PATIENCE, "the alarm to reach the webhook")
        self._settle()
        self.heard.send(Command(id=run, action="acknowledge", alarm=alarm.id))
        self.heard.wait_for(Alarm, lambda a: a.state in ("acknowledged", "normal"), id=alarm.id, timeout=PATIENCE)
        listed = [each for listing in self.heard.all(AlarmList) for each in listing.alarms]
        critical = [each for each in (*self.heard.all(Alarm), *listed) if each.priority == "critical"]
        raised = Counter(cause for cause, *_ in {(a.cause, a.id, a.raised_t) for a in critical if a.run == run})
        assert max(raised.values()) == 1, f"raised twice: {raised}"
        woken = {a.id for a in critical if a.run != run and a.state == "unacknowledged" and a.cause == "loss_of_sync"}
        assert not woken, f"an acknowledgement was lost: {woken}"
        resent = len(self.notices) - notices_before - 1
        assert resent <= (failure == "notifier"), f"the webhook was called {resent + 1} times"
        self.tally.resent += resent
