"""What a feed with no grid model has in its place: a grid made of its channels, and a verdict that stays unknown."""

import re
from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from monitor.feed.sample import Sample
from swingwatch.errors import InputError
from swingwatch.grid.model import MAX_BUSES, Bus, Grid
from swingwatch.grid.topology import Topology
from swingwatch.grid.unmodelled import nominal_frequency, unmodelled_grid
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Change, Frame
from swingwatch.messages.verdicts import Assessment, GridState

NO_MODEL = (
    "There is no grid model, so voltages, flows, frequency and oscillations are watched, but not synchronism. A model "
    "(--case) would add the rotors' angles, faults and trips by name, and the forecast of a loss of synchronism"
)


class NoModel:
    """Stands in for the pipeline. It only says why there is no verdict, and which buses have a PMU."""

    type: StabilityType = "unknown"
    suspects_a_loss, rotors, lag = False, None, 0.0

    def __init__(self, grid: Grid, run: str) -> None:
        self.grid, self._run = grid, run
        self._heard = np.zeros(len(grid.buses), bool)
        self._reason = ""

    def warm_up(self) -> None:
        """It has no compiled code."""

    def close(self) -> None:
        """It holds nothing but memory."""

    def observe(self, sample: Sample) -> Iterator[Message]:
        yield from self.blind(sample.t, NO_MODEL)
        if not self._heard[sample.buses].all():
            self._heard[sample.buses] = True
            heard = tuple(self.grid.buses[k].bus for k in np.flatnonzero(self._heard))
            yield GridState(t=sample.t, run=self._run, topology=Topology(), pmu_buses=heard)

    def blind(self, t: float, reason: str) -> Iterator[Message]:
        if reason != self._reason:
            self._reason = reason
            yield Assessment(t=t, run=self._run, id=f"data@{t:.3f}", trigger="data", type="unknown", reason=reason)

    def announce(self, change: Change) -> Iterator[Message]:
        raise InputError("an event needs a grid model")

    def rebase(self, grid: Grid) -> Iterator[Message]:
        raise InputError("a snapshot needs a grid model")

    def finish(self, result: object) -> Iterator[Message]:
        """It asks for no jobs."""
        yield from ()


def grid_of_frames(frames: Sequence[Frame]) -> Grid | None:
    """For frames whose source names no grid. None if they hold no bus."""
    numbers = sorted({bus for frame in frames for bus in frame.buses if 0 <= bus < 2**31})[: MAX_BUSES // 2]
    names = sorted({name for frame in frames for name in frame.branches})[: MAX_BUSES // 4]
    ends = (re.fullmatch(r"(\d{1,9})-(\d{1,9}):(\S{1,32})", name) for name in names)
    currents = [(int(end[1]), int(end[2]), end[3]) for end in ends if end and int(end[1]) != int(end[2])]
    steps = np.diff(np.unique([frame.t for frame in frames]))
    if not (numbers and len(steps)):
        return None
    return unmodelled_grid("PMUs", nominal_frequency(1 / median(steps)), [Bus(bus=bus) for bus in numbers], currents)
