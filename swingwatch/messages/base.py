"""What every MQTT payload has in common."""

import re
from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from swingwatch.grid.events import Instant

Name = Annotated[str, Field(max_length=200)]
Text = Annotated[str, Field(max_length=2000)]
StabilityType = Literal["I", "II", "III", "IV", "unknown"]


class Part(BaseModel):
    """Unknown keys are ignored, so that a later release may add some."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)


class Message(Part):
    """Published on `swingwatch/<grid>/<channel>`, or one level below where `subtopic` gives one."""

    channel: ClassVar[str]
    qos: ClassVar[int] = 1
    retained: ClassVar[bool] = False

    v: Literal[1] = Field(default=1, description="the format version")

    def subtopic(self) -> str | None:
        return None

    def topic(self, grid: str) -> str:
        below = self.subtopic()
        return f"swingwatch/{topic_level(grid)}/{self.channel}" + (f"/{topic_level(below)}" if below else "")


class Timed(Message):
    t: Instant = Field(description="seconds on the stream's clock")
    run: Name = Field(default="", description="the run that it belongs to; empty on a feed that has none")


def topic_level(name: str) -> str:
    """`name` as one level of a topic: no separator, wildcard or control character."""
    return re.sub(r"[^\w.:@-]", "_", name) or "_"
