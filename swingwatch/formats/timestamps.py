"""A table's time column: relative, from 1970 in any unit, a spreadsheet's days, or a written date."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median
from typing import TypeVar

from swingwatch.errors import InputError
from swingwatch.formats.channels import TimeChannel
from swingwatch.formats.table import Table, key

T = TypeVar("T")

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "days": 1 / 86_400}
_SPREADSHEET_EPOCH = -25_569 * 86_400
_UNIT_WORDS = {"s": "s|secs?|seconds?", "ms": "ms|msec|millis\\w*", "us": "[uμ]s|micros\\w*", "ns": "ns|nanos\\w*"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WRITTEN = re.compile(
    r"(?:(?P<date>.{6,40}?)[ t_,]+)?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_HOW = "say so in the channel map: [[channels]] time = "


class Clock:
    """Reads each row's time in seconds: from 1970 for a date (UTC unless it has an offset), else as written."""

    def __init__(self, table: Table, given: TimeChannel | None = None) -> None:
        self._table = table
        self.places = [table.place(name) for name in given.time] if given else _time_columns(table)
        self._name = table.columns[self.places[0]] or f"#{self.places[0] + 1}"
        self._order: str | None = given.date_order if given else None
        self._last_of_day: float | None = None
        stamps = [stamp for row in table.sample if (stamp := self.stamp(row))]
        numbers = _readable(stamps, table.number)
        self._unit: str | None = None
        if 2 * len(numbers) > len(stamps):
            self._unit = (given.unit if given else None) or self._infer_unit(numbers)
        elif not self._order:
            self._order = self._infer_order(stamps)
        times = _readable(table.sample, self.read)
        self._last_of_day = None
        if 2 * len(times) <= len(table.sample):
            found = f"`{stamps[0][:60]}` in column `{self._name}` is not a time" if stamps else "no row has a time"
            raise InputError(f'{table.path}: {found}; if the time is in another column, {_HOW}"COLUMN"')
        steps = [later - earlier for earlier, later in pairwise(times)]
        if len(steps) > 5 and sum(step == 0 for step in steps) > 0.6 * len(steps):
            raise InputError(
                f"{table.path}: most rows repeat the time before them, as at `{stamps[1][:60]}`. "
                "Export one row an instant, with a column for each signal and the fractions of a second"
            )
        self.newest_first = sum(step < 0 for step in steps) > 0.8 * len(steps)

    def stamp(self, row: list[str]) -> str:
        return " ".join(row[place] for place in self.places if place < len(row)).strip()

    def read(self, row: list[str]) -> float:
        """Raises `ValueError` if the row has no readable time."""
        stamp = self.stamp(row)
        if self._unit:
            seconds = self._table.number(stamp) / _PER_SECOND[self._unit] + _SPREADSHEET_EPOCH * (self._unit == "days")
        else:
            seconds = self._written(stamp.removeprefix("'"))
        if not abs(seconds) <= 1e11:
            raise ValueError(stamp)
        return seconds

    def _infer_unit(self, numbers: list[float]) -> str:
        size = median(abs(number) for number in numbers)
        step = median([abs(later - earlier) for earlier, later in pairwise(numbers)] or [0])
        for unit, words in _UNIT_WORDS.items():
            if re.search(rf"[_(\[/](?:{words})[)\]]?$", key(self._name)):
                return unit
        for unit in ("ns", "us", "ms", "s"):
            if size > 1e8 * _PER_SECOND[unit]:
                return unit
        if 20_000 < size < 80_000 and 0 < step < 2e-5:
            return "days"
        if step >= 4:
            raise InputError(
                f"{self._table.path}: the times are {step:g} apart, which is unlikely in seconds; "
                f'if they are milliseconds, {_HOW}"{self._name}", unit = "ms"'
            )
        return "s"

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
            return self._midnight(found["date"]) + seconds
        if self._last_of_day is not None:
            seconds += 86_400 * round((self._last_of_day - seconds) / 86_400)
        self._last_of_day = seconds
        return seconds

    def _midnight(self, date: str) -> float:
        numbers = re.findall(r"\d{1,4}", date)
        months = [str(_MONTHS.index(word[:3]) + 1) for word in re.findall(r"[a-z]+", date) if word[:3] in _MONTHS]
        if months and numbers:
            numbers.insert(1, months[0])
        first, month, last = numbers
        year, day = (first, last) if len(first) == 4 else (last, first)
        if len(first) < 4 and not months and self._order == "MDY":
            day, month = month, day
        return datetime(int(year) + 2000 * (len(year) <= 2), int(month), int(day), tzinfo=UTC).timestamp()


def _time_columns(table: Table) -> list[int]:
    """The column named as a time, with any date beside it; failing that, one with no name, or the first."""
    names = [key(name) for name in table.columns]
    times = [
        k
        for k, name in enumerate(names)
        if re.search(r"time(?!_?(zone|qual))|^(t|ts|utc|epoch|seconds)(?![^\W_])", name)
    ]
    dates = [k for k, name in enumerate(names) if name.startswith("date") and k not in times]
    if times and dates and all(re.match(r"\d\d?:", row[times[0]]) for row in table.sample[:1] if len(row) > times[0]):
        return [dates[0], times[0]]
    return (times or dates or [k for k, name in enumerate(names) if not name and _filled(table, k)] or [0])[:1]


def _filled(table: Table, place: int) -> bool:
    return any(row[place] for row in table.sample if place < len(row))


def _readable(items: list[T], read: Callable[[T], float]) -> list[float]:
    values = []
    for item in items:
        with suppress(ValueError):
            values.append(read(item))
    return values
