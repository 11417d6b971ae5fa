"""The six things that can happen to a grid."""

from collections.abc import Iterable
from itertools import groupby
from typing import Annotated, Literal

from pydantic import Field

from swingwatch.grid.model import Label, Record

# Seconds on the stream's clock, which may be relative or count from 1970.
Instant = Annotated[float, Field(ge=-1e11, le=1e11)]


class Fault(Record):
    t: Instant
    kind: Literal["fault"] = "fault"
    bus: int
    r: float = Field(default=0, ge=0, le=1e6)
    x: float = Field(default=0, ge=0, le=1e6)

    def __str__(self) -> str:
        return f"fault at bus {self.bus}"


class ClearFault(Record):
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

    def __str__(self) -> str:
        circuit = "" if self.circuit in (None, "1") else f" circuit {self.circuit}"
        return f"branch {self.from_bus}-{self.to_bus}{circuit} {'opened' if self.kind == 'trip_branch' else 'closed'}"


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


Event = Annotated[Fault | ClearFault | SwitchBranch | ScaleLoad | TripMachine, Field(discriminator="kind")]


def changes(events: Iterable[Event]) -> list[tuple[float, tuple[Event, ...]]]:
    """The events in order of time, those of one instant together."""
    return [(t, tuple(group)) for t, group in groupby(sorted(events, key=lambda e: e.t), key=lambda e: e.t)]
