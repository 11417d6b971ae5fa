"""One explanation of a frame, and its score."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from monitor.estimation.dynamic.sources import DrivingSources
from monitor.topology.candidates import CandidateChange
from monitor.topology.event_log import EventLog, FaultLocation, LogEntry
from monitor.topology.starting_points import Start
from swingwatch.arrays import Phasors
from swingwatch.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Proposal:
    """A candidate that has not been simulated yet. Its events follow `base`, which is `start` or builds on it."""

    start: Start
    base: Topology
    change: CandidateChange
    sites: Mapping[int, FaultLocation] = field(default_factory=dict)
    """Where its new fault may lie, if it has one."""


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """An event log, and what the model predicts for the frame under it."""

    event_log: EventLog
    entry: LogEntry | None
    """The one that it adds or replaces."""
    since: float
    """From when the grid has moved otherwise than the present event log says."""
    prior_cost: float
    topology: Topology
    sources: DrivingSources
    values: Phasors
    residual: Phasors
    start: Start | None = None
    penalty: float = 0.0
    """What a fit of unnamed injections adds to its misfit."""


@dataclass(frozen=True, eq=False)
class Scored:
    hypothesis: Hypothesis
    misfit: float
    cost: float
