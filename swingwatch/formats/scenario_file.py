"""A scenario's TOML file, before its grid is loaded."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.text import read_toml
from swingwatch.grid.events import Event
from swingwatch.grid.malfunctions import MAX_MALFUNCTIONS, Malfunction
from swingwatch.grid.model import LoadMix, Record
from swingwatch.grid.relays import Relay
from swingwatch.grid.routine import MAX_ROUTINE, RoutineChange
from swingwatch.grid.scenario import MAX_DURATION, MAX_EVENTS

MAX_SCHEMES = 1000

FileName = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f]+$")]


class ScenarioFile(Record):
    version: int = Field(default=1, ge=1, le=1)
    name: str = Field(default="", max_length=200)
    case: FileName
    dynamics: FileName | None = None
    coordinates: FileName | None = None
    frequency_hz: float | None = None
    speed_in_torque: bool = True
    duration: float = Field(default=10, gt=0, le=MAX_DURATION)
    loads: tuple[LoadMix, ...] = ()
    events: tuple[Event, ...] = Field(default=(), max_length=MAX_EVENTS)
    malfunctions: tuple[Malfunction, ...] = Field(default=(), max_length=MAX_MALFUNCTIONS)
    routine: tuple[RoutineChange, ...] = Field(default=(), max_length=MAX_ROUTINE)
    schemes: tuple[Relay, ...] = Field(default=(), max_length=MAX_SCHEMES)
    channels: tuple[Any, ...] = Field(default=(), description="read by `formats.channels`")


def read_scenario_file(path: Path) -> ScenarioFile:
    try:
        return ScenarioFile.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None
