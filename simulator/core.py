"""A scenario as the stream that PMUs and protection would send. There is no clock here, and no socket."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from simulator.departures import true_grid
from simulator.filters import Window
from simulator.forcing import Forcing
from simulator.pmus import Pmus
from simulator.schedule import Schedule, before_starts
from simulator.settings import PmuSettings
from simulator.wander import Wander
from swingwatch.arrays import Phasors
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.relaying import SAMPLE, TOGETHER, operate
from swingwatch.dynamics.run import rejoined
from swingwatch.dynamics.system import System
from swingwatch.grid.events import Event, changes
from swingwatch.grid.network import Network
from swingwatch.grid.routine import Dropout, UnitStart
from swingwatch.grid.scenario import Scenario
from swingwatch.messages.feed import Change, Frame

FILTER_STEP = 1 / 240
# An event written as 1.0833333 s is at the instant of frame 65 at 60 a second.
SAME_INSTANT = 1e-6
SHORTEST_READING = 5e-4
"""Seconds. Over less, a change of angle is too small to give a frequency."""


def stream(
    scenario: Scenario, settings: PmuSettings | None = None, *, run: str = "", system: System | None = None
) -> Iterator[Frame | Change]:
    """In the order in which they would be sent. `system` is the true grid's, by default as `true_grid` draws it."""
    return (message for _, message in timed_stream(scenario, settings or PmuSettings(), run=run, system=system))


def timed_stream(
    scenario: Scenario, settings: PmuSettings, *, run: str = "", system: System | None = None
) -> Iterator[tuple[float, Frame | Change]]:
    """Each message with the time at which it is sent: a filtered frame is later than its stamp, an event is not."""
    pmus = Pmus(scenario.grid, settings, run, [gap for gap in scenario.routine if isinstance(gap, Dropout)])
    system = system or build_system(true_grid(scenario.grid, settings))
    if any(isinstance(change, UnitStart) for change in scenario.routine):
        system = build_system(before_starts(system.grid, scenario))
    grid = _TrueGrid(system, scenario, pmus, settings)
    for number in range(int(scenario.duration * settings.rate + SAME_INSTANT) + 1):
        t = number / settings.rate
        phasors, happened = grid.measure(t)
        for at, events in happened if settings.announce else ():
            yield at, Change(t=at, run=run, id=f"{run}@{at!r}", events=events)
        for frame in pmus.frames(round(t, 9), phasors):
            yield t + grid.delay, frame


class _TrueGrid:
    """It only moves forwards."""

    def __init__(self, system: System, scenario: Scenario, pmus: Pmus, settings: PmuSettings) -> None:
        self._system = system
        self._pmus = pmus
        self._schedule = Schedule(scenario, system)
        self._coming = deque(changes([*scenario.events, *self._schedule.starts]))
        self._happened: list[Event] = []
        self._topology = self._schedule.at_first
        self._wander = Wander(scenario.grid, settings)
        self._forcing = Forcing(scenario, system)
        self._timers = system.protection.rest if system.protection else None
        self._t, self._changed = 0.0, -math.inf
        self._state = system.rest
        self._network = system.network(self._topology)
        self._solve()
        self._window = None
        if settings.filter != "none":
            self._window = Window(settings.filter, settings.rate, scenario.grid.frequency_hz, self._phasors)
        self.delay = self._window.delay if self._window else 0.0

    def measure(self, t: float) -> tuple[Phasors, list[tuple[float, tuple[Event, ...]]]]:
        """The phasors stamped `t`, and the changes since the last call that protection or the script has made."""
        while self._coming and self._coming[0][0] <= t + self.delay + SAME_INSTANT:
            at, events = self._coming.popleft()
            self._advance(at)
            self._apply(at, events)
        if self._wander.move(t) | self._schedule.move(t, self._state, lambda: self._network_at(self._t)):
            self._network = self._network_at(self._t)
            self._solve()
        self._advance(t + self.delay)
        happened, self._happened = self._happened, []
        return self._window.at(t) if self._window else self._phasors, changes(happened)

    def _apply(self, t: float, events: Sequence[Event]) -> None:
        self._topology, self._changed = self._topology.after(self._system.grid, events), self._t
        before, self._network = self._network, self._network_at(t)
        self._state = rejoined(self._system, before, self._network, self._state)
        self._happened += [event for event in events if event not in self._schedule.starts]
        self._solve()

    def _advance(self, end: float) -> None:
        """With relays, in pieces that end when one is due."""
        protection = self._system.protection
        while protection and self._timers and end - self._t > SAME_INSTANT:
            # The relays see a change at once, so that one with a short delay is not late.
            span = SHORTEST_READING if self._changed == self._t else min(SAMPLE, protection.soonest(self._timers))
            stop = self._t + max(span, SHORTEST_READING)
            start, before = self._t, self._voltages
            self._move(stop if stop < end - SHORTEST_READING else end)
            times, voltages = np.array([start, self._t]), np.array([before, self._voltages])
            margins = protection.margins(self._topology, self._network.stamps, times, voltages)
            self._timers = protection.timed(self._timers, times, margins)
            if self._timers.due.min() < SHORTEST_READING:
                acting = self._timers.due <= TOGETHER
                self._timers, t = self._timers.after_acting(acting), round(self._t, 9)
                operated = operate(self._system, self._system.network(self._topology), acting, t)
                self._apply(t, [event for operation in operated for event in operation.events])
        self._move(end)

    def _move(self, end: float) -> None:
        if end <= self._t:
            return
        longest = min(FILTER_STEP if self._window else math.inf, self._forcing.longest_step)
        steps = max(1, math.ceil((end - self._t) / longest - SAME_INSTANT))
        step, system = (end - self._t) / steps, self._system
        if self._schedule.moves_power:
            system = self._schedule.dispatched(self._network, self._state, end - self._t)
        for left in reversed(range(steps)):
            start, moves_loads = end - (left + 1) * step, self._forcing.moves_loads
            network = self._network_at(start + step / 2) if moves_loads else self._network
            self._state = self._forcing.advance(system, network, self._state, start, step)
            self._network = self._network_at(start + step) if moves_loads else network
            before = self._phasors
            self._solve()
            if self._window:
                self._window.add(end - left * step, (before + self._phasors) / 2)
        self._t = end

    def _network_at(self, t: float) -> Network:
        topology = self._schedule.applied_to(self._forcing.applied_to(self._topology, t))
        return self._schedule.circuit.network(self._wander.applied_to(topology))

    def _solve(self) -> None:
        self._voltages: Phasors = self._schedule.system().voltages(self._network, self._state)
        self._phasors: Phasors = self._pmus.true_phasors(self._network, self._voltages)
