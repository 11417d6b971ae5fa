"""Which contingency would hurt now, what would cure it, and how much each corridor may carry."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Event, Instant
from swingwatch.grid.model import MAX_MACHINES
from swingwatch.grid.operation import Operation
from swingwatch.messages.base import Message, Name, Part, Text, Timed
from swingwatch.messages.verdicts import Machines
from swingwatch.stability.criteria import Violation

MAX_TREND = 720
MAX_CONTINGENCY_EVENTS = 200
MAX_OPERATIONS = 20
MAX_CORRIDORS = 100
MAX_PLANNED = 50


class Shift(Part):
    machine: Name = Field(description="BUS:ID")
    mw: float = Field(description="added to its output")


class Redispatch(Part):
    redispatch: tuple[Shift, ...] = Field(max_length=MAX_MACHINES, description="the changes sum to 0")


class Contingency(Part):
    name: Name = Field(default="", description="from the user's list, or else a description of its events")
    events: tuple[Event, ...] = Field(default=(), max_length=MAX_CONTINGENCY_EVENTS, description="timed from 0")
    fault_bus: int | None = Field(default=None, description="null where there is no fault")
    from_bus: int | None = Field(default=None, description="of the branch that opens; null unless there is just one")
    to_bus: int | None = None
    circuit: Name | None = None
    clearing: float | None = Field(default=None, description="how long its fault lasts, if not the screening's time")
    x: float = Field(default=0, description="the fault's reactance")
    stable: bool = Field(description="it keeps synchronism with no growing swing, and cuts no machine off")
    cct: float | None = Field(
        description="the critical clearing time in seconds; null beyond the cap. With no fault it is 0 or null"
    )
    islands: int
    violations: tuple[Violation, ...] = Field(default=(), max_length=4)
    waived: tuple[Violation, ...] = Field(
        default=(), max_length=4, description="those of the violations that do not make the grid insecure"
    )
    loss_of_sync_t: float | None = Field(default=None, description="on the clock of its events")
    growing: bool = Field(default=False, description="the swing grew for as long as it was followed")
    lowest_hz: float | None = Field(default=None, description="of an island's centre of inertia")
    lowest_vm: float | None = Field(default=None, description="pu, from 1 s after its last event")
    lowest_bus: int | None = None
    loading: float | None = Field(default=None, description="the highest, as a share of the emergency rating")
    loaded_branch: Name | None = None
    operated: tuple[Operation, ...] = Field(default=(), max_length=MAX_OPERATIONS, description="the first relays")
    parting: Machines = Field(default=(), description="the machines that would lose synchronism")
    cut_off: Machines = Field(default=(), description="those that the opening leaves in an island")
    remedy: Redispatch | None = None

    @property
    def branch(self) -> str | None:
        return None if self.from_bus is None else f"{self.from_bus}-{self.to_bus}:{self.circuit}"

    @property
    def in_base_case(self) -> bool:
        """It stands for a branch that is over its rating with no contingency."""
        return not self.events and self.loaded_branch is not None

    @property
    def lost(self) -> bool:
        """Synchronism is lost or the swing keeps growing, as against machines that are only cut off."""
        return not self.stable and bool(self.parting or not self.cut_off)

    @property
    def failed(self) -> tuple[Violation, ...]:
        """The criteria by which it makes the grid insecure."""
        others = tuple(one for one in self.violations if one != "synchronism" and one not in self.waived)
        return ("synchronism", *others) if self.lost else others

    def margin(self, clearing: float) -> float | None:
        """The seconds that protection has to spare. `clearing` counts where it has no time of its own."""
        return None if self.cct is None or self.fault_bus is None else self.cct - (self.clearing or clearing)


class LargestLoss(Part):
    """The frequency after the loss of the unit that generates most."""

    unit: Name = Field(description="BUS:ID")
    mw: float
    lowest_hz: float
    min_hz: float = Field(description="the lowest that is allowed")
    governed: bool = Field(description="false where the model has no governor, so that nothing arrests the fall")
    in_step: bool = Field(description="false where synchronism is lost, and `lowest_hz` is only the lowest until then")


class Screening(Timed):
    """The worst contingencies at the operating point of time `t`, worst first."""

    channel = "screening"
    retained = True

    kind: Literal["screening"] = "screening"
    clearing: float
    tried: int
    contingencies: tuple[Contingency, ...] = Field(max_length=100)
    total: int | None = Field(default=None, description="how many there are to try")
    lost: int = Field(default=0, description="how many of those tried lose synchronism")
    insecure: int = Field(default=0, description="how many of those tried fail any criterion")
    complete: bool = Field(default=True, description="all have been tried, and their remedies sought")
    combined: Redispatch | None = Field(default=None, description="one redispatch for all that have a remedy")
    uncured: int = Field(default=0, description="how many still fail after the combined redispatch")
    largest_loss: LargestLoss | None = None
    note: Text = Field(default="", description="such as that the cluster was away")
    trend: tuple[tuple[Instant, float], ...] = Field(
        default=(), max_length=MAX_TREND, description="t, and the least of critical less clearing time then"
    )

    @property
    def worst(self) -> Contingency | None:
        """The first contingency that makes the grid insecure."""
        return next((one for one in self.contingencies if one.failed), None)

    @property
    def least_margin(self) -> float | None:
        """The least time that protection has to spare, in seconds."""
        margins = (one.margin(self.clearing) for one in self.contingencies)
        return min((margin for margin in margins if margin is not None), default=None)


class TransferLimit(Part):
    """Flows are counted from each branch's first bus, so a limit has the sign of the flow that it bounds."""

    name: Name
    flow_mw: float | None = Field(default=None, description="null if the corridor is not in the model")
    limit_mw: float | None = Field(default=None, description="null if no transfer is secure, or none can be made")
    limited_by: Literal["contingency", "generation", "power_flow"] | None = None
    binding: Name | None = Field(default=None, description="the name of the contingency that fails beyond the limit")
    contingency: Contingency | None = Field(default=None, description="that contingency, just beyond the limit")
    redispatch: tuple[Shift, ...] = Field(default=(), max_length=MAX_MACHINES, description="what leads to the limit")
    set_aside: tuple[Name, ...] = Field(
        default=(), max_length=100, description="the first contingencies that fail now for other reasons"
    )
    problem: Text = Field(default="", description="why the limit could not be sought")

    @property
    def exceeded(self) -> bool:
        if self.limit_mw is None or self.flow_mw is None:
            return self.binding is not None
        return self.flow_mw * self.limit_mw >= 0 and abs(self.flow_mw) > abs(self.limit_mw)


class TransferLimits(Timed):
    """The limits of the user's corridors at the operating point of time `t`."""

    channel = "limits"
    retained = True

    kind: Literal["limits"] = "limits"
    limits: tuple[TransferLimit, ...] = Field(max_length=MAX_CORRIDORS)


class PlannedChanges(Part):
    """Made to an operating point before it is studied."""

    open: tuple[Name, ...] = Field(default=(), max_length=MAX_PLANNED, description="branches, as FROM-TO[:CIRCUIT]")
    close: tuple[Name, ...] = Field(default=(), max_length=MAX_PLANNED)
    move: tuple[Shift, ...] = Field(
        default=(), max_length=MAX_PLANNED, description="the other units make up the balance"
    )


class WhatIf(Message):
    """Asks the monitor to study its operating point with some changes. The monitor itself stays as it is."""

    channel = "what_if"

    kind: Literal["what_if"] = "what_if"
    id: Name
    changes: PlannedChanges


class WhatIfAnswer(Message):
    """Each replaces the last one with its `id`."""

    channel = "what_if_answer"

    kind: Literal["what_if_answer"] = "what_if_answer"
    id: Name
    state: Literal["waiting", "running", "done", "failed"]
    reason: Text = Field(default="", description="why it failed")
    screening: Screening | None = None
    limits: tuple[TransferLimit, ...] = Field(default=(), max_length=MAX_CORRIDORS)
