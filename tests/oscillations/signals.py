"""Three buses in a row whose angles move as a test says, and a monitor with no model that watches them."""

import numpy as np

from monitor.feed.sample import Sample
from monitor.oscillations.stage import Oscillations
from monitor.settings import AlarmSettings
from monitor.signals import Condition, Job
from swingwatch.grid.model import Bus
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.feed import Frame
from swingwatch.messages.modes import Modes

GRID = unmodelled_grid("row", 60, [Bus(bus=bus) for bus in (1, 2, 3)], [(1, 2, "1"), (3, 2, "1")])
REACTANCE = 0.1
RADIANS_A_MW = REACTANCE / 100


def samples(t, megawatts, *, lag=0.0, dip=0.0, noise=1e-5, seed=0):
    """So much more power flows from bus 1 to 3. All angles move by `lag` MW's worth, and the grid is 0.05 Hz off."""
    random, swing = np.random.default_rng(seed), np.outer(megawatts, [1, 0, -1]) + np.reshape(lag, (-1, 1))
    voltages = (1 - np.reshape(dip, (-1, 1))) * np.exp(1j * (RADIANS_A_MW * swing + 2 * np.pi * 0.05 * t[:, None]))
    currents = (voltages[:, [0, 2]] - voltages[:, [1]]) / (1j * REACTANCE)
    voltages += noise * (random.normal(size=voltages.shape) + 1j * random.normal(size=voltages.shape))
    buses, ends = np.arange(3), np.array([0, 2])
    return [Sample(at, buses, v, ends=ends, flows=i) for at, v, i in zip(t.tolist(), voltages, currents, strict=True)]


def frames(heard):
    def polar(phasors):
        return abs(phasors).tolist(), np.angle(phasors, deg=True).tolist()

    for sample in heard:
        (vm, va), (im, ia) = polar(sample.voltages), polar(sample.flows)
        yield Frame(t=sample.t, buses=(1, 2, 3), vm=vm, va=va, branches=("1-2:1", "3-2:1"), im=im, ia=ia)


class Watched:
    """The room alone, with each job run at once."""

    def __init__(self, heard, grid=GRID, **settings):
        self.said, self._room = [], Oscillations(grid, AlarmSettings(**settings), "", None)
        for sample in heard:
            self._take(self._room.observe(sample))
        self._take(self._room.flush())

    def _take(self, output):
        for item in output:
            self._take(self._room.finish(item.run())) if isinstance(item, Job) else self.said.append(item)

    @property
    def raised(self):
        return [said for said in self.said if isinstance(said, Condition) and said.active]

    @property
    def last(self):
        return [said for said in self.said if isinstance(said, Modes)][-1]

    def mode(self, hertz, within=0.02):
        return next(mode for mode in self.last.modes if abs(mode.frequency_hz - hertz) <= within)
