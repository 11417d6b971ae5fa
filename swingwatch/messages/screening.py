"""Which fault would hurt now, and what would cure it."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.grid.model import MAX_MACHINES
from swingwatch.messages.base import Name, Part, Timed
from swingwatch.messages.verdicts import Machines

MAX_TREND = 720


class Shift(Part):
    machine: Name = Field(description="BUS:ID")
    mw: float = Field(description="added to its output")


class Redispatch(Part):
    redispatch: tuple[Shift, ...] = Field(max_length=MAX_MACHINES, description="the changes sum to 0")


class Contingency(Part):
    fault_bus: int
    from_bus: int
    to_bus: int
    circuit: Name
    stable: bool = Field(description="cleared after the stated time, it keeps synchronism and cuts no machine off")
    cct: float | None = Field(description="the critical clearing time in seconds; null beyond the cap")
    islands: int
    name: Name = Field(default="", description="from the user's list")
    clearing: float | None = Field(default=None, description="its own time, from that list")
    x: float = Field(default=0, description="the fault's reactance, from that list")
    parting: Machines = Field(default=(), description="the machines that would lose synchronism")
    cut_off: Machines = Field(default=(), description="those that the opening leaves in an island")
    remedy: Redispatch | None = None

    @property
    def branch(self) -> str:
        return f"{self.from_bus}-{self.to_bus}:{self.circuit}"

    @property
    def lost(self) -> bool:
        """Synchronism is lost, as against machines that are only cut off."""
        return not self.stable and bool(self.parting or not self.cut_off)

    def margin(self, clearing: float) -> float | None:
        """The seconds that protection has to spare. `clearing` counts where it has no time of its own."""
        return None if self.cct is None else self.cct - (self.clearing or clearing)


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
    complete: bool = Field(default=True, description="all have been tried, and their remedies sought")
    trend: tuple[tuple[Instant, float], ...] = Field(
        default=(), max_length=MAX_TREND, description="t, and the least of critical less clearing time then"
    )
