"""What can happen to a grid."""

from collections.abc import Iterable
from itertools import groupby
from math import hypot
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swingwatch.grid.model import Branch, Label, Record

# Seconds on the stream's clock, which may be relative or count from 1970.
Instant = Annotated[float, Field(ge=-1e11, le=1e11)]
Power = Annotated[float, Field(ge=-1e6, le=1e6)]
Injections = Annotated[tuple[tuple[int, Power, Power], ...], Field(max_length=1000)]


class Fault(Record):
    """At `bus`, or with `toward` on the line that leaves it, where it lasts until both of the line's ends are open."""

    t: Instant
    kind: Literal["fault"] = "fault"
    bus: int
    r: float = Field(default=0, ge=0, le=1e6)
    x: float = Field(default=0, ge=0, le=1e6)
    toward: int | None = Field(default=None, description="the bus at the line's other end")
    circuit: Label | None = None
    position: float | None = Field(
        default=None, ge=0, le=1, description="of the line's length, from `bus`; 0.5 if not given"
    )

    @property
    def along(self) -> float:
        return 0.5 if self.position is None else self.position

    @model_validator(mode="after")
    def _names_its_line(self) -> Self:
        if self.toward is None and (self.circuit is not None or self.position is not None):
            raise ValueError("`circuit` and `position` need `toward`, the bus at the line's other end")
        return self

    def __str__(self) -> str:
        if self.toward is None:
            return f"fault at bus {self.bus}"
        return f"fault on {_branch(self.bus, self.toward, self.circuit)} ({self.along:.0%} from bus {self.bus})"


class ClearFault(Record):
    """Ends the faults at `bus` and on its lines, and switches nothing."""

    t: Instant
    kind: Literal["clear_fault"] = "clear_fault"
    bus: int

    def __str__(self) -> str:
        return f"fault at bus {self.bus} cleared"


class SwitchBranch(Record):
    t: Instant
    kind: Literal["trip_branch", "close_branch"]
    from_bus: int
    to_bus: int
    circuit: Label | None = None
    at: int | None = Field(default=None, description="the one end that switches; otherwise both")

    @classmethod
    def of(cls, branch: Branch, t: float, *, close: bool = False, at: int | None = None) -> Self:
        kind: Literal["trip_branch", "close_branch"] = "close_branch" if close else "trip_branch"
        return cls(t=t, kind=kind, from_bus=branch.from_bus, to_bus=branch.to_bus, circuit=branch.circuit, at=at)

    @model_validator(mode="after")
    def _switches_its_own_end(self) -> Self:
        if self.at not in (None, self.from_bus, self.to_bus):
            raise ValueError(f"`at` must be one of the branch's ends, {self.from_bus} or {self.to_bus}")
        return self

    def __str__(self) -> str:
        done = "opened" if self.kind == "trip_branch" else "closed"
        end = "" if self.at is None else f" at bus {self.at}"
        return f"{_branch(self.from_bus, self.to_bus, self.circuit)} {done}{end}"


class ScaleLoad(Record):
    t: Instant
    kind: Literal["scale_load"] = "scale_load"
    bus: int
    factor: float = Field(ge=0, le=100, description="of the load at the operating point, so 1 restores it")

    def __str__(self) -> str:
        return f"load at bus {self.bus} at {self.factor:.0%}"


class TripMachine(Record):
    t: Instant
    kind: Literal["trip_machine"] = "trip_machine"
    bus: int
    id: Label | None = None

    def __str__(self) -> str:
        return f"machine {self.bus}{f':{self.id}' if self.id else ''} tripped"


class RestoreMachine(Record):
    """A tripped machine returns in step with its bus, loaded as at the operating point."""

    t: Instant
    kind: Literal["restore_machine"] = "restore_machine"
    bus: int
    id: Label | None = None

    def __str__(self) -> str:
        return f"machine {self.bus}{f':{self.id}' if self.id else ''} restored"


class SwitchShunt(Record):
    t: Instant
    kind: Literal["switch_shunt"] = "switch_shunt"
    bus: int
    mvar: float = Field(ge=-1e5, le=1e5, description="added to what the bus has, at 1 pu; positive is a capacitor")

    def __str__(self) -> str:
        return f"shunt at bus {self.bus} switched by {self.mvar:+.4g} Mvar"


class UnnamedInjections(Record):
    """Power that the PMUs show and that no named event explains. The list replaces any earlier one."""

    t: Instant
    kind: Literal["unnamed_injections"] = "unnamed_injections"
    injections: Injections = Field(description="bus, and the MW and Mvar that it gains at 1 pu")

    def __str__(self) -> str:
        if not self.injections:
            return "no unnamed change of power remains"
        mw, mvar = (sum(row[k] for row in self.injections) for k in (1, 2))
        bus, others = max(self.injections, key=lambda row: hypot(row[1], row[2]))[0], len(self.injections) - 1
        more = f" and {others} other {'bus' if others == 1 else 'buses'}" if others else ""
        return f"unnamed injection of {mw:+,.0f} MW and {mvar:+,.0f} Mvar at bus {bus}{more}"


Event = Annotated[
    Fault | ClearFault | SwitchBranch | ScaleLoad | TripMachine | RestoreMachine | SwitchShunt | UnnamedInjections,
    Field(discriminator="kind"),
]


def changes(events: Iterable[Event]) -> list[tuple[float, tuple[Event, ...]]]:
    """The events in order of time, those of one instant together."""
    return [(t, tuple(group)) for t, group in groupby(sorted(events, key=lambda e: e.t), key=lambda e: e.t)]


def _branch(one: int, other: int, circuit: str | None) -> str:
    return f"branch {one}-{other}" + ("" if circuit in (None, "1") else f" circuit {circuit}")
