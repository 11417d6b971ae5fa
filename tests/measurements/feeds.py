"""Four stations in a row whose true voltages a test sets, and the measurement stage that watches them."""

import numpy as np

from monitor.feed.sample import Sample
from monitor.measurements.stage import Measurements
from monitor.settings import EngineSettings
from monitor.signals import Condition
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.feed import Frame
from swingwatch.messages.measurements import Detected, Measured

STATIONS = ("Alder", "Birch", "Cedar", "Dogwood")
BUSES = [Bus(bus=number, name=name, base_kv=400) for number, name in enumerate(STATIONS, 1)]
REACTANCE = 0.02
NO_MODEL = unmodelled_grid("row", 50, BUSES, [(bus, bus + 1, "1") for bus in (1, 2, 3)])
MODEL = Grid(
    name="row",
    frequency_hz=50,
    buses=BUSES,
    branches=[Branch(from_bus=bus, to_bus=bus + 1, x=REACTANCE) for bus in (1, 2, 3)],
    machines=[Machine(bus=1, p_mw=350, v_set=1, h=5, xd_prime=0.1)],
)
ALDER, BIRCH, CEDAR, DOGWOOD = np.eye(4)


def clock(seconds, rate=10):
    """A column, so that it broadcasts against the stations."""
    return np.arange(round(seconds * rate))[:, None] / rate


def during(t, start, stop=np.inf):
    return (t >= start) & (t < stop)


def ramp(t, start, stop):
    return np.clip((t - start) / (stop - start), 0, 1)


def voltages(t, pu=1.0, hz=0.0, degrees=0.0):
    """At rest, each station lags the one before by 4°. `hz` is off nominal."""
    turns = np.cumsum(np.broadcast_to(hz, (len(t), 4)), axis=0) * t[1, 0]
    return pu * np.exp(1j * (2 * np.pi * turns + np.radians(degrees - 4 * np.arange(4))))


def samples(t, true, *, read=1.0, closed=1.0, currents=True, noise=2e-4, seed=0):
    """`read` scales the voltages' readings alone, and NaN drops one. `closed` scales each line's current."""
    random = np.random.default_rng(seed)
    along = closed * (true[:, :-1] - true[:, 1:]) / (1j * REACTANCE)
    flows = np.stack([along, -along], axis=2).reshape(len(t), 6)
    heard = []
    for at, phasors, own in zip(t.ravel().tolist(), true * read, flows, strict=True):
        phasors, own = (x + noise * (random.normal(size=(len(x), 2)) @ [1, 1j]) for x in (phasors, own))
        buses = np.flatnonzero(np.isfinite(phasors))
        ends = np.flatnonzero(np.isin([0, 1, 1, 2, 2, 3], buses) & currents)
        heard += [Sample(at, buses, phasors[buses], ends=ends, flows=own[ends])] * bool(len(buses))
    return heard


def frames(heard):
    for sample in heard:
        vm, va = np.abs(sample.voltages).tolist(), np.angle(sample.voltages, deg=True).tolist()
        yield Frame(t=sample.t, buses=(sample.buses + 1).tolist(), vm=vm, va=va)


class Watched:
    def __init__(self, heard, grid=NO_MODEL, **settings):
        self.stage, self.said = Measurements(grid, EngineSettings(**settings), ""), []
        self.hear(heard)

    def hear(self, heard):
        with np.errstate(invalid="raise", divide="raise"):
            self.said += [said for sample in heard for said in self.stage.observe(sample)]
        self.said += self.stage.flush()
        return self

    def conditions(self, cause):
        return [said for said in self.said if isinstance(said, Condition) and said.cause == cause]

    def held(self, cause):
        return [condition for condition in self.conditions(cause) if condition.active]

    def stands(self, cause):
        return self.conditions(cause)[-1].active

    @property
    def causes(self):
        return {said.cause for said in self.said if isinstance(said, Condition) and said.active}

    @property
    def measured(self):
        return [said for said in self.said if isinstance(said, Measured)]

    @property
    def readings(self):
        return [said.readings for said in self.measured if said.readings][-1]

    def detected(self, what=None):
        last = {said.id: said for said in self.said if isinstance(said, Detected)}
        return [record for record in last.values() if what in (None, record.what)]
