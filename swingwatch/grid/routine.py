"""What happens on an ordinary day, slowly or in small steps. The simulator plays it, and never announces it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swingwatch.grid.model import Label, Record

MAX_ROUTINE = 2000


class RoutinePeriod(Record):
    t: float = Field(ge=0)
    until: float

    def progress(self, t: float) -> float:
        """From 0 at its start to 1 at its end."""
        return min(max((t - self.t) / (self.until - self.t), 0.0), 1.0)

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.until <= self.t:
            raise ValueError("`until` must be later than `t`")
        return self


class LoadRamp(RoutinePeriod):
    kind: Literal["load_ramp"] = "load_ramp"
    bus: int | None = Field(default=None, description="every load if not given")
    factor: float = Field(ge=0, le=10, description="by which the load has been multiplied at the end")


class DispatchRamp(RoutinePeriod):
    kind: Literal["redispatch"] = "redispatch"
    bus: int
    id: Label | None = None
    mw: float = Field(ge=-1e5, le=1e5, description="added to the machine's output, and taken from the others'")


class UnitStart(RoutinePeriod):
    """The machine is off until `t`, is then synchronised with no load, and reaches its dispatch at `until`."""

    kind: Literal["start"] = "start"
    bus: int
    id: Label | None = None


class Dropout(RoutinePeriod):
    kind: Literal["dropout"] = "dropout"
    bus: int | None = Field(default=None, description="whose PMU gives no readings; every PMU if not given")


class TapStep(Record):
    kind: Literal["tap"] = "tap"
    t: float = Field(ge=0)
    from_bus: int
    to_bus: int
    circuit: Label | None = None
    step: float = Field(ge=-0.1, le=0.1, description="the share by which the branch's `tap` grows")


RoutineChange = Annotated[LoadRamp | DispatchRamp | UnitStart | Dropout | TapStep, Field(discriminator="kind")]
