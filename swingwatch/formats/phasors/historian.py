"""Tables of phasors: our own `time,bus1_vm,bus1_va,…`, simulators' outputs, and exports through a channel map."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.phasors.angle_units import RADIAN, units_in_a_degree, wraps_as_radians
from swingwatch.formats.phasors.breakers import Breakers
from swingwatch.formats.phasors.channels import BreakerChannel, Channel, PhasorChannel, TimeChannel
from swingwatch.formats.phasors.columns import Pair, headed_in_radians, lacking_partner, pair_columns, site_of
from swingwatch.formats.phasors.comtrade_file import Comtrade, is_comtrade
from swingwatch.formats.phasors.split_table import SplitTable, paired_files
from swingwatch.formats.phasors.timestamps import Clock
from swingwatch.formats.phasors.wiring import ChannelWiring, GridIndex, Readings
from swingwatch.formats.table import Columns, Table, key
from swingwatch.formats.text import MAX_TEXT_BYTES, Progress
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Change, Frame

log = logging.getLogger(__name__)

_BITS = dict.fromkeys(("1", "true", "on", "closed"), True) | dict.fromkeys(("0", "false", "off", "open"), False)
_GAPS = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_SAY_RADIANS = 'so they are likely in radians (angle_unit = "radians" in the map that `swingwatch inspect` proposes)'

Row = tuple[float, int, list[str]]
"""A row's time, line and cells."""


class Export:
    """A table with a time in each row."""

    def __init__(self, path: Path, channels: Sequence[Channel] = (), progress: Progress | None = None) -> None:
        named = [name for c in channels if isinstance(c, PhasorChannel) for name in c.magnitude + c.angle]
        self.table = _open(path, named, progress)
        if not self.table.sample:
            raise InputError(f"{path}: has a header but no rows")
        self.clock = Clock(self.table, next((c for c in channels if isinstance(c, TimeChannel)), None))
        self.phasors = pair_columns(self.table.columns)
        self.warnings: dict[str, str] = {}

    def rows(self) -> Iterator[Row]:
        rows: Iterable[tuple[int, list[str]]] = self.table.rows()
        if self.clock.newest_first:
            rows = self._turned_round(rows)
        for line, row in rows:
            try:
                t = self.clock.read(row)
            except ValueError:
                self._warn("time", line, f"`{self.clock.stamp(row)[:60]}` is not a time; such rows are skipped")
            else:
                yield t, line, row

    def numbers(self, row: list[str], places: Sequence[int], line: int = 0) -> list[float]:
        """NaN for what is missing. Without `line`, a cell that is no number is not warned of."""
        if self.table.decimal_mark == ".":
            try:
                return [float(row[place] or "nan") for place in places]
            except (ValueError, IndexError):
                pass
        return [self._number(row, place, line) for place in places]

    def first_angles(self, pair: Pair) -> list[float]:
        """Those of the first rows that are there, as written. Historians write zeros while a PMU is silent."""
        readings = ((row[pair.magnitude], row[pair.angle]) for row in self._sample)
        return [angle for size, angle in readings if size and math.isfinite(angle)]

    def pairs(self, channel: PhasorChannel) -> list[Pair]:
        """The columns of a channel's one or three phasors."""
        if unknown := [name for name in channel.phasor if key(name) not in self._by_key]:
            raise InputError(f"{self.table.path}: has no phasor `{unknown[0]}`; `swingwatch inspect` lists them")
        columns = map(Pair, map(self.table.place, channel.magnitude), map(self.table.place, channel.angle))
        return [*(self._by_key[key(name)] for name in channel.phasor), *columns]

    def in_radians(self, pair: Pair, unit: str | None) -> bool:
        """By the map's `unit`, or else the header. Refuses angles that show otherwise."""
        column, angles = self.table.columns[pair.angle], self.first_angles(pair)
        radians = unit == "radians" if unit else headed_in_radians(column)
        name = f"{self.table.path}: the angles in `{column}`"
        if radians and angles and min(abs(angle) for angle in angles[:3]) > math.tau + 0.01:
            raise InputError(f'{name} start at {angles[0]:g}, beyond a turn in radians; the unit is likely "degrees"')
        if not radians and wraps_as_radians(angles):
            raise InputError(f"{name} wrap at 2π, {_SAY_RADIANS}")
        return radians

    def plain_channels(self) -> list[PhasorChannel]:
        """The map of a table whose columns' names say what they measure."""
        table, columns, sites = self.table, self.table.columns, dict[str, PhasorChannel]()
        for pair in self.phasors.values():
            if site := site_of(column := columns[pair.magnitude]):
                channel = PhasorChannel(
                    magnitude=(table.name(pair.magnitude),), angle=(table.name(pair.angle),), **site
                )
                if sites.setdefault(str(site), channel) is not channel:
                    if lacking_partner(column):
                        raise table.error(table.header_line, f"two columns measure what `{column}` does")
                    self._warn("twice", table.header_line, f"`{column[:80]}` is there twice; the first is used")
        channels = list(sites.values())
        paired = {place for pair in self.phasors.values() for place in (pair.magnitude, pair.angle)}
        for column in (column for place, column in enumerate(columns) if place not in paired):
            if partner := lacking_partner(column):
                self.table.place(partner)
            elif site_of(column):
                self._warn("alone", self.table.header_line, f"`{column[:60]}` has no angle; such columns are left out")
        if all(channel.is_current for channel in channels):
            return []
        return sorted(channels, key=lambda channel: math.inf if channel.is_current else channel.bus)

    @cached_property
    def _by_key(self) -> dict[str, Pair]:
        return {key(name): pair for name, pair in self.phasors.items()}

    @cached_property
    def _sample(self) -> list[list[float]]:
        return [[self._number(row, place, 0) for place in range(len(self.table.columns))] for row in self.table.sample]

    def _turned_round(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        kept, size = [], 0
        for line, row in rows:
            kept.append((line, row))
            if (size := size + sum(map(len, row)) + len(row)) > MAX_TEXT_BYTES:
                raise InputError(f"{self.table.path}: has its newest row first, and is too large to turn round")
        return reversed(kept)

    def _number(self, row: list[str], place: int, line: int) -> float:
        cell = row[place] if place < len(row) else ""
        try:
            return self.table.number(cell)
        except ValueError:
            if line and cell.casefold() not in _GAPS:
                self._warn("cell", line, f"`{cell[:40]}` is not a number; such cells count as missing")
            return math.nan

    def _warn(self, kind: str, line: int, cause: str) -> None:
        if kind not in self.warnings:
            self.warnings[kind] = str(self.table.error(line, cause))
            log.warning("%s", self.warnings[kind])


class PhasorReader:
    """Takes the same phasors from each row."""

    def __init__(self, export: Export, pairs: Sequence[Pair], radians: Sequence[bool]) -> None:
        self._export = export
        self._magnitudes, self._angles = [pair.magnitude for pair in pairs], [pair.angle for pair in pairs]
        self._in_radians = [k for k, marked in enumerate(radians) if marked]

    def read(self, row: list[str], line: int = 0) -> Readings:
        sizes, angles = (self._export.numbers(row, places, line) for places in (self._magnitudes, self._angles))
        for k in self._in_radians:
            angles[k] *= RADIAN
        return sizes, angles


def read_export(
    path: Path, grid: Grid, channels: Sequence[Channel] = (), progress: Progress | None = None
) -> Iterator[Frame | Change]:
    export, index = Export(path, channels, progress), GridIndex(grid)
    mapped = [channel for channel in channels if isinstance(channel, PhasorChannel)]
    mapped = mapped or index.without_foreign_branches(export.plain_channels(), str(path))
    if not mapped:
        raise InputError(
            f"{path}: has no columns such as bus1_vm and bus1_va, so it needs a channel map; "
            "`swingwatch inspect` proposes one"
        )
    pairs = [export.pairs(channel) for channel in mapped]
    radians = [export.in_radians(pair, c.angle_unit) for c, own in zip(mapped, pairs, strict=True) for pair in own]
    reader = PhasorReader(export, list(chain.from_iterable(pairs)), radians)
    try:
        wiring = ChannelWiring(index, mapped)
        wiring.check_units([reader.read(row) for row in export.table.sample])
        _check_spread(export, grid, dict(zip(mapped, pairs, strict=True)))
        breakers = Breakers(grid, [channel for channel in channels if isinstance(channel, BreakerChannel)])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    digitals = [export.table.place(channel.digital) for channel in breakers.channels]
    rows = export.rows()
    if key(export.table.columns[pairs[0][0].magnitude]).startswith("volt"):
        rows = _after_each_event(rows)
    for t, line, row in rows:
        if digitals:
            cells = (
                re.sub(r"[.,]0*$", "", row[place][:20].casefold()) if place < len(row) else "" for place in digitals
            )
            yield from breakers.read(t, {k: _BITS[cell] for k, cell in enumerate(cells) if cell in _BITS})
        yield wiring.frame(t, reader.read(row, line))


def _open(path: Path, named: list[str], progress: Progress | None) -> Columns:
    if is_comtrade(path):
        return Comtrade(path, progress)
    if not path.is_dir() and pair_columns((table := Table(path, named, progress)).columns):
        return table
    if pairs := paired_files(path):
        return SplitTable(path, pairs, progress)
    if path.is_dir():
        raise InputError(f"{path}: is a folder, and holds no pair of files such as BusVolMag.txt and BusVolAng.txt")
    return table


def _check_spread(export: Export, grid: Grid, pairs: dict[PhasorChannel, list[Pair]]) -> None:
    """Where neither the map nor the header states the angles' unit, the case's own angles may."""
    unstated = {
        channel.bus: export.first_angles(own[0])
        for channel, own in pairs.items()
        if not (channel.is_current or channel.angle_unit or headed_in_radians(export.table.columns[own[0].angle]))
    }
    ratio = units_in_a_degree(grid, unstated)
    if ratio < 1:
        raise InputError(f"the angles spread 1/{1 / ratio:.0f} as far as those of {grid.name}, {_SAY_RADIANS}")
    if ratio > 1:
        raise InputError(f"the angles spread {ratio:.0f} times as far as those of {grid.name}; save them in degrees")


def _after_each_event(rows: Iterator[Row]) -> Iterator[Row]:
    """PSS/E writes an event's instant twice, before it and after. A frame shows the network after."""
    for row, following in pairwise(chain(rows, [None])):
        if row and not (following and following[0] == row[0]):
            yield row
