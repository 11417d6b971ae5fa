"""What the `swingwatch` fixture gives a test. The services are processes, which no module of the user can shadow."""

import asyncio
import math
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self
from uuid import uuid4

import aiomqtt

from swingwatch.feeds.source import open_source
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.base import topic_level
from swingwatch.messages.codec import BY_CHANNEL
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link, client_id
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.processes import Child, free_port, is_scenario, source_command
from swingwatch.settings import load_settings
from swingwatch.state import session_name
from swingwatch.testing.faults import ByChannel, Faults, Proxy
from swingwatch.testing.run import SUBSCRIPTIONS, PlayedRun

# However busy the machine that runs the tests, the monitor must see every frame and wait for every verdict.
_MONITOR = {
    "SWINGWATCH_MONITOR_MAX_LAG": "3600",
    "SWINGWATCH_MONITOR_VERDICT_TIMEOUT": "3600",
    "SWINGWATCH_MONITOR_SCREENING__ENABLED": "false",
}
_SCREENING = {f"SWINGWATCH_MONITOR_SCREENING__{k}": v for k, v in {"ENABLED": "1", "IDLE": "0", "DELAY": "0"}.items()}


class Kit:
    """A broker, the user's at `url` or else an embedded one, for as long as `with` lasts."""

    def __init__(self, url: str | None = None, folder: Path = Path()) -> None:
        self._folder = folder
        self._playing = ExitStack()
        self._names: set[str] = set()
        self._sessions: set[str] = set()
        self._embedded: Child | None = None
        self._ours = url is None
        if url is None:
            self._broker = BrokerSettings(url=f"127.0.0.1:{free_port()}", patience=60)
        else:
            self._broker = load_settings(BrokerSettings, "broker", url=url)
        self.broker_url = self._broker.url
        """Where the system under test subscribes. It holds no password."""

    def __enter__(self) -> Self:
        self._start_broker()
        return self

    def __exit__(self, *_: object) -> None:
        self._playing.close()
        if self._embedded:
            self._embedded.stop()
        elif self._names:
            # The test's own thread may have a loop running, as it has under Playwright.
            (tidying := threading.Thread(target=self._tidy, name="tidy")).start()
            tidying.join()

    def _tidy(self) -> None:
        with suppress(aiomqtt.MqttError), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._clear_retained())

    def play(
        self,
        source: str | Path,
        *,
        speed: float = 1,
        name: str | None = None,
        scenario: str | Path | None = None,
        channels: str | Path | None = None,
        config: str | Path | None = None,
        drop: ByChannel = 0,
        delay: ByChannel = 0,
        duplicate: ByChannel = 0,
        outage: tuple[float, float] | None = None,
        seed: int = 0,
        realistic: bool = False,
        screening: bool = False,
        simulator: Mapping[str, object] | None = None,
    ) -> PlayedRun:
        """Starts a monitor and plays it a scenario or a recording; it returns as the stream begins.

        `drop` and `duplicate` are shares and `delay` is seconds: of the frames, or by channel, as in `{"alarms": 1}`.
        `outage` is when the broker goes, on the stream's clock, and for how many seconds.
        `scenario` and `channels` are for a recording that holds no grid. `config` is a file of settings.
        `realistic` plays a scenario as an untidy real feed would show it, drawn from `seed`.
        `screening` has the monitor screen the grid as a live one does, so that it may raise `insecure`.
        `simulator` holds settings of the simulator, as in `{"announce": False, "filter": "M", "rate": 50}`.
        """
        self._playing.close()
        stack = self._playing
        faults = Faults.of(drop, delay, duplicate, seed)
        source = self._find(source)
        scenario = self._find(scenario) if scenario else None
        channel_map = Path(self._find(channels)) if channels else None
        played = load_scenario(source) if is_scenario(source) else open_source(Path(source), scenario, channel_map)
        feed = source_command(
            source, speed, scenario, channel_map, realistic=realistic or None, seed=seed if realistic else None
        )
        # On a broker that others use, a test must never speak under the name of a real grid.
        name = topic_level(name or (played.grid.name if self._ours else f"test-{uuid4().hex[:8]}"))
        self._names.add(name)

        listener = LinkThread(Link(self._broker, name, subscribe=SUBSCRIPTIONS), lambda received: run.hear(received))
        journal = Path(stack.enter_context(TemporaryDirectory(prefix="swingwatch-"))).resolve() / "journal.sqlite"
        self._sessions.add(session_name(name, journal))

        def start(*command: str) -> Child:
            return stack.enter_context(Child(*command, f"--name={name}", f"--broker={route.url}", env=env))

        start_monitor = partial(start, "monitor", f"--journal={journal}")
        run = PlayedRun(name, listener.send, max(faults.delay.values(), default=0), start_monitor)
        stack.enter_context(listener)
        route = self._broker
        if faults or outage:
            blackout = _Outage(*(outage or (math.inf, 0)))
            proxy = stack.enter_context(Proxy(self._broker, faults, blackout.on_frame))
            stack.callback(blackout.end)
            blackout.begin(*((self._kill_broker, self._start_broker) if self._ours else (proxy.cut, proxy.open)))
            route = BrokerSettings(url=proxy.url, username=route.username, password=route.password, patience=60)
        env = _environment(route) | _MONITOR | {"SWINGWATCH_CONFIG": str(self._find(config)) if config else ""}
        env |= _SCREENING if screening else {}
        env |= {f"SWINGWATCH_SIMULATOR_{key.upper()}": str(value) for key, value in (simulator or {}).items()}
        run.children += start_monitor(), start(*feed)
        run.wait_for_start()
        return run

    def _find(self, file: str | Path) -> str | Path:
        """In the working folder, or else beside the test."""
        return self._folder / file if not os.path.exists(file) and (self._folder / file).is_file() else file

    def _start_broker(self) -> None:
        if self._ours:
            self._embedded = Child("broker", env=_environment(self._broker) | {"SWINGWATCH_CONFIG": ""})
            self._embedded.wait_for_output("is ready")

    def _kill_broker(self) -> None:
        if self._embedded:
            self._embedded.kill()

    async def _clear_retained(self) -> None:
        topics = [channel for channel, kind in BY_CHANNEL.items() if kind.retained]
        topics += ["forecast/event", "forecast/latest", "status/monitor", "status/simulator", "status/player"]
        async with self._broker.client() as client:
            for name in self._names:
                for topic in topics:
                    await client.publish(f"swingwatch/{name}/{topic}", qos=1, retain=True)
        for session in self._sessions:
            async with self._broker.client(identifier=client_id(session), clean_session=True):
                pass


class _Outage:
    """Takes the broker away for `seconds`, once a frame at or after `t` has been sent."""

    def __init__(self, t: float, seconds: float) -> None:
        self._t = t
        self._seconds = seconds
        self._due, self._over = threading.Event(), threading.Event()

    def on_frame(self, t: float) -> None:
        if t >= self._t:
            self._due.set()

    def begin(self, take_away: Callable[[], None], bring_back: Callable[[], None]) -> None:
        def strike() -> None:
            self._due.wait()
            if not self._over.is_set():
                take_away()
                self._over.wait(self._seconds)
                bring_back()

        self._thread = threading.Thread(target=strike, name="outage", daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._over.set()
        self._due.set()
        self._thread.join()


def _environment(broker: BrokerSettings) -> dict[str, str]:
    """Not the command line, where every user of the machine could read the password. An empty value counts as none."""
    values = broker.model_dump() | {"password": broker.password.get_secret_value() if broker.password else None}
    return {f"SWINGWATCH_BROKER_{key.upper()}": "" if value is None else str(value) for key, value in values.items()}
