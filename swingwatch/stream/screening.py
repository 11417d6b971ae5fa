"""Which fault would hurt now."""

from typing import Literal

from pydantic import Field

from swingwatch.stream.message import Name, Part, Timed


class Contingency(Part):
    fault_bus: int
    from_bus: int
    to_bus: int
    circuit: Name
    stable: bool = Field(description="when cleared after the stated time")
    cct: float | None = Field(description="the critical clearing time in seconds; null beyond the cap")
    islands: int


class Screening(Timed):
    """The worst contingencies at the operating point of time `t`, worst first."""

    channel = "screening"
    retained = True

    kind: Literal["screening"] = "screening"
    clearing: float
    tried: int
    contingencies: tuple[Contingency, ...] = Field(max_length=100)
