"""What the PMUs show by themselves: the grid's oscillations, and with no grid model its frequency and angles."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.grid.model import MAX_BUSES
from swingwatch.messages.base import Name, Part, Text, Timed
from swingwatch.messages.verdicts import Machines

MAX_MODES = 20
MAX_MODEL_MODES = 100
MAX_DRAWN = 300
"""The largest parts of a shape, and the largest flows."""


class Oscillation(Part):
    """A natural mode or a forced oscillation, as measured."""

    frequency_hz: float
    damping_ratio: float = Field(description="0.05 is 5%; negative if it grows")
    damping_error: float = Field(ge=0, description="one standard deviation")
    evidence: Literal["ambient", "ringdown", "sustained"]
    forced: bool = False
    amplitude_mw: float | None = Field(default=None, description="half of peak to peak, where it is largest")
    amplitude_deg: float = Field(description="the same of the voltages' angles")
    source_bus: int | None = None
    source_beyond: bool = Field(default=False, description="the source lies past `source_bus`, where no PMU is")
    model_damping_ratio: float | None = Field(default=None, description="of the model's mode that is most like it")
    below_model: bool = Field(default=False, description="it is far less damped than the model says")
    alarming: bool = False
    ended_t: Instant | None = Field(default=None, description="when a sustained swing was last seen, if it is over")
    description: Text = ""
    shape: tuple[tuple[int, float, float], ...] = Field(
        default=(), max_length=MAX_DRAWN, description="a bus, its angle's swing as a share of the largest, degrees"
    )
    flows: tuple[tuple[Name, float], ...] = Field(
        default=(),
        max_length=MAX_DRAWN,
        description="a branch, and the dissipating energy from its first bus to its second as a share of the largest",
    )


class ModelMode(Part):
    frequency_hz: float
    damping_ratio: float
    machines: Machines = Field(description="those that take most part")


class Modes(Timed):
    """Each list has the most pressing first."""

    channel = "modes"
    retained = True

    kind: Literal["modes"] = "modes"
    modes: tuple[Oscillation, ...] = Field(max_length=MAX_MODES)
    model_modes: tuple[ModelMode, ...] = Field(
        default=(), max_length=MAX_MODEL_MODES, description="of the full linearisation at the last operating point"
    )
    damping_limit: float = 0.03


class Measured(Timed):
    """Sent ten times a second by a monitor that has no grid model. Lists follow the grid's buses."""

    channel = "measured"
    qos = 0

    kind: Literal["measured"] = "measured"
    frequency_hz: float = Field(description="the median over the PMUs")
    rocof: float | None = Field(description="Hz a second")
    angles: tuple[float | None, ...] = Field(
        max_length=MAX_BUSES, description="degrees from the first bus that is heard; null where there is no reading"
    )
