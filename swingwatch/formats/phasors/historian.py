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
from swingwatch.formats.phasors.columns import ColumnRoles, StatusColumn, lacking_partner, site_of
from swingwatch.formats.phasors.comtrade_file import Comtrade, is_comtrade
from swingwatch.formats.phasors.joined_table import JoinedTable
from swingwatch.formats.phasors.pairing import Pair, pair_columns
from swingwatch.formats.phasors.split_table import SplitTable, paired_files
from swingwatch.formats.phasors.status_word import MODIFIED, status_flags
from swingwatch.formats.phasors.timestamps import Clock
from swingwatch.formats.phasors.wiring import ChannelWiring, GridIndex, Provenance, Readings
from swingwatch.formats.table import Columns, Table, key
from swingwatch.formats.text import MAX_TEXT_BYTES, Progress
from swingwatch.grid.model import Grid
from swingwatch.grid.names import listed
from swingwatch.messages.feed import Change, Frame

log = logging.getLogger(__name__)

_BITS = dict.fromkeys(("1", "true", "on", "closed"), True) | dict.fromkeys(("0", "false", "off", "open"), False)
_GAPS = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_STATUS_WORD = re.compile(r"0x([0-9a-f]+)|([0-9]+)(?:[.,]0*)?", re.IGNORECASE)
_SAY_RADIANS = 'so they are likely in radians (angle_unit = "radians" in the map that `swingwatch inspect` proposes)'

Row = tuple[float, int, list[str]]
"""A row's time, line and cells."""


class Export:
    """A table with a time in each row."""

    def __init__(self, path: Path, channels: Sequence[Channel] = (), progress: Progress | None = None) -> None:
        named = [name for c in channels if isinstance(c, PhasorChannel) for name in c.magnitude + c.angle]
        time = next((channel for channel in channels if isinstance(channel, TimeChannel)), None)
        self.table = _open(path, named, time, progress)
        if not self.table.sample:
            raise InputError(f"{path}: has a header but no rows")
        self.clock = Clock(self.table, None if isinstance(self.table, JoinedTable) else time)
        self.roles = ColumnRoles(self.table, self.clock.places)
        self._warnings: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings.values(), *filter(None, [self.clock.warning])]

    def rows(self) -> Iterator[Row]:
        rows: Iterable[tuple[int, list[str]]] = self.table.rows()
        if self.clock.newest_first:
            rows = self._turned_round(rows)
        return self.clock.timed(rows)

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
        readings = ((row[pair.magnitude], row[pair.angle]) for row in self.roles.sample)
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
        radians = unit == "radians" if unit else self.table.headings[pair.angle].unit == "rad"
        name = f"{self.table.path}: the angles in `{column}`"
        if radians and angles and min(abs(angle) for angle in angles[:3]) > math.tau + 0.01:
            raise InputError(f'{name} start at {angles[0]:g}, beyond a turn in radians; the unit is likely "degrees"')
        if not radians and wraps_as_radians(angles):
            raise InputError(f"{name} wrap at 2π, {_SAY_RADIANS}")
        return radians

    def plain_channels(self) -> list[PhasorChannel]:
        """The map of a table whose columns' names say what they measure."""
        table, columns, sites = self.table, self.table.columns, dict[str, PhasorChannel]()
        for phasor in self.roles.phasors:
            pair, column = phasor.pair, columns[phasor.pair.magnitude]
            if site := phasor.site:
                channel = PhasorChannel(
                    magnitude=(table.name(pair.magnitude),), angle=(table.name(pair.angle),), **site
                )
                if sites.setdefault(str(site), channel) is not channel:
                    if lacking_partner(column):
                        raise table.error(table.header_line, f"two columns measure what `{column}` does")
                    self._warn("twice", table.header_line, f"`{column[:80]}` is there twice; the first is used")
        channels = list(sites.values())
        others = [phasor.name[:60] for phasor in self.roles.phasors if not phasor.site]
        for column in (columns[place] for place in self.roles.unused):
            if partner := lacking_partner(column):
                self.table.place(partner)
            elif site_of(column):
                self._warn("alone", self.table.header_line, f"`{column[:60]}` has no angle; such columns are left out")
            else:
                others.append(column[:60])
        if all(channel.is_current for channel in channels):
            return []
        if others:
            self._warn("others", table.header_line, f"leaves out {listed(others, 8)}, which no name ties to a bus")
        return sorted(channels, key=lambda channel: math.inf if channel.is_current else channel.bus)

    @cached_property
    def _by_key(self) -> dict[str, Pair]:
        return {key(phasor.name): phasor.pair for phasor in self.roles.phasors}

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
        if kind not in self._warnings:
            self._warnings[kind] = str(self.table.error(line, cause))
            log.warning("%s", self._warnings[kind])


class PhasorReader:
    """Takes the same phasors from each row."""

    def __init__(self, export: Export, pairs: Sequence[Pair], radians: Sequence[bool]) -> None:
        self._export = export
        self._magnitudes, self._angles = [pair.magnitude for pair in pairs], [pair.angle for pair in pairs]
        self._in_radians = [k for k, marked in enumerate(radians) if marked]
        headings = [export.table.headings[pair.magnitude] for pair in pairs]
        self._gaps = {
            status.place: [k for k, heading in enumerate(headings) if status.covers(heading)]
            for status in export.roles.statuses
            if status.marks_gaps
        }

    def read(self, row: list[str], line: int = 0) -> Readings:
        sizes, angles = (self._export.numbers(row, places, line) for places in (self._magnitudes, self._angles))
        for k in self._in_radians:
            angles[k] *= RADIAN
        for mark, covered in zip(self._export.numbers(row, list(self._gaps)), self._gaps.values(), strict=True):
            for k in covered if mark > 0 else ():
                sizes[k] = angles[k] = math.nan
        return sizes, angles


class _Device:
    """The channels that share one status word, or that have none. They make one frame a row."""

    def __init__(
        self, export: Export, index: GridIndex, channels: Sequence[PhasorChannel], status: StatusColumn | None
    ) -> None:
        self._export, self._status = export, status
        self._wiring = ChannelWiring(index, channels)
        units = [(pair, channel.angle_unit) for channel in channels for pair in export.pairs(channel)]
        self._reader = PhasorReader(export, [pair for pair, _ in units], [export.in_radians(*each) for each in units])

    def check_units(self) -> None:
        self._wiring.check_units([self._reader.read(row) for row in self._export.table.sample])

    def frame(self, t: float, line: int, row: list[str]) -> Frame:
        if self._status is None:
            return self._wiring.frame(t, self._reader.read(row, line))
        cell = row[self._status.place][:20] if self._status.place < len(row) else ""
        found = _STATUS_WORD.fullmatch(cell)
        word = (int(found[1], 16) if found[1] else int(found[2])) & 0xFFFF if found else 0
        about = Provenance(self._status.device or "pmu", status_flags(word), bool(word & MODIFIED))
        return self._wiring.frame(t, self._reader.read(row, line), about)


def read_export(
    path: Path,
    grid: Grid,
    channels: Sequence[Channel] = (),
    progress: Progress | None = None,
    *,
    check_units: bool = True,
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
    words = [status for status in export.roles.statuses if not status.marks_gaps]
    by_status: dict[StatusColumn | None, list[PhasorChannel]] = {}
    for channel, own in zip(mapped, pairs, strict=True):
        covering = (status for status in words if status.covers(export.table.headings[own[0].magnitude]))
        by_status.setdefault(max(covering, key=lambda status: len(status.device), default=None), []).append(channel)
    try:
        if len(by_status) > 1:
            ChannelWiring(index, mapped)  # Refuses two devices that measure the same thing.
        devices = [_Device(export, index, own, status) for status, own in by_status.items()]
        for device in devices if check_units else ():
            device.check_units()
        _check_spread(export, grid, dict(zip(mapped, pairs, strict=True)))
        breakers = Breakers(grid, [channel for channel in channels if isinstance(channel, BreakerChannel)])
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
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
        for device in devices:
            yield device.frame(t, line, row)


def _open(path: Path, named: list[str], time: TimeChannel | None, progress: Progress | None) -> Columns:
    if is_comtrade(path):
        return Comtrade(path, progress)
    if not path.is_dir() and pair_columns((table := Table(path, named, progress, None)).headings):
        return table
    if pairs := paired_files(path):
        return SplitTable(path, pairs, progress)
    return JoinedTable(path, time, progress) if path.is_dir() else table


def _check_spread(export: Export, grid: Grid, pairs: dict[PhasorChannel, list[Pair]]) -> None:
    """Where neither the map nor the header states the angles' unit, the case's own angles may."""
    unstated = {
        channel.bus: export.first_angles(own[0])
        for channel, own in pairs.items()
        if not (channel.is_current or channel.angle_unit or export.table.headings[own[0].angle].unit == "rad")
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
