"""Relays and remedial action schemes as data: the conditions that each watches, and what it then does."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from swingwatch.grid.record import Label, Record

MAX_RELAYS = 100_000
MAX_CONDITIONS, MAX_ACTIONS = 20, 1000

Seconds = Annotated[float, Field(ge=0, le=1e6)]


class _Band(Record):
    """It holds while the quantity is under `below` or over `above`."""

    below: float | None = None
    above: float | None = None

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if self.below is None and self.above is None:
            raise ValueError("give `below`, `above` or both")
        if self.below is not None and self.above is not None and self.below >= self.above:
            raise ValueError("`below` must be less than `above`, or the condition would always hold")
        return self


class BusCondition(_Band):
    """A bus's voltage in pu, or its frequency in Hz."""

    kind: Literal["voltage", "frequency"]
    bus: int


class FlowCondition(_Band):
    """The MW that enter a branch at `from_bus`."""

    kind: Literal["flow"] = "flow"
    from_bus: int
    to_bus: int
    circuit: Label | None = None


class BranchCondition(Record):
    """The branch is open at one end or at both."""

    kind: Literal["branch_open"] = "branch_open"
    from_bus: int
    to_bus: int
    circuit: Label | None = None


class MachineCondition(Record):
    """The machine or inverter plant is out of service."""

    kind: Literal["machine_tripped"] = "machine_tripped"
    bus: int
    id: Label | None = None


class FaultCondition(Record):
    """There is a fault at the bus or on one of its lines."""

    kind: Literal["fault"] = "fault"
    bus: int


Condition = Annotated[
    BusCondition | FlowCondition | BranchCondition | MachineCondition | FaultCondition, Field(discriminator="kind")
]


class MachineAction(Record):
    kind: Literal["trip_machine"] = "trip_machine"
    bus: int
    id: Label | None = None


class BranchAction(Record):
    kind: Literal["trip_branch", "close_branch"]
    from_bus: int
    to_bus: int
    circuit: Label | None = None


class LoadAction(Record):
    kind: Literal["shed_load"] = "shed_load"
    bus: int
    share: float = Field(gt=0, le=1, description="of the bus's load at the operating point")


class ShuntAction(Record):
    kind: Literal["switch_shunt"] = "switch_shunt"
    bus: int
    mvar: float = Field(ge=-1e5, le=1e5, description="at 1 pu; positive is a capacitor")


Action = Annotated[MachineAction | BranchAction | LoadAction | ShuntAction, Field(discriminator="kind")]


class Relay(Record):
    """Once all of `when` have held for `pickup` seconds, it acts `delay` seconds later, whatever happens meanwhile."""

    name: str = Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f]+$")
    when: tuple[Condition, ...] = Field(min_length=1, max_length=MAX_CONDITIONS)
    armed: tuple[Condition, ...] = Field(
        default=(), max_length=MAX_CONDITIONS, description="it is in service only if these hold at the operating point"
    )
    pickup: Seconds = 0
    delay: Seconds = 0
    actions: tuple[Action, ...] = Field(min_length=1, max_length=MAX_ACTIONS)

    @field_validator("when", "armed", "actions", mode="before")
    @classmethod
    def _one_needs_no_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict) else given
