"""The simulator on the broker, in real time or faster."""

import asyncio
import logging
from typing import Literal

from simulator.core import timed_stream
from simulator.departures import true_grid
from simulator.scenes import Repertoire, Scene
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Run
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.publisher import RunPublisher

log = logging.getLogger(__name__)

# A longer wait between two scenes is announced as a pause, or the monitor would report a silent feed.
SHORT_BREAK = 0.3


class Simulator:
    """Plays each scenario as a run of its own. With `wait`, a run's frames start once a monitor has taken it up."""

    def __init__(self, link: Link, scenes: list[Scene], repertoire: Repertoire, *, speed: float, wait: bool) -> None:
        self._link = link
        self._repertoire = repertoire
        self._programme = scenes
        self._scenario = scenes[0].scenario
        self._publisher = RunPublisher(link, self._obey, speed, wait)
        self._t = 0.0
        self._refusal: str | None = None

    async def serve(self, *, loop: bool = False) -> None:
        while not await self._play_all() or loop:
            pass
        self._announce("ended")

    async def _play_all(self) -> bool:
        """False if another programme was chosen meanwhile."""
        for scene in self._programme:
            if not await self._play(scene):
                return False
        return True

    async def _play(self, scene: Scene) -> bool:
        scenario = scene.scenario
        preparing = asyncio.create_task(asyncio.to_thread(_prepare, scene))
        ready, _ = await asyncio.wait([preparing], timeout=SHORT_BREAK)
        if not ready and self._publisher.run:
            self._announce("paused")
        system = await preparing
        self._scenario, self._t = scenario, 0.0
        await self._publisher.begin(Run(t=0, title=scenario.name, grid=scenario.grid))
        log.info("playing %s", scenario.name)
        self._announce()
        for due, message in timed_stream(scenario, scene.settings, run=self._publisher.run, system=system):
            if not await self._publisher.reach(due):
                return False
            self._t = message.t
            self._link.send(message)
        return True

    def _obey(self, control: Control) -> None:
        self._refusal = None
        try:
            if not self._publisher.pace.obey(control):
                chosen = self._repertoire.choose(control, self._scenario.grid)
                for scene in chosen:
                    scene.check()
                self._programme, self._publisher.interrupted, self._publisher.pace.paused = chosen, True, False
        except InputError as error:
            self._refusal = str(error)[:2000]
        self._announce()

    def _announce(self, state: Literal["playing", "paused", "ended"] = "playing") -> None:
        self._link.send(
            Playback(
                t=self._t,
                run=self._publisher.run,
                source="simulator",
                title=self._scenario.name,
                state="paused" if self._publisher.pace.paused else state,
                speed=self._publisher.pace.speed,
                end=self._scenario.duration,
                scenarios=self._repertoire.names,
                answered=self._publisher.answered,
                refusal=self._refusal,
            )
        )


def _prepare(scene: Scene) -> System:
    system = build_system(true_grid(scene.scenario.grid, scene.settings))
    system.warm_up()
    return system
