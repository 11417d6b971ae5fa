"""A stretch of time, as people type it after --from and --to."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from swingwatch.dates import CALENDAR, moment
from swingwatch.errors import InputError

LATEST = 1e11
"""Seconds. No stream's clock reads more."""


@dataclass(frozen=True, slots=True)
class Period:
    """Both ends are included. An end that was left open is infinite."""

    start: float = -math.inf
    end: float = math.inf

    @property
    def dated(self) -> bool:
        """Its ends count from 1970, as against a stream's own zero."""
        return any(CALENDAR < t < math.inf for t in (self.start, self.end))

    def __str__(self) -> str:
        start = moment(self.start) if math.isfinite(self.start) else "the start"
        return f"from {start} to {moment(self.end) if math.isfinite(self.end) else 'the end'}"


def parse_period(start: str | None, end: str | None, names: tuple[str, str] = ("--from", "--to")) -> Period:
    """`names` are what an error calls the two ends."""
    period = Period(_time(start, names[0]) if start else -math.inf, _time(end, names[1]) if end else math.inf)
    if start and end and (period.start > CALENDAR) != (period.end > CALENDAR):
        raise InputError(f"{names[0]} and {names[1]} must both be dates, or both be seconds on the stream's clock")
    if period.end <= period.start:
        raise InputError(f"{names[1]} ({moment(period.end)}) must be later than {names[0]} ({moment(period.start)})")
    return period


def _time(text: str, name: str) -> float:
    text = text.strip()
    try:
        seconds = float(text.removesuffix("s"))
    except ValueError:
        try:
            date = datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
            seconds = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            seconds = math.nan
        seconds = seconds if seconds > CALENDAR else math.nan
    if not abs(seconds) < LATEST:
        raise InputError(
            f"{name}: {text[:60]!r} is not a time; write seconds on the stream's clock, or a date such as "
            "'2027-01-15 03:12:00', which is UTC unless it ends in an offset such as -05:00"
        )
    return seconds
