"""The settings that a verdict rests on."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.model import Record

Violation = Literal["synchronism", "frequency", "voltage", "overload"]

FREQUENCY_DROP = 0.5
"""Hz below nominal. Many 60 Hz grids begin to shed load there, and it is the band of the `frequency` alarm."""
LOWEST_VOLTAGE = 0.7
"""Per unit. It is a common floor for a swing's dips; stalled motors and a collapse hold a voltage below it."""
SMALL_AMPLITUDE = 0.2
"""The paper gives no number. This one separates its examples."""


class Criteria(Record):
    t_op: float = Field(default=10, gt=0, le=600, description="seconds that the grid must hold until operators act")
    small_amplitude: float = Field(default=SMALL_AMPLITUDE, gt=0, description="radians; the bound of Type II")
    o1_limit: float = Field(default=0.1, gt=0, le=1, description="how far the closed form may drift from |w| = E")
    o2_limit: float = Field(default=0.01, gt=0, le=1, description="how far T may change, as a share of its norm")


class SecurityCriteria(Record):
    min_hz: float | None = Field(default=None, ge=0, le=400, description="by default 0.5 Hz below nominal")
    min_vm: float = Field(default=LOWEST_VOLTAGE, ge=0, le=1, description="pu, from 1 s after the last event")
    max_loading: float = Field(default=1, gt=0, le=100, description="as a share of a branch's emergency rating")

    def lowest_allowed(self, nominal_hz: float) -> float:
        return nominal_hz - FREQUENCY_DROP if self.min_hz is None else self.min_hz
