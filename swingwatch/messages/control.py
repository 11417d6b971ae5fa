"""Driving a simulator or a player."""

from typing import Literal

from pydantic import Field

from swingwatch.grid.events import Instant
from swingwatch.messages.base import Message, Name, Text, Timed


class Control(Message):
    channel = "control"

    kind: Literal["control"] = "control"
    id: Name
    action: Literal["pause", "resume", "speed", "seek", "scenario", "fault"]
    speed: float | None = Field(default=None, ge=0.01, le=1000)
    t: Instant | None = Field(default=None, description="where to seek")
    scenario: Name | None = Field(default=None, description="one of those that `Playback` offers; never a path")
    bus: int | None = Field(default=None, description="where to place a fault")
    clearing: float | None = Field(default=None, gt=0, le=10, description="how long that fault lasts, in seconds")
    branch: Name | None = Field(default=None, description="the branch, FROM-TO:CIRCUIT, that opens to clear it")


class Playback(Timed):
    """What a simulator or player is doing, and what it can be asked."""

    channel = "playback"
    retained = True

    kind: Literal["playback"] = "playback"
    source: Literal["simulator", "player"]
    title: Text = ""
    state: Literal["playing", "paused", "seeking", "ended"] = Field(
        description="while `seeking`, frames come as fast as the monitor takes them, and it must skip none"
    )
    target: Instant | None = Field(default=None, description="the time that is being sought")
    speed: float = Field(default=1, ge=0.01, le=1000)
    start: Instant = 0
    end: Instant | None = None
    scenarios: tuple[Name, ...] = Field(default=(), max_length=200)
    answered: Name = Field(default="", description="the `id` of the last control")
    refusal: Text | None = Field(default=None, description="why that control was not carried out")
