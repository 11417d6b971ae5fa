"""Plays a scenario through the simulator's core and the monitor's engine, with no broker between them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from monitor.replay import replay
from monitor.settings import EngineSettings, TrackingSettings
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.grid.scenario import Scenario
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Run

grid = cache(load_grid)


def fault(bus, seconds, opens=None, x=1e-4, t=1.0):
    end = round(t + seconds, 6)
    events = [{"t": t, "kind": "fault", "bus": bus, "x": x}, {"t": end, "kind": "clear_fault", "bus": bus}]
    return events + ([trip(bus, opens, end)] if opens else [])


def trip(from_bus, to_bus, t=1.0, kind="trip_branch"):
    return {"t": t, "kind": kind, "from_bus": from_bus, "to_bus": to_bus, "circuit": "1"}


def scenario(case, events=(), duration=2.5):
    return Scenario(grid=grid(case) if isinstance(case, str) else case, duration=duration, events=events)


def scaled(case, machines=None, buses=None):
    """The grid with some fields of every machine or bus multiplied."""

    def each(rows, factors):
        return tuple(r.model_copy(update={k: getattr(r, k) * f for k, f in (factors or {}).items()}) for r in rows)

    whole = grid(case)
    return whole.model_copy(update={"machines": each(whole.machines, machines), "buses": each(whole.buses, buses)})


def feed(played, **pmus):
    return list(stream(played, PmuSettings(**pmus)))


def after(messages, t, extra):
    return [*(m for m in messages if m.t <= t), *extra, *(m for m in messages if m.t > t)]


def truth(played, times):
    return simulate(build_system(played.grid), played.events, np.asarray(times))


@dataclass
class Said:
    messages: list

    def of(self, kind):
        return [message for message in self.messages if message.kind == kind]

    def raised(self):
        """When each cause first alarmed."""
        return {alarm.cause: alarm.t for alarm in reversed(self.of("alarm"))}

    def types(self):
        kinds = [assessment.type for assessment in self.of("assessment")]
        return [kind for kind, before in zip(kinds, [None, *kinds], strict=False) if kind != before]

    def error(self, played, start=0.0):
        """The worst error of the observed angles about their mean, in degrees, while the spread is under 180°."""
        seen = [message for message in self.of("observed") if message.t >= start]
        true = np.degrees(truth(played, [message.t for message in seen]).angles[:, : len(played.grid.machines)])
        errors = (np.array([message.angles for message in seen], float) - true)[np.ptp(true, axis=1) < 180]
        return np.nanmax(np.abs(errors - np.nanmean(errors, axis=1, keepdims=True)))


def watch(case, messages, **tracking):
    run = Run(t=0, grid=grid(case) if isinstance(case, str) else case)
    return Said(list(replay([run, *messages], EngineSettings(tracking=TrackingSettings(**{"ensemble": 0} | tracking)))))
