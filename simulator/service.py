"""The simulator on the broker, in real time or faster."""

import asyncio
import logging
from collections import deque
from typing import Literal
from uuid import uuid4

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.system import System

from simulator.core import timed_stream
from simulator.pmus import measured_buses
from simulator.scenes import Repertoire
from simulator.settings import SimulatorSettings
from swingwatch.errors import InputError
from swingwatch.grid.scenario import Scenario
from swingwatch.stream.control import Control, Playback
from swingwatch.stream.feed import Run
from swingwatch.stream.link import Link
from swingwatch.stream.message import Message
from swingwatch.stream.pace import Pace
from swingwatch.stream.status import Status

log = logging.getLogger(__name__)

SUBSCRIPTIONS: tuple[type[Message], ...] = (Control, Status)
# Further behind than this, the simulator runs late and does not hurry to catch up.
MAX_BEHIND = 0.25


class Simulator:
    """Plays each scenario as a run of its own. With `wait`, a run's frames start once a monitor has taken it up."""

    def __init__(
        self,
        link: Link,
        scenarios: list[Scenario],
        settings: SimulatorSettings,
        repertoire: Repertoire,
        *,
        loop: bool = False,
        wait: bool = False,
    ) -> None:
        self._link = link
        self._settings = settings
        self._repertoire = repertoire
        self._loop = loop
        self._wait = wait
        self._programme = scenarios
        self._scenario = scenarios[0]
        self._pace = Pace(settings.speed)
        self._run = self._monitor_run = ""
        self._t = 0.0
        self._refusal: str | None = None
        self._obeyed: deque[str] = deque(maxlen=1000)

    async def serve(self) -> None:
        while True:
            programme = self._programme
            for scenario in programme:
                if self._programme is programme:
                    await self._play(scenario, programme)
            if self._programme is programme and not self._loop:
                self._announce("ended")
                return

    async def _play(self, scenario: Scenario, programme: list[Scenario]) -> None:
        system = await asyncio.to_thread(_prepare, scenario)
        self._scenario, self._run, self._t = scenario, uuid4().hex[:8], 0.0
        self._link.send(Run(t=0, run=self._run, title=scenario.name, grid=scenario.grid))
        self._link.report(state="ready")
        while self._wait and self._monitor_run != self._run and self._programme is programme:
            await self._listen(None)
        log.info("playing %s", scenario.name)
        self._pace.restart(0)
        self._announce()
        for due, message in timed_stream(scenario, self._settings, run=self._run, system=system):
            if self._pace.until(due) < -MAX_BEHIND:
                self._pace.restart(due)
            await self._link.flush(timeout=0.05)
            await self._listen(0)
            while self._programme is programme and (self._pace.paused or self._pace.until(due) > 0):
                await self._listen(None if self._pace.paused else self._pace.until(due))
            if self._programme is not programme:
                return
            self._t = message.t
            self._link.send(message)

    async def _listen(self, seconds: float | None) -> None:
        await self._link.wait(seconds)
        for _, message, retained in self._link.drain():
            if isinstance(message, Status) and message.service == "monitor" and message.state == "ready":
                self._monitor_run = message.run
            elif isinstance(message, Control) and not retained and message.id not in self._obeyed:
                self._obeyed.append(message.id)
                self._obey(message)

    def _obey(self, control: Control) -> None:
        self._refusal = None
        try:
            if not self._pace.obey(control):
                chosen = self._repertoire.choose(control, self._scenario.grid)
                for scenario in chosen:
                    measured_buses(scenario.grid, self._settings)
                self._programme, self._pace.paused = chosen, False
        except InputError as error:
            self._refusal = str(error)[:2000]
        self._announce()

    def _announce(self, state: Literal["playing", "ended"] = "playing") -> None:
        self._link.send(
            Playback(
                t=self._t,
                run=self._run,
                source="simulator",
                title=self._scenario.name,
                state="paused" if self._pace.paused else state,
                speed=self._pace.speed,
                end=self._scenario.duration,
                scenarios=self._repertoire.names,
                refusal=self._refusal,
            )
        )


def _prepare(scenario: Scenario) -> System:
    system = build_system(scenario.grid)
    system.warm_up()
    return system
