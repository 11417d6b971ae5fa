"""The broker and the three services on one machine, started and stopped together."""

import os
import re
import signal
import socket
import sys
import tempfile
import time
import webbrowser
from contextlib import ExitStack
from pathlib import Path

from launcher.options import broker_settings
from swingwatch.errors import InputError
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Frame
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.processes import Child, free_port, listening

NAME = "demo"
USUAL_PORT = 8050
SLOW_START = 8.0
# Whatever else the source says as it starts is a warning about the user's files.
ROUTINE = re.compile("waiting for the broker|playing |receiving from ", re.IGNORECASE)


def run_demo(source: list[str], port: int | None, browser: bool, config: Path | None) -> None:
    """`source` is the command that feeds the monitor. Returns only by an exception, such as Ctrl-C."""
    port = _dashboard_port(port)
    broker = broker_settings(f"127.0.0.1:{free_port()}", config)
    env = {"SWINGWATCH_CONFIG": str(config or "")}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="swingwatch-demo-")))
        children: list[Child] = []
        stack.callback(_stop, children)

        def start(*arguments: object) -> None:
            children.append(Child(*arguments, "--broker", broker.url, env=env))

        start("broker")
        # A bridge that has a grid does not publish it.
        case = [word.removeprefix("--case=") for word in source if source[0] == "bridge" and word.startswith("--case=")]
        start("monitor", *case, "--name", NAME, "--journal", folder / "journal.sqlite")
        start("dashboard", "--port", port)
        start(*source, "--name", NAME)
        _wait(children, broker, port)
        for line in children[-1].output().splitlines():
            if not ROUTINE.search(line):
                print(line, file=sys.stderr)
        print(f"The dashboard is at http://127.0.0.1:{port}/", flush=True)
        print(f"The broker is at {broker.url}, with topics under swingwatch/{NAME}/. Ctrl-C stops all.", flush=True)
        if browser:
            webbrowser.open(f"http://127.0.0.1:{port}/")
        while True:
            _check(children)
            time.sleep(0.2)


def _dashboard_port(wanted: int | None) -> int:
    if wanted == 0:
        # One that the system chose could be given to another program before the dashboard listens there.
        return free_port()
    try:
        with socket.create_server(("127.0.0.1", USUAL_PORT if wanted is None else wanted)) as server:
            return int(server.getsockname()[1])
    except OSError as error:
        if wanted is None:
            return free_port()
        raise InputError(f"port {wanted}: {os.strerror(error.errno or 0)}; choose another with --port") from None


def _wait(children: list[Child], broker: BrokerSettings, port: int) -> None:
    """Until the page is served and the first run has begun."""
    slow = time.monotonic() + SLOW_START
    while not listening(broker.address[1]):
        _check(children)
        time.sleep(0.05)
    playing: list[object] = []
    sign = Frame if children[-1].arguments[0] == "bridge" else Playback
    with LinkThread(Link(broker, NAME, subscribe=[sign]), playing.append):
        while not (playing and listening(port)):
            _check(children)
            if time.monotonic() > slow:
                slow = float("inf")
                why = "The first start compiles the solvers, which can take a minute."
                print(children[-1].output().strip() if sign is Frame else why, file=sys.stderr, flush=True)
            time.sleep(0.05)


def _check(children: list[Child]) -> None:
    for child in children:
        if not child.running:
            said = child.output().strip()
            if child.process.returncode == 2:
                raise InputError(said.rpartition("swingwatch: ")[2])
            sys.exit(f"swingwatch: the {child.arguments[0]} ended with status {child.process.returncode}\n{said}")


def _stop(children: list[Child]) -> None:
    # A second Ctrl-C must not leave this half done.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    for child in children[1:]:
        child.process.terminate()
    for child in reversed(children):
        child.stop()
