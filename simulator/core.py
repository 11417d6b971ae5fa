"""A scenario as the stream that PMUs and protection would send. There is no clock here, and no socket."""

import math
from collections import deque
from collections.abc import Iterator

from simulator.departures import true_grid
from simulator.filters import Window
from simulator.forcing import Forcing
from simulator.pmus import Pmus
from simulator.settings import PmuSettings
from simulator.wander import Wander
from swingwatch.arrays import Phasors
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import rejoined
from swingwatch.dynamics.system import System
from swingwatch.grid.events import changes
from swingwatch.grid.network import Network
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Change, Frame

FILTER_STEP = 1 / 240
# An event written as 1.0833333 s is at the instant of frame 65 at 60 a second.
SAME_INSTANT = 1e-6


def stream(
    scenario: Scenario, settings: PmuSettings | None = None, *, run: str = "", system: System | None = None
) -> Iterator[Frame | Change]:
    """In the order in which they would be sent. `system` is the true grid's, by default as `true_grid` draws it."""
    return (message for _, message in timed_stream(scenario, settings or PmuSettings(), run=run, system=system))


def timed_stream(
    scenario: Scenario, settings: PmuSettings, *, run: str = "", system: System | None = None
) -> Iterator[tuple[float, Frame | Change]]:
    """Each message with the time at which it is sent: a filtered frame is later than its stamp, an event is not."""
    pmus = Pmus(scenario.grid, settings, run)
    grid = _TrueGrid(system or build_system(true_grid(scenario.grid, settings)), scenario, pmus, settings)
    for number in range(int(scenario.duration * settings.rate + SAME_INSTANT) + 1):
        t = number / settings.rate
        while grid.coming and grid.coming[0][0] <= t + grid.delay + SAME_INSTANT:
            at, events = grid.coming[0]
            if settings.announce:
                yield at, Change(t=at, run=run, id=f"{run}@{at!r}", events=events)
            grid.take_next_change()
        for frame in pmus.frames(round(t, 9), grid.measure(t)):
            yield t + grid.delay, frame


class _TrueGrid:
    """It only moves forwards."""

    def __init__(self, system: System, scenario: Scenario, pmus: Pmus, settings: PmuSettings) -> None:
        self.coming = deque(changes(scenario.events))
        self._system = system
        self._pmus = pmus
        self._topology = Topology()
        self._wander = Wander(scenario.grid, settings)
        self._forcing = Forcing(scenario, system)
        self._t = 0.0
        self._state = system.rest
        self._network = system.network(Topology())
        self._phasors = self._solve()
        self._window = None
        if settings.filter != "none":
            self._window = Window(settings.filter, settings.rate, scenario.grid.frequency_hz, self._phasors)
        self.delay = self._window.delay if self._window else 0.0

    def take_next_change(self) -> None:
        t, events = self.coming.popleft()
        self._advance(t)
        self._topology = self._topology.after(self._system.grid, events)
        before, self._network = self._network, self._network_at(t)
        self._state = rejoined(self._system, before, self._network, self._state)
        self._phasors = self._solve()

    def measure(self, t: float) -> Phasors:
        if self._wander.move(t):
            self._network = self._network_at(self._t)
            self._phasors = self._solve()
        self._advance(t + self.delay)
        return self._window.at(t) if self._window else self._phasors

    def _advance(self, end: float) -> None:
        if end <= self._t:
            return
        longest = min(FILTER_STEP if self._window else math.inf, self._forcing.longest_step)
        steps = max(1, math.ceil((end - self._t) / longest - SAME_INSTANT))
        step = (end - self._t) / steps
        for left in reversed(range(steps)):
            start, moves_loads = end - (left + 1) * step, self._forcing.moves_loads
            network = self._network_at(start + step / 2) if moves_loads else self._network
            self._state = self._forcing.advance(network, self._state, start, step)
            self._network = self._network_at(start + step) if moves_loads else network
            before, self._phasors = self._phasors, self._solve()
            if self._window:
                self._window.add(end - left * step, (before + self._phasors) / 2)
        self._t = end

    def _network_at(self, t: float) -> Network:
        return self._system.network(self._wander.applied_to(self._forcing.applied_to(self._topology, t)))

    def _solve(self) -> Phasors:
        return self._pmus.true_phasors(self._network, self._system.voltages(self._network, self._state))
