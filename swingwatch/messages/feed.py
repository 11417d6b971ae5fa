"""What a source of measurements publishes: a simulator, a player or a bridge."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swingwatch.grid.events import Event
from swingwatch.grid.model import MAX_BRANCHES, MAX_BUSES, MAX_MACHINES, Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.base import Name, Part, Text, Timed

MAX_HISTORY = 1000
MAX_ENDS = 2 * MAX_BRANCHES
MAX_WINDOW = 10.0
"""Seconds. The longest filter of the standard, M class at 10 frames a second, spans less than 2."""

Flag = Literal["invalid", "unsynchronised", "test", "error"]
ServiceClass = Literal["P", "M"]
# A PMU may send NaN; it is null on the wire, and the monitor treats both as missing.
Reading = Annotated[float, Field(allow_inf_nan=True)] | None


class Current(Part):
    """The current that a machine sends into its bus."""

    machine: Name = Field(description="BUS:ID")
    magnitude: Reading = Field(description="pu on 100 MVA")
    angle: Reading = Field(description="degrees")


class Frame(Timed):
    """The positive-sequence phasors that one PMU or concentrator measured at one instant."""

    channel = "frames"
    qos = 0

    kind: Literal["frame"] = "frame"
    pmu: Name = "pmu"
    buses: tuple[int, ...] = Field(max_length=MAX_BUSES)
    vm: tuple[Reading, ...] = Field(max_length=MAX_BUSES, description="pu")
    va: tuple[Reading, ...] = Field(max_length=MAX_BUSES, description="degrees, against any reference")
    currents: tuple[Current, ...] = Field(default=(), max_length=MAX_MACHINES)
    branches: tuple[Name, ...] = Field(
        default=(),
        max_length=MAX_ENDS,
        description="7-8:1 is the current from bus 7 into circuit 1 towards bus 8, whichever way the grid lists it",
    )
    im: tuple[Reading, ...] = Field(default=(), max_length=MAX_ENDS, description="pu on 100 MVA")
    ia: tuple[Reading, ...] = Field(default=(), max_length=MAX_ENDS, description="degrees, as `va`")
    flags: tuple[Flag, ...] = Field(default=(), max_length=4, description="any flag makes the readings unusable")
    modified: bool = Field(
        default=False, description="a concentrator has interpolated or adjusted the readings, which remain usable"
    )
    service_class: ServiceClass | None = Field(default=None, description="the PMU's performance class, if it is known")
    window: float | None = Field(
        default=None, gt=0, le=MAX_WINDOW, description="the seconds that the PMU's filter spans, if they are known"
    )
    nominal_hz: int | None = Field(
        default=None, ge=10, le=400, description="the PMU's nominal frequency, if it is known"
    )

    @model_validator(mode="after")
    def _one_reading_a_name(self) -> Self:
        if not len(self.buses) == len(self.vm) == len(self.va):
            raise ValueError("buses, vm and va differ in length")
        if not len(self.branches) == len(self.im) == len(self.ia):
            raise ValueError("branches, im and ia differ in length")
        return self


def branch_ends(grid: Grid) -> dict[str, int]:
    """By its name in a frame, in capitals: twice a branch's place, plus 0 at its from end or 1 at its to end."""
    return {
        f"{near}-{far}:{branch.circuit.upper()}": 2 * place + side
        for place, branch in enumerate(grid.branches)
        for side, (near, far) in enumerate([(branch.from_bus, branch.to_bus), (branch.to_bus, branch.from_bus)])
    }


class Change(Timed):
    """The events of one instant, as announced by the source. A repeat with the same `id` is ignored."""

    channel = "events"

    kind: Literal["event"] = "event"
    id: Name
    events: tuple[Event, ...] = Field(min_length=1, max_length=1000)


class Run(Timed):
    """A stream starts at `t`, from the grid's operating point. What was known of an earlier run no longer holds."""

    channel = "run"
    retained = True

    kind: Literal["run"] = "run"
    title: Text = ""
    grid: Grid | None = Field(default=None, description="for a monitor that was given none")
    topology: Topology = Field(default_factory=Topology, description="of the operating point")
    history: tuple[Change, ...] = Field(
        default=(), max_length=MAX_HISTORY, description="the changes before `t`, when a stream starts part-way"
    )


class History(Timed):
    """The latest changes of the present run, so that a subscriber that was away misses none."""

    channel = "history"
    retained = True

    kind: Literal["history"] = "history"
    changes: tuple[Change, ...] = Field(max_length=MAX_HISTORY)
