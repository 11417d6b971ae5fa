"""A table's time column: a count in any unit and from any usual start, or a written date."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import TypeVar

from dateutil.parser import parse

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import TimeChannel
from swingwatch.formats.table import Columns, key
from swingwatch.formats.waste import SkippedLines

log = logging.getLogger(__name__)

T = TypeVar("T")

FASTEST = 1200
"""Rows a second. PMUs send up to 240, and a simulator may write 1,000."""

_DAY = 86_400
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "ticks": 1e7, "min": 1 / 60, "h": 1 / 3600, "days": 1 / _DAY}
_UNIT_WORDS = {
    **{"s": "s|secs?|seconds?", "ms": "ms|msec|millis\\w*", "us": "[uμ]s|micros\\w*", "ns": "ns|nanos\\w*"},
    **{"ticks": "ticks", "min": "mins?|minutes?", "h": "h|hrs?|hours?", "days": "days"},
}
# Where counts start, in days from 1970. Ticks: .NET's and Windows'. Days: a spreadsheet's, MATLAB's and the Julian.
_EPOCHS = {"ticks": (-719_162, -134_774, 0), "days": (-25_569, -719_529, -2_440_587.5)}
_YEARS = (0.6e9, 4.2e9)
"""From 1989 to 2103, in seconds from 1970."""
_FRACTION = re.compile(r"frac|sub_?sec|milli|micro|nano|(?:^|[_(\[])(?:[muμn]s|msec|frame)(?![^\W_])")
_TIME_BASES = (1, 1e3, 1e6, 2**24, 2**24 - 1, 2**20, 1e7, 1e9)
_RATES = (10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
_WRITTEN = re.compile(
    r"(?:(?P<date>.{6,40}?)[ t_,]+)?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_NO_DATE = datetime(4, 1, 1)
_HOW = "say so in the channel map: [[channels]] time = "


class Clock:
    """Reads each row's time in seconds: from 1970 for a date (UTC unless it has an offset), else as written."""

    def __init__(self, table: Columns, given: TimeChannel | None = None) -> None:
        self._table = table
        self.warning: str | None = None
        self.places = [table.place(name) for name in given.time] if given else time_columns(table)
        self._name = table.columns[self.places[0]] or f"#{self.places[0] + 1}"
        self._order: str | None = given.date_order if given else None
        self._last_of_day: float | None = None
        self._whole, self._fraction, rate = self.places, None, given.rate if given else None
        if len(self.places) > 1 and _counts(table, self.places[-1]):
            *self._whole, self._fraction = self.places
            self._time_base, rate = rate or self._infer_time_base(self._fraction), None
        stamps = [stamp for row in table.sample if (stamp := self.stamp(row))]
        numbers = _readable(stamps, table.number)
        self._per_second = self._epoch = 0.0
        if 2 * len(numbers) > len(stamps):
            size = median(abs(number) for number in numbers)
            unit = (given.unit if given else None) or ("s" if rate else self._infer_unit(numbers, size))
            self._per_second, self._epoch = rate or _PER_SECOND[unit], _epoch(unit, size) or 0
        elif not self._order:
            self._order = self._infer_order(stamps)
        times = _readable(table.sample, self.read)
        self._last_of_day = None
        if 2 * len(times) <= len(table.sample):
            found = f"`{stamps[0][:60]}` in column `{self._name}` is not a time" if stamps else "no row has a time"
            raise InputError(f'{table.path}: {found}; if the time is in another column, {_HOW}"COLUMN"')
        steps = [later - earlier for earlier, later in pairwise(times)]
        if len(steps) > 5:
            self._check_steps(steps, stamps[min(1, len(stamps) - 1)][:60])
        self.newest_first = sum(step < 0 for step in steps) > 0.8 * len(steps)

    def timed(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[float, int, list[str]]]:
        """Each row with its time and its line. Those with no time are skipped, and the first is warned of."""
        waste = SkippedLines(self._table.path)
        for line, row in rows:
            try:
                t = self.read(row)
            except ValueError:
                waste.skip(line, len(row))
                if self.warning is None:
                    cause = f"`{self.stamp(row)[:60]}` is not a time; such rows are skipped"
                    self.warning = str(self._table.error(line, cause))
                    log.warning("%s", self.warning)
            else:
                waste.use(len(row))
                yield t, line, row

    def stamp(self, row: list[str]) -> str:
        return " ".join(row[place] for place in self._whole if place < len(row)).strip()

    def read(self, row: list[str]) -> float:
        """Raises `ValueError` if the row has no readable time."""
        stamp = self.stamp(row)
        if self._per_second:
            seconds = self._table.number(stamp) / self._per_second + self._epoch
        else:
            seconds = self._written(stamp.removeprefix("'"))
        if self._fraction is not None:
            seconds += self._count(row, self._fraction) / self._time_base
        if not abs(seconds) <= 1e11:
            raise ValueError(stamp)
        return seconds

    def _count(self, row: list[str], place: int) -> float:
        """C37.118 keeps the clock's quality in the top byte of FRACSEC."""
        count = self._table.number(row[place] if place < len(row) else "")
        return count % 2**24 if key(self._table.columns[place]) == "fracsec" else count

    def _check_steps(self, steps: list[float], stamp: str) -> None:
        if sum(step == 0 for step in steps) > 0.6 * len(steps):
            raise InputError(
                f"{self._table.path}: most rows repeat the time before them, as at `{stamp}`. "
                "Export one row an instant, with a column for each signal and the fractions of a second"
            )
        if (step := median(abs(step) for step in steps if step)) < 1 / FASTEST:
            raise InputError(
                f"{self._table.path}: has {1 / step:,.0f} rows a second, which no PMU sends; "
                f'if its time is in another unit, {_HOW}"{self._name}", with `unit` or `rate`'
            )

    def _infer_unit(self, numbers: list[float], size: float) -> str:
        step = median([abs(later - earlier) for earlier, later in pairwise(numbers)] or [0])
        headed = self._table.headings[self.places[0]].unit
        if unit := _headed_unit(self._name) or (headed if headed in _PER_SECOND else None):
            return unit
        # .NET's ticks of today would be nanoseconds of 1990, when no PMU was in use.
        if _epoch("ticks", size) and not _YEARS[0] * 1.1 < size / 1e9 < _YEARS[1]:
            return "ticks"
        for unit in ("ns", "ticks", "us", "ms", "s"):
            if size > 1e8 * _PER_SECOND[unit] and (unit != "ticks" or _epoch(unit, size) == 0):
                return unit
        if _epoch("days", size) is not None and 0 < step < 2e-5:
            return "days"
        how = f'{_HOW}"{self._name}"'
        if step >= 4:
            raise InputError(
                f"{self._table.path}: the times are {step:g} apart, which is unlikely in seconds; "
                f'if they are milliseconds, {how}, unit = "ms"'
            )
        if step >= 1 and len(numbers) > 3 and all(number.is_integer() for number in numbers):
            raise InputError(
                f"{self._table.path}: `{self._name}` counts in whole numbers, as samples are numbered, "
                f"so the frame rate is needed; {how}, rate = 60 (or 1, if they are seconds)"
            )
        return "s"

    def _infer_time_base(self, place: int) -> float:
        """How many counts of the fraction make a second."""
        table, name = self._table, self._table.columns[place]
        if unit := _headed_unit(f"_{name}"):
            return _PER_SECOND[unit]
        counts = _readable(table.sample, lambda row: self._count(row, place))
        steps = [later - earlier for earlier, later in pairwise(counts)]
        rising = [step for step in steps if 0 < step < math.inf]
        step, most = median(rising or [0]), max(counts, default=0)
        # Where a new second begins, the count falls by a second less one step.
        falls = [step - fall for fall in steps if fall < 0]
        if step == 1 and falls and max(falls) in _RATES:
            return max(falls)
        for base in _TIME_BASES:
            usual = step and any(abs(base / step / rate - 1) < 0.045 for rate in _RATES)
            if most < base and (abs(max(falls) / base - 1) < 0.03 if falls else usual):
                return base
        named = ", ".join(f'"{table.columns[place]}"' for place in self.places)
        raise InputError(
            f"{table.path}: how many of `{name}` make a second cannot be told; {_HOW}[{named}], rate = 1_000_000"
        )

    def _infer_order(self, stamps: list[str]) -> str | None:
        dates = [found for stamp in stamps if (found := re.match(r"'?(\d\d?)([-/.])(\d\d?)\2\d\d", stamp))]
        if any(int(date[3]) > 12 for date in dates):
            return "MDY"
        if not dates or any(int(date[1]) > 12 or date[2] == "." for date in dates):
            return "DMY"
        raise InputError(
            f"{self._table.path}: `{dates[0].string[:60]}` could have the day or the month first; "
            f'{_HOW}"{self._name}", date_order = "DMY" or "MDY"'
        )

    def _written(self, stamp: str) -> float:
        found = _WRITTEN.fullmatch(" ".join(stamp[:100].casefold().split()))
        if not found:
            moment = datetime.fromisoformat(stamp)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        hour, minute, second = (
            int(found["hour"]),
            int(found["minute"]),
            float((found["second"] or "0").replace(",", ".")),
        )
        if hour > 24 or minute > 59 or second >= 61:
            raise ValueError(stamp)
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"] == "pm")
        offset = (int(found["hours"] or 0) * 60 + int(found["minutes"] or 0)) * (-1 if found["sign"] == "-" else 1)
        seconds = (hour * 60 + minute - offset) * 60 + second
        if found["date"]:
            return _midnight(found["date"], self._order) + seconds
        if self._last_of_day is not None:
            seconds += 86_400 * round((self._last_of_day - seconds) / 86_400)
        self._last_of_day = seconds
        return seconds


@lru_cache(maxsize=16)
def _midnight(date: str, order: str | None) -> float:
    """In seconds from 1970. A date that starts with its year always has the month next."""
    try:
        day = parse(date, default=_NO_DATE, dayfirst=order == "DMY" and not date[:4].isdigit(), ignoretz=True)
    except ArithmeticError:
        raise ValueError(date) from None
    if day.year == _NO_DATE.year:
        raise ValueError(date)
    return day.replace(tzinfo=UTC).timestamp()


def time_columns(table: Columns) -> list[int]:
    """The column named as a time, or else one with no name, or the first; with any date and fraction beside it."""
    names = [key(name) for name in table.columns]
    times = [
        k
        for k, name in enumerate(names)
        if re.search(r"time(?!_?(zone|qual))|^(t|ts|tempo|zeit|utc|epoch|seconds?|soc|ticks)(?![^\W_])", name)
    ]
    dates = [k for k, name in enumerate(names) if name.startswith("date") and k not in times]
    if times and dates and all(re.match(r"\d\d?:", row[times[0]]) for row in table.sample[:1] if len(row) > times[0]):
        places = [dates[0], times[0]]
    else:
        places = (times or dates or [k for k, name in enumerate(names) if not name and _filled(table, k)] or [0])[:1]
    stamps = [row[places[-1]] for row in table.sample if places[-1] < len(row)]
    if 2 * len(set(stamps)) <= len(stamps):
        places += [k for k, name in enumerate(names) if k not in places and _FRACTION.search(name)][:1]
    return places


def _headed_unit(name: str) -> str | None:
    found = (unit for unit, words in _UNIT_WORDS.items() if re.search(rf"[_(\[/](?:{words})[)\]]?$", key(name)))
    return next(found, None)


def _epoch(unit: str, size: float) -> float | None:
    """In seconds from 1970: the start from which so many ticks or days lead to our time."""
    starts = (days * _DAY for days in _EPOCHS.get(unit, ()))
    return next((start for start in starts if _YEARS[0] < start + size / _PER_SECOND[unit] < _YEARS[1]), None)


def _counts(table: Columns, place: int) -> bool:
    cells = [row[place] for row in table.sample if place < len(row)]
    return 2 * len(_readable(cells, table.number)) > len(cells)


def _filled(table: Columns, place: int) -> bool:
    return any(row[place] for row in table.sample if place < len(row))


def _readable(items: list[T], read: Callable[[T], float]) -> list[float]:
    values = []
    for item in items:
        with suppress(ValueError):
            values.append(read(item))
    return values
