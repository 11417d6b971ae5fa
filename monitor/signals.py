"""What passes between the parts of the monitor, and never goes on the broker."""

from collections.abc import Callable
from dataclasses import dataclass

from swingwatch.grid.events import Event
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Cause
from swingwatch.messages.base import StabilityType


@dataclass(frozen=True, slots=True)
class Condition:
    """A cause of alarm has begun, changed or ended. It holds until the next `Condition` of that cause."""

    t: float
    cause: Cause
    active: bool
    type: StabilityType = "unknown"
    message: str = ""
    machines: tuple[str, ...] = ()
    loss_of_sync_t: float | None = None
    time_to_clear: float | None = None
    worst_time_to_clear: float | None = None
    advice: str = ""
    """In place of the cause's usual line."""
    origin: str = ""
    """Where several stages judge one cause, each names itself. The alarm stands while any of them holds it."""
    subject: object = None
    """What it is about, as a JSON value. When that changes, or a frozenset gains a member, it is announced again."""
    buses: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class PowerImbalance:
    """Generation or load that the model found to be lost. A later one with the same `id` replaces it."""

    id: str
    t: float
    began_t: float
    mw: float
    """Positive where generation was lost, and negative where load was. Zero withdraws it."""
    place: str


@dataclass(frozen=True, slots=True)
class Job:
    """Slow work that touches no shared state. Its result goes back to whoever asked.

    Live, it runs on a thread, and one that is still waiting gives way to a newer one with the same key.
    """

    key: str
    run: Callable[[], object]
    wanted: Callable[[], bool] = lambda: True
    """Whether its result would still be used. One that waited too long for that is dropped."""
    deferrable_for: float = 0.0
    """Seconds of stream for which a replay goes on without its result. No alarm may hang on such a job."""


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """The grid at rest as fitted to quiet frames: with the events since `t`, all that a restart needs."""

    t: float
    grid: Grid
    topology: Topology


@dataclass(frozen=True, slots=True)
class Memory:
    """What a restarted monitor knows: the last operating point, and the changes after it by id."""

    point: OperatingPoint
    changes: dict[str, tuple[Event, ...]]
