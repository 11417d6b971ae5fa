"""The channel map, which ties the names in an export or a C37.118 stream to the grid."""

import logging
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from swingwatch.errors import InputError, describe
from swingwatch.formats.phasors.map_files import read_csv_map
from swingwatch.formats.text import plain_suffix, read_toml
from swingwatch.grid.model import Label, Record
from swingwatch.grid.names import listed

log = logging.getLogger(__name__)

MAX_CHANNELS = 25_000

VoltageUnit = Literal["pu", "V-phase", "V-line", "kV-phase", "kV-line"]
CurrentUnit = Literal["pu", "A", "kA"]
Name = Annotated[str, Field(min_length=1, max_length=600)]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)]


class PhasorChannel(Record):
    """A bus's voltage; with `machine`, the current that a machine sends into the bus; with `toward`, the current that
    leaves it along a branch. Three names are phases A, B, C."""

    bus: int
    machine: Label | None = None
    toward: int | None = Field(default=None, description="the bus at the branch's far end")
    circuit: Label | None = None
    phasor: Names = ()
    magnitude: Names = ()
    angle: Names = ()
    unit: Literal[VoltageUnit, CurrentUnit] = "pu"
    reversed: bool = Field(default=False, description="the source counts this current the other way")
    angle_unit: Literal["degrees", "radians"] | None = Field(default=None, description="of a table's angles")
    base_kv: float | None = Field(default=None, ge=1e-3, le=1e4, description="in place of the bus's own")

    def __str__(self) -> str:
        return f"channel `{', '.join(self.phasor or self.magnitude)}`"

    @property
    def is_current(self) -> bool:
        return self.machine is not None or self.toward is not None

    @model_validator(mode="after")
    def _names_a_phasor(self) -> Self:
        if bool(self.phasor) == bool(self.magnitude or self.angle) or len(self.magnitude) != len(self.angle):
            raise ValueError("give either `phasor`, or `magnitude` and `angle` with as many names each")
        if len(self.phasor or self.magnitude) not in (1, 3):
            raise ValueError("give one name, or three for phases A, B and C")
        if self.unit != "pu" and (self.unit in ("A", "kA")) != self.is_current:
            raise ValueError("a current has `machine` or `toward`, and a unit of pu, A or kA; a voltage has neither")
        if self.toward is not None and self.machine is not None:
            raise ValueError("give `machine` for a machine's current or `toward` for a branch's, not both")
        if self.toward is None and self.circuit is not None:
            raise ValueError("`circuit` needs `toward`, the bus at the branch's far end")
        if self.reversed and not self.is_current:
            raise ValueError("only a current can be `reversed`")
        return self


class BreakerChannel(Record):
    """A digital bit or column that shows whether a branch or a machine is connected."""

    digital: Name
    closed: Literal[0, 1] = Field(default=1, description="its value while the breaker is closed")
    from_bus: int | None = None
    to_bus: int | None = None
    circuit: Label | None = None
    at: int | None = Field(default=None, description="the branch's end that it switches; otherwise both")
    bus: int | None = None
    machine: Label | None = None

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if (self.from_bus is None) != (self.to_bus is None) or (self.from_bus is None) == (self.bus is None):
            raise ValueError("give `from_bus` and `to_bus` for a branch's breaker, or `bus` for a machine's")
        if self.at is not None and self.at not in (self.from_bus, self.to_bus):
            raise ValueError("`at` must be `from_bus` or `to_bus`")
        return self


class TimeChannel(Record):
    """How to read a table's time, where the table itself does not say."""

    time: Annotated[Names, Field(min_length=1, max_length=3)] = Field(description="date, time, fraction")
    unit: Literal["s", "ms", "us", "ns", "min", "h", "days", "ticks"] | None = None
    rate: float | None = Field(default=None, ge=1e-3, le=1e12, description="counts a second, in its last column")
    date_order: Literal["DMY", "MDY"] | None = None


class Conventions(Record):
    """What a feed with no grid model does not say about itself."""

    voltages: Literal["phase", "line"] | None = Field(default=None, description="to neutral, or from line to line")
    currents: CurrentUnit | None = Field(default=None, description="where the header gives no unit")
    frequency_hz: Literal[50, 60] | None = None


Channel = PhasorChannel | BreakerChannel | TimeChannel | Conventions

_KINDS: dict[str, type[Channel]] = {"digital": BreakerChannel, "time": TimeChannel}
_KINDS |= dict.fromkeys(Conventions.model_fields, Conventions)


def load_channels(path: str | Path) -> tuple[Channel, ...]:
    """The `[[channels]]` of a scenario or of a file of their own, or the rows of a CSV."""
    if plain_suffix(Path(path)) in (".csv", ".tsv"):
        return _load_csv(Path(path))
    document = read_toml(Path(path))
    if "case" not in document and (unknown := sorted(document.keys() - {"channels", "version"})):
        raise InputError(f"{path}: unknown key `{unknown[0]}`; a channel map holds [[channels]] tables")
    if document.get("version", 1) != 1:
        raise InputError(f"{path}: version: this release reads version 1")
    return parse_channels(document.get("channels", []), path)


def parse_channels(entries: Any, path: str | Path) -> tuple[Channel, ...]:
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path}: channels: write each one as a [[channels]] table")
    return _validated(((f"{path}: channels[{number}]", entry) for number, entry in enumerate(entries, 1)), path)


def _load_csv(path: Path) -> tuple[Channel, ...]:
    """A row of a phasor with no bus has yet to be placed, and is left out."""
    known = {name for kind in (PhasorChannel, *_KINDS.values()) for name in kind.model_fields}
    placed, unplaced = [], []
    for line, keys in islice(read_csv_map(path, known), 2 * MAX_CHANNELS):
        if keys.keys() & {"bus", "toward", "machine", *_KINDS}:
            placed.append((f"{path}, line {line}", keys))
        else:
            unplaced.append(str(line))
    if not placed:
        raise InputError(f"{path}: no row has a `bus`")
    if len(placed) + len(unplaced) == 2 * MAX_CHANNELS:
        raise InputError(f"{path}: has more channels than the limit of {MAX_CHANNELS:,}")
    if unplaced:
        log.warning("%s: leaves out the rows with no bus, at line %s", path, listed(unplaced, 8))
    return _validated(placed, path)


def _validated(entries: Iterable[tuple[str, dict[str, Any]]], path: str | Path) -> tuple[Channel, ...]:
    channels: list[Channel] = []
    for place, entry in entries:
        if len(channels) == MAX_CHANNELS:
            raise InputError(f"{path}: has more channels than the limit of {MAX_CHANNELS:,}")
        kind = next((kind for telling, kind in _KINDS.items() if telling in entry), PhasorChannel)
        try:
            channels.append(kind.model_validate(entry))
        except ValidationError as error:
            raise InputError(f"{place}: {describe(error)}") from None
    return tuple(channels)
