"""The `[monitor.archive]` table of the settings."""

from pydantic import Field, field_validator

from swingwatch.grid.model import Record

SMALLEST_BUDGET_MB = 1.0


class ArchiveSettings(Record):
    budget_mb: float = Field(
        default=10_000, ge=0, le=1e9, description="the oldest frames make room, and disturbances last; 0 keeps none"
    )

    @field_validator("budget_mb")
    @classmethod
    def _holds_something(cls, budget: float) -> float:
        if 0 < budget < SMALLEST_BUDGET_MB:
            raise ValueError(f"give at least {SMALLEST_BUDGET_MB:g} MB, or 0 for no archive")
        return budget
