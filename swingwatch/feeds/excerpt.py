"""The part of a file that lies in a period, as a stream of its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields

from swingwatch.dates import CALENDAR
from swingwatch.errors import InputError
from swingwatch.feeds.cues import cues
from swingwatch.feeds.source import ROUNDING, FileSource, starting_after
from swingwatch.formats.phasors.recording import Recorded
from swingwatch.formats.text import Progress
from swingwatch.messages.feed import Change, Run
from swingwatch.period import Period


@dataclass(frozen=True)
class Excerpt(FileSource):
    """In a file that has dates, a period in seconds counts from its first frame."""

    period: Period = field(default_factory=Period)

    def messages(self, progress: Progress | None = None, *, quiet: bool = False) -> Iterator[Recorded]:
        """Each run that reaches into the period starts anew there, with the announced events before it as history."""
        period, grid = self.period, self.grid
        run, earlier = None, list[Change]()
        first, last, found = math.inf, -math.inf, False
        for _, position, message in cues(super().messages(progress, quiet=quiet)):
            if first == math.inf and position > CALENDAR and not period.dated:
                period = Period(position + period.start, position + period.end)
            first, last = min(first, position), max(last, position)
            inside = period.start - ROUNDING <= position <= period.end + ROUNDING
            if isinstance(message, Run):
                grid = message.grid or grid
                run, earlier = message.model_copy(update={"grid": grid}), []
            elif run and isinstance(message, Change):
                earlier.append(message)
            elif inside:
                if run:
                    start = position if period.start > run.t else run.t
                    past = [change for change in earlier if change.t < start - ROUNDING]
                    yield starting_after(run.model_copy(update={"t": start}), past)
                    yield from (change for change in earlier if change.t >= start - ROUNDING)
                    run, found = None, True
                yield message
            elif found and position > period.end and not self.recorded:
                return  # Only a recording can hold another run.
        if not found:
            raise InputError(f"{self.path}: has no frames {self.period}; it runs {Period(first, last)}")


def excerpt(source: FileSource, period: Period) -> FileSource:
    if period == Period():
        return source
    return Excerpt(**{each.name: getattr(source, each.name) for each in fields(source)}, period=period)
