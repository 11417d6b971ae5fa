"""The one place that decides what each column of a table is, from its header rows, its unit and its values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple, TypedDict

from swingwatch.formats.headings import Heading, without_unit
from swingwatch.formats.phasors.pairing import Pair, pair_columns
from swingwatch.formats.table import Columns, key

NEAR_NOMINAL = 3.0
"""Hz. A column of frequencies lies within this of 50 or of 60."""

_BUS = r"(?P<bus>\d{1,10})"
_END = r"(?P<near>\d{1,10})-(?P<toward>\d{1,10}):(?P<circuit>.{1,32})"
_OWN = re.compile(rf"(?:bus_?{_BUS}_v|branch_?{_END}_i)[ma]")
_NAMED = (
    _OWN,
    # PSS/E's `VOLT 101 [NUC-A 21.6]`, and TSAT's `4009|BIG EDDY 230.` and `8001|OLINDA 500.|4001|MALIN 500.|1`.
    re.compile(rf"volt_?{_BUS}"),
    re.compile(rf"{_BUS}_?\|[^|]*(?:\|_?(?P<toward>\d{{1,10}})_?\|[^|]*\|_?(?P<circuit>[^|]{{1,32}}?))?_mag"),
)
_SUFFIXES = r"(?:ph|pos|neg|zero|mag|[abcrypnz0-3+])?m?"
_QUANTITY = re.compile(
    rf"(?<![^\W_])(?:(?P<current>i{_SUFFIXES}|curr?(?:ents?)?|amps?|corrente|corriente|strom)"
    rf"|[vu]{_SUFFIXES}|volts?|voltages?|tens[aã]o|tensi[oó]n|spannung)(?:mag(?:nitude)?)?(?![^\W\d_])"
)
_FREQUENCY = re.compile(r"fre[qc]|(?<![^\W_])(?:f|fq|hz)(?![^\W_])")
_STATUS = re.compile(r"(?P<device>.*?)_?[-.:]?(?<![^\W_])(?:stat|(?P<absent>faltante|missing))")


class MeasuringPoint(TypedDict, total=False):
    """The keys of a channel map that say what a phasor measures."""

    bus: int
    toward: int
    circuit: str


@dataclass(frozen=True, slots=True)
class PhasorColumns:
    """One phasor of a table."""

    name: str
    pair: Pair
    is_current: bool
    unit: str
    """Of its magnitude: V, kV, A, kA or pu. Empty where the header does not say."""
    device: str
    site: MeasuringPoint | None
    """What its name says that it measures."""


class StatusColumn(NamedTuple):
    place: int
    device: str
    """The PMU that it speaks of. Empty if it speaks of the whole table."""
    marks_gaps: bool
    """It is not zero in a row whose readings were filled in. Otherwise it is the STAT word of C37.118."""

    def covers(self, heading: Heading) -> bool:
        device, name = key(self.device), key(heading.name)
        named = name.startswith(device) and not name[len(device) : len(device) + 1].isalnum()
        return not device or named or key(heading.device) == device


class ColumnRoles:
    """`times` are the places of the columns that the clock reads."""

    def __init__(self, table: Columns, times: Sequence[int]) -> None:
        self._table = table
        headings = [
            Heading("", "s", others=("",) * len(h.others)) if k in times else h for k, h in enumerate(table.headings)
        ]
        pairs = pair_columns(headings)
        self._names = {key(name) for name in pairs}
        self.phasors = [self.phasor(name, pair) for name, pair in pairs.items()]
        used = {*times, *(place for pair in pairs.values() for place in (pair.magnitude, pair.angle))}
        rest = [place for place in range(len(headings)) if place not in used]
        self.statuses = [status for place in rest if (status := self._status(place))]
        self.frequencies = {place: hertz for place in rest if (hertz := self._nominal(place))}
        """The nominal frequency that each column of frequencies shows."""
        used |= {*self.frequencies, *(status.place for status in self.statuses)}
        self.unused = [place for place in rest if place not in used and headings[place].name]

    @cached_property
    def sample(self) -> list[list[float]]:
        """The numbers in the first rows, with NaN for all else."""
        width = len(self._table.columns)
        return [
            [self._number(cell) for cell in row[:width]] + [math.nan] * (width - len(row)) for row in self._table.sample
        ]

    def phasor(self, name: str, pair: Pair) -> PhasorColumns:
        heading = self._table.headings[pair.magnitude]
        site = site_of(heading.name)
        is_current = "toward" in site if site else self._is_current(name, heading)
        return PhasorColumns(name, pair, is_current, heading.unit, heading.device, site)

    def typical(self, place: int) -> float:
        """The median of a column's first numbers that are not zero, or NaN."""
        values = (self._number(row[place]) for row in self._table.sample if place < len(row))
        return median([value for value in values if value and math.isfinite(value)] or [math.nan])

    def _is_current(self, name: str, heading: Heading) -> bool:
        """By its unit; else by the last word for a quantity; else since another name has V where this one has I."""
        if heading.unit not in ("", "pu"):
            return heading.unit in ("A", "kA")
        for text in (heading.name, *heading.others):
            if words := list(_QUANTITY.finditer(key(without_unit(text)))):
                return bool(words[-1]["current"])
        name = key(name)
        twins = (name[: found.start()] + "v" + name[found.end() :] for found in re.finditer(r"(?<![a-z])i", name))
        return bool(re.search(r"current|(?<![a-z])iph", name)) or any(twin in self._names for twin in twins)

    def _status(self, place: int) -> StatusColumn | None:
        heading = self._table.headings[place]
        if not (found := _STATUS.fullmatch(key(without_unit(heading.name)))):
            return None
        named = without_unit(heading.name)[: len(found["device"])].strip(" _-.:")
        return StatusColumn(place, heading.device or named, bool(found["absent"]))

    def _nominal(self, place: int) -> int | None:
        heading = self._table.headings[place]
        if heading.unit == "Hz" or any(_FREQUENCY.search(key(text)) for text in (heading.name, *heading.others)):
            return next((hertz for hertz in (50, 60) if abs(self.typical(place) - hertz) < NEAR_NOMINAL), None)
        return None

    def _number(self, cell: str) -> float:
        try:
            return self._table.number(cell)
        except ValueError:
            return math.nan


def site_of(column: str) -> MeasuringPoint | None:
    """For a magnitude's column that is named as we, PSS/E or TSAT name them."""
    name = key(without_unit(column))
    found = next((found for pattern in _NAMED if (found := pattern.fullmatch(name))), None)
    if found is None:
        return None
    parts = found.groupdict()
    if parts.get("toward") is None:
        return MeasuringPoint(bus=int(parts["bus"]))
    return MeasuringPoint(
        bus=int(parts.get("near") or parts["bus"]), toward=int(parts["toward"]), circuit=parts["circuit"].upper()
    )


def lacking_partner(column: str) -> str | None:
    """For a column with one of our own names, the name of the other one of its pair."""
    name = without_unit(column)
    return name[:-1] + "ma"[name[-1] in "mM"] if _OWN.fullmatch(key(name)) else None
