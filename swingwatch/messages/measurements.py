"""What the PMUs show by themselves, with or without a grid model: measured quantities and detected events."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.grid.model import MAX_BUSES
from swingwatch.messages.base import Name, Part, Text, Timed
from swingwatch.messages.feed import MAX_ENDS

MAX_LIMITS = 200
"""Corridors, and pairs of stations."""
MAX_NAMED_BUSES = 100

Quantity = Literal["voltage", "frequency", "flow", "angle"]
Occurrence = Literal["voltage_dip", "generation_loss", "load_loss", "line_opened", "line_closed", "separation"]


class VoltageReading(Part):
    name: Name
    bus: int
    pu: float
    kv: float | None = Field(description="line to line; null where the base voltage is not known")
    degrees: float | None = Field(description="from the first bus that is heard; null at a dead bus")
    hz: float | None
    rocof: float | None = Field(description="Hz a second")
    state: Literal["normal", "low", "high", "dead", "contradicted"] = Field(
        default="normal", description="`contradicted` means that the other readings show this one to be wrong"
    )


class FlowReading(Part):
    name: Name
    branch: Name = Field(description="7-8:1 is the flow from bus 7 into circuit 1 towards bus 8")
    mw: float
    mvar: float


class LimitedReading(Part):
    """A corridor's flow in MW, or the angle between a pair of stations in degrees."""

    name: Name
    value: float | None = Field(description="null while a reading that it needs is missing")
    limit: float | None


class ReadingTable(Part):
    """Every channel that is being heard."""

    voltages: tuple[VoltageReading, ...] = Field(max_length=MAX_BUSES)
    flows: tuple[FlowReading, ...] = Field(default=(), max_length=MAX_ENDS)
    corridors: tuple[LimitedReading, ...] = Field(default=(), max_length=MAX_LIMITS)
    angle_pairs: tuple[LimitedReading, ...] = Field(default=(), max_length=MAX_LIMITS)


class Measured(Timed):
    """The measured state of the grid, sent ten times a second."""

    channel = "measured"
    qos = 0

    kind: Literal["measured"] = "measured"
    frequency_hz: float = Field(description="the median over the PMUs")
    rocof: float | None = Field(description="Hz a second")
    angles: tuple[float | None, ...] = Field(
        default=(),
        max_length=MAX_BUSES,
        description="for each bus of the grid, degrees from the first that is heard, or null; empty with a grid model",
    )
    lowest_hz: float | None = Field(default=None, description="at any PMU")
    highest_hz: float | None = None
    lowest_pu: float | None = Field(default=None, description="at any PMU that is neither dead nor contradicted")
    highest_pu: float | None = None
    out_of_band: tuple[Quantity, ...] = Field(default=(), max_length=4)
    moving: tuple[Quantity, ...] = Field(default=(), max_length=4, description="those that have not settled")
    concern: Text = Field(default="", description="the worst of `out_of_band` and `moving`, as a sentence for people")
    readings: ReadingTable | None = Field(
        default=None, description="in one message each second, or less often when there are thousands of channels"
    )

    @property
    def steady(self) -> bool:
        """Only then may the grid be called stable or at rest."""
        return not (self.out_of_band or self.moving)


class Detected(Timed):
    """An event that the measurements show. A later record replaces an earlier one with the same `id`."""

    channel = "detected"

    kind: Literal["detected"] = "detected"
    id: Name
    began_t: Instant
    what: Occurrence
    place: Name = Field(description="the station or line where it was seen most strongly")
    pu: float | None = Field(default=None, description="the lowest voltage of a dip")
    mw: float | None = Field(
        default=None, description="the power that was lost, or that a line carried; never negative"
    )
    hz: float | None = Field(default=None, description="the frequency furthest from nominal")
    buses: tuple[int, ...] = Field(default=(), max_length=MAX_NAMED_BUSES, description="those of `place`")
    description: Text = ""
