"""How the simulated PMUs measure, and how fast the grid is played."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator
from pydantic_settings import NoDecode

from swingwatch.grid.model import MAX_BUSES, Record


class PmuSettings(Record):
    rate: float = Field(default=60, ge=10, le=120, description="frames a second")
    buses: Annotated[tuple[int, ...] | Literal["machines", "all"], NoDecode] = "machines"
    pmus: int = Field(default=1, ge=1, le=MAX_BUSES, description="how many PMUs share those buses")
    noise: float = Field(default=0.0007, ge=0, le=0.1, description="pu, on each rectangular part")
    seed: int = Field(default=0, ge=0)
    filter: Literal["none", "P", "M"] = Field(default="none", description="the PMUs' performance class")
    ratio_error: float = Field(default=0, ge=0, le=0.2, description="each channel's is fixed, within ± this share")
    phase_error: float = Field(default=0, ge=0, le=10, description="each channel's is fixed, within ± these degrees")
    announce: bool = Field(default=True, description="whether the events are published")

    @field_validator("buses", mode="before")
    @classmethod
    def _from_a_list_in_words(cls, given: Any) -> Any:
        if not isinstance(given, str) or given in ("machines", "all"):
            return given
        try:
            return [int(number) for number in given.strip("[]").replace(",", " ").split()]
        except ValueError:
            raise ValueError("write machines, all, or bus numbers such as 1,2,7") from None


class SimulatorSettings(PmuSettings):
    speed: float = Field(default=1, ge=0.01, le=1000, description="times real time")
