"""The settings that a verdict rests on."""

from pydantic import Field

from swingwatch.grid.model import Record

SMALL_AMPLITUDE = 0.2
"""The paper gives no number. This one separates its examples."""


class Criteria(Record):
    t_op: float = Field(default=10, gt=0, le=600, description="seconds that the grid must hold until operators act")
    small_amplitude: float = Field(default=SMALL_AMPLITUDE, gt=0, description="radians; the bound of Type II")
    o1_limit: float = Field(default=0.1, gt=0, le=1, description="how far the closed form may drift from |w| = E")
    o2_limit: float = Field(default=0.01, gt=0, le=1, description="how far T may change, as a share of its norm")
