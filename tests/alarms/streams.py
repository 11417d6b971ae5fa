"""Simulated streams, and an engine that keeps what it says."""

from functools import cache

from monitor.engine import NO_LAG, Engine
from monitor.replay import inline
from monitor.settings import EngineSettings
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.feed import Run
from swingwatch.messages.verdicts import Assessment, GridState


@cache
def simulated(name, seconds, run="", quiet=False, **pmus):
    """A `Run` and the first seconds of a built-in scenario; `quiet` leaves out its events."""
    scenario = load_scenario(name)
    events = () if quiet else tuple(event for event in scenario.events if event.t <= seconds)
    scenario = scenario.model_copy(update={"duration": seconds, "events": events})
    return (Run(t=0, run=run, title=name, grid=scenario.grid), *stream(scenario, PmuSettings(**pmus), run=run))


def between(messages, start, end):
    return [message for message in messages if start <= message.t < end and not isinstance(message, Run)]


class Monitor:
    def __init__(self, grid=None, journal=None, capture=None, settings=None):
        self.engine = Engine(grid, settings or EngineSettings(), journal, capture)
        self.said = []
        self.call("start")

    def call(self, method, *arguments):
        for message in inline(self.engine, getattr(self.engine, method)(*arguments)):
            self.said.append(message)
            if isinstance(message, Alarm):
                self.engine.confirm(message)
        return self

    def hear(self, messages, lag=NO_LAG):
        for message in messages:
            self.call("handle", message, lag)
        return self

    def all(self, kind, **fields):
        found = [message for message in self.said if isinstance(message, kind)]
        return [m for m in found if all(getattr(m, key) == value for key, value in fields.items())]

    @property
    def raised(self):
        return [alarm.cause for alarm in self.all(Alarm, state="unacknowledged")]

    @property
    def standing(self):
        return {alarm.cause: alarm.state for alarm in self.all(AlarmList)[-1].alarms}

    @property
    def type(self):
        return self.all(Assessment)[-1].type

    @property
    def topology(self):
        return self.all(GridState)[-1].topology
