"""Real brokers and real services, on free ports.

def test_something(broker, start, tap):
    heard = tap(broker.url)
    start("monitor", "--broker", broker.url, "--name", "grid")
    heard.wait_ready("monitor")
    heard.send(Command(...), "grid")
    heard.wait_for(Alarm, state="acknowledged")
"""

import os
import shutil
import subprocess
import time
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from types import MappingProxyType

import pytest

from swingwatch.messages.codec import MESSAGES
from swingwatch.messages.feed import Run
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Observed
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.processes import START_TIMEOUT, Child, free_port, listening

ROOT = Path(__file__).resolve().parents[1]
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def wait_until(condition, timeout=60, what="the condition"):
    """The first true value of `condition()`. It asks ever more slowly, to leave the processor to the services."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < timeout, f"waited {timeout} s for {what() if callable(what) else what}"
        time.sleep(min(0.01 + waited / 20, 0.1))
    return value


class Embedded:
    """A broker that can be killed, and started again on the same port."""

    def __init__(self, *arguments, login="", scheme="mqtt"):
        self.port = free_port()
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        self.arguments = ("--broker", f"{scheme}://{login}127.0.0.1:{self.port}", *arguments)

    @property
    def settings(self):
        return BrokerSettings(url=self.url, patience=60)

    def start(self):
        self.child = Child("broker", *self.arguments)
        self.child.wait_for_output("is ready")

    def kill(self):
        self.child.kill()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Embedded):
    def __init__(self, folder, conf="listener {port} 127.0.0.1\nallow_anonymous true\n", scheme="mqtt"):
        if not MOSQUITTO:
            pytest.skip("needs Mosquitto")
        super().__init__(scheme=scheme)
        self.conf = Path(folder) / f"mosquitto-{self.port}.conf"
        # Started by root, it would become a user who cannot read the test's files.
        self.conf.write_text("user root\nset_tcp_nodelay true\n" + conf.replace("{port}", str(self.port)))

    def start(self):
        with self.conf.with_suffix(".log").open("w") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self.conf], stdout=log, stderr=log)
        wait_until(lambda: listening(self.port) or self.process.poll() is not None, what="Mosquitto")
        assert self.process.poll() is None, self.conf.with_suffix(".log").read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Tap(LinkThread):
    """Keeps all that it hears in `received`, and can `send(message, name)`."""

    def __init__(self, broker, name=None, kinds=MESSAGES):
        self.received = []
        settings = BrokerSettings(url=broker, patience=60) if isinstance(broker, str) else broker
        super().__init__(Link(settings, name, subscribe=kinds), self.received.append)

    def all(self, kind, where=lambda _: True, **fields):
        found = [message for _, message, _ in list(self.received) if isinstance(message, kind)]
        return [m for m in found if all(getattr(m, key) == value for key, value in fields.items()) and where(m)]

    def wait_for(self, kind, where=lambda _: True, *, timeout=60, **fields):
        """The first such message, heard already or still to come."""

        def what():
            return f"{kind} {fields}; the last were {[repr(m)[:400] for m in self.all(kind)[-5:]]}"

        return wait_until(lambda: self.all(kind, where, **fields), timeout, what)[0]

    def wait_ready(self, service, child=None):
        """With the service's `child`, this fails as soon as that ends, and shows its output."""
        if child:
            child.wait_until(lambda: self.all(Status, service=service, state="ready"))
        return self.wait_for(Status, service=service, state="ready", timeout=START_TIMEOUT)


class Feed:
    """Plays a scenario through a `Tap` to a running monitor, in step with it rather than with a clock."""

    # So that the monitor's verdicts do not depend on how busy the machine is.
    ENV = MappingProxyType(
        {
            "SWINGWATCH_MONITOR_MAX_LAG": "600",
            "SWINGWATCH_MONITOR_VERDICT_TIMEOUT": "600",
            "SWINGWATCH_MONITOR_FEED__SILENCE": "600",
            "SWINGWATCH_MONITOR_SCREENING__ENABLED": "false",
        }
    )

    def __init__(self, tap, scenario, run="first", **pmus):
        from simulator.core import stream
        from simulator.settings import PmuSettings
        from swingwatch.loading.lookup import load_scenario

        scenario = load_scenario(scenario)
        self.tap = tap
        self.messages = deque(stream(scenario, PmuSettings(**pmus), run=run))
        tap.send(Run(t=0, run=run, grid=scenario.grid))
        tap.wait_for(Status, service="monitor", run=run, timeout=START_TIMEOUT)

    def send(self, until):
        while self.messages and self.messages[0].t <= until:
            self.tap.send(self.messages.popleft())
            self.tap.flush()

    def play(self, until):
        """Returns when the monitor has come that far. It is never more than a few frames behind."""
        while self.messages and self.messages[0].t <= until:
            t = min(until, self.messages[0].t + 0.2)
            self.send(t)
            self.tap.wait_for(Observed | Status, lambda seen, t=t: (seen.t or 0) >= t - 0.05)


@pytest.fixture(scope="session", autouse=True)
def _state_folder_of_the_session(tmp_path_factory):
    """For the services that fixtures of a wider scope start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def state_home(tmp_path_factory):
    """No test sees the user's state folder, or another test's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(folder := tmp_path_factory.mktemp("state")))
        yield folder


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def unbounded(tmp_path):
    """A Mosquitto that drops nothing, however far behind a subscriber is."""
    with Mosquitto(tmp_path, "listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n") as running:
        yield running


@pytest.fixture
def broker(tmp_path):
    """A new broker: Mosquitto, which starts at once, or else the embedded one."""
    with Mosquitto(tmp_path) if MOSQUITTO else Embedded() as running:
        yield running


@pytest.fixture(params=["mosquitto", "embedded"])
def each_broker(request, tmp_path):
    with Mosquitto(tmp_path) if request.param == "mosquitto" else Embedded() as running:
        yield running


@pytest.fixture
def start(tmp_path):
    """`start("monitor", "--broker", url)` gives a running `Child`, in `tmp_path`. A failed test shows its output."""
    children = []

    def start(*arguments, env=None):
        children.append(Child(*arguments, env=env, cwd=tmp_path))
        return children[-1]

    yield start
    for child in children:
        child.kill()
        print(f"--- swingwatch {' '.join(child.arguments)}\n{child.output()}")


@pytest.fixture
def tap():
    """`tap(url)` gives a connected `Tap`."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Tap(*arguments, **options))
