"""Whether a service is alive."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.messages.base import Message, Name, Text

MAX_FAULTS = 20
LOST = "the connection was lost"
"""The `detail` of a last will."""


class Status(Message):
    """Sent twice a second, and as `offline` by the service's last will."""

    channel = "status"
    retained = True

    kind: Literal["status"] = "status"
    service: Name
    state: Literal["starting", "ready", "offline"]
    detail: Text = ""
    started: float | None = Field(default=None, description="when this process began, in seconds from 1970")
    uptime: float | None = Field(default=None, description="seconds from then until this status was sent")
    faults: tuple[Text, ...] = Field(default=(), max_length=MAX_FAULTS, description="its own failures")
    paired: bool = Field(default=False, description="this monitor was started with --standby")
    term: int = Field(default=0, ge=0, lt=2**53, description="rises at each takeover; the higher one's monitor goes on")
    run: Name = Field(default="", description="the run that a monitor has taken up")
    t: Instant | None = Field(default=None, description="how far a monitor has come, on the stream's clock")
    ended: bool = Field(default=False, description="that run is over, and the monitor has said all that it will")
    frames_shed: int = 0
    bad_payloads: int = 0
    operating_point_age: float | None = Field(default=None, description="seconds since the last snapshot")

    def subtopic(self) -> str:
        return self.service
