"""The grid's oscillations, as measured and in the model."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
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
    peak_mw: float | None = Field(default=None, description="the largest `amplitude_mw` so far")
    source_bus: int | None = Field(default=None, description="null where the evidence does not single one out")
    source_beyond: bool = Field(default=False, description="the source lies past `source_bus`, where no PMU is")
    model_damping_ratio: float | None = Field(default=None, description="of the model's mode that is most like it")
    below_model: bool = Field(default=False, description="it is far less damped than the model says")
    alarming: bool = False
    began_t: Instant | None = Field(default=None, description="roughly when a sustained swing began")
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
