"""What it costs to follow a feed from substations with currents: the filter's frame, and a whole replay."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.measuring import ABSENT, SHARED, against, duration, least_times, markdown
from benchmarks.real_grids import CLEARING, FILES, drawn_lines, real_grid, tied_together
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.estimation.model import Model
from monitor.replay import replay
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.grid.events import Fault, SwitchBranch
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Run

RATE, QUIET, SWINGING = 30, 10, 10


def estimate() -> str:
    if not SHARED.is_dir():
        return ABSENT
    grids = {f"`{name}`": real_grid(name) for name in FILES}
    grids["Five `texas2k`"] = tied_together(grids["`texas2k`"], 5)
    frames = [_Frame(grid) for grid in grids.values()]
    rows = [
        (name, frame.rotors, len(frame.readings.channels), duration(seconds), duration(seconds / frame.rotors))
        for name, frame, seconds in zip(grids, frames, least_times(frames, budget=5), strict=True)
    ]
    return markdown(("Grid", "Rotors", "Channels", "A frame", "For each rotor"), rows)


class _Frame:
    """A prediction and a correction with a new gain, as in a swing. Every third bus has a PMU."""

    def __init__(self, grid: Grid) -> None:
        model = Model(grid, Topology(), fitted=True)
        self._filter, self._network = RotorFilter(model, model.uncalibrated()), model.network(Topology())
        channels = np.flatnonzero(model.channels.bus[: model.channels.flows.stop] % 3 == 0)
        self.rotors, self.readings = len(model.rating), Readings(0, channels, model.rest[channels])
        self._estimate = self._filter.at_rest(0)
        self()

    def __call__(self) -> None:
        prior = self._filter.predict(replace(self._estimate, gain=None), self._network, self._estimate.t + 1 / RATE)
        self._estimate = self._filter.compare(prior, self._network, self.readings).correct(True)


def replays() -> str:
    if not SHARED.is_dir():
        return ABSENT
    rows = []
    for name in ("npcc", "wecc240"):
        line, start = drawn_lines(grid := real_grid(name), 1)[0], QUIET + 0.01
        fault = Fault(t=start, bus=line.from_bus, toward=line.to_bus, circuit=line.circuit, position=0.3, x=0.02)
        scenario = Scenario(
            grid=grid, duration=QUIET + SWINGING, events=(fault, SwitchBranch.of(line, start + CLEARING))
        )
        messages = [Run(t=0, grid=grid), *stream(scenario, PmuSettings(realistic=True, rate=RATE))]
        list(replay(messages[:RATE]))
        reached = {message.t: time.perf_counter() for message in replay(messages) if message.kind == "observed"}
        first, fitted, struck, last = np.interp((0, 4, QUIET, QUIET + SWINGING), list(reached), list(reached.values()))
        speeds = (QUIET - 4) / (struck - fitted), SWINGING / (last - struck), (QUIET + SWINGING) / (last - first)
        rows.append((f"`{name}`", *map(against, speeds)))
    return markdown(("Times real time", "At rest", "From a fault on", "All 20 s, with the first fit"), rows)
