"""What a user may tell the tracker."""

from pydantic import Field

from swingwatch.grid.model import Record
from swingwatch.stability.criteria import Criteria


class TrackingSettings(Record):
    criteria: Criteria = Criteria()
    pmu_window: float = Field(
        default=0.034,
        ge=0.01,
        le=0.5,
        description="seconds over which a PMU's filter smears a step; two cycles for P class",
    )
    infer_events: bool = Field(default=True, description="name the events that nobody announces")
    ensemble: int = Field(default=20, ge=0, le=200, description="forecasts behind the probability; 0 for none")
