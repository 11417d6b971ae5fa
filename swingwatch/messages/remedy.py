"""What a protection scheme could do about a foreseen loss of synchronism."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.messages.base import Text, Timed
from swingwatch.messages.verdicts import Machines


class Remedy(Timed):
    """Advice, worked out from the state at `t`. Each takes the place of the one before, and none holds after `by`."""

    channel = "remedy"

    kind: Literal["remedy"] = "remedy"
    state: Literal["advised", "none", "withdrawn"] = Field(description="`none` if no tripping was found that works")
    trip: Machines = Field(default=(), description="BUS:ID of each machine whose tripping saves the rest")
    mw: float = Field(default=0, description="their output before the disturbance")
    by: Instant | None = Field(default=None, description="the latest time for their breakers to open")
    message: Text = ""
