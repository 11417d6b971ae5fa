"""The settings of the monitor's engine. Times are seconds on the stream's clock."""

from typing import Self

from pydantic import Field, model_validator

from swingwatch.grid.model import Record
from swingwatch.messages.base import Name
from swingwatch.messages.measurements import MAX_LIMITS
from swingwatch.stability.criteria import Criteria


class TrackingSettings(Record):
    criteria: Criteria = Criteria()
    pmu_window: float | None = Field(
        default=None,
        ge=0.01,
        le=0.5,
        description="seconds over which a PMU's filter smears a step; by default from the feed",
    )
    infer_events: bool = Field(default=True, description="name the events that nobody announces")
    ensemble: int = Field(default=20, ge=0, le=200, description="forecasts behind the probability; 0 for none")


class FeedSettings(Record):
    wait: float = Field(default=0.1, ge=0.005, le=1, description="how long an instant waits for a PMU that is behind")
    silence: float = Field(default=1, ge=0.1, le=3600, description="with no usable frame for so long, say so")
    highest_voltage: float = Field(default=1.6, gt=1, le=10, description="pu; a reading above it is wild")


class AlarmSettings(Record):
    frequency_band: float = Field(default=0.5, gt=0, le=100, description="Hz on either side of nominal")
    low_voltage: float = Field(default=0.9, ge=0.3, lt=1, description="pu")
    high_voltage: float = Field(
        default=1.1, gt=1, le=2, description="pu; more where the model's own voltage is near it"
    )
    damping_limit: float = Field(default=0.03, ge=0, le=0.2, description="a mode's damping ratio; 0.03 is 3%")
    oscillation_mw: float = Field(default=10, gt=0, le=1e6, description="a sustained swing's amplitude")
    shelve_for: float = Field(default=900, gt=0, le=86_400, description="when the operator names no time")


class Corridor(Record):
    """Branches whose flows are added up."""

    name: Name = Field(min_length=1)
    branches: tuple[Name, ...] = Field(
        min_length=1,
        max_length=100,
        description="26-28 for all its circuits, 26-28:2 for one, or a flow's name; counted from the first bus",
    )
    limit_mw: float | None = Field(default=None, gt=0, description="in either direction; above it, `flow` is raised")


class AnglePair(Record):
    """Two stations whose angle difference is watched."""

    stations: tuple[int | Name, int | Name] = Field(description="each a bus number or a name")
    limit_deg: float = Field(gt=0, lt=180, description="in either direction; above it, `angle` is raised")

    @model_validator(mode="after")
    def _has_two_stations(self) -> Self:
        if self.stations[0] == self.stations[1]:
            raise ValueError("an angle needs two different stations")
        return self


class CaptureSettings(Record):
    before: float = Field(default=5, ge=0, le=60, description="how much is kept from before the first alarm")
    after: float = Field(default=20, ge=0, le=600, description="and from after the last one")
    budget_mb: float = Field(default=500, gt=0, description="the oldest captures make room for new ones")


class EngineSettings(Record):
    tracking: TrackingSettings = Field(default_factory=TrackingSettings)
    feed: FeedSettings = Field(default_factory=FeedSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    capture: CaptureSettings = Field(default_factory=CaptureSettings)
    corridors: tuple[Corridor, ...] = Field(default=(), max_length=MAX_LIMITS)
    angle_pairs: tuple[AnglePair, ...] = Field(default=(), max_length=MAX_LIMITS)

    @model_validator(mode="after")
    def _names_each_corridor_once(self) -> Self:
        names = [corridor.name for corridor in self.corridors]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two corridors are named {repeated[0]!r}")
        return self
