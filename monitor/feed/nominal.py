"""The nominal frequency of a grid whose files do not state it, as its feed shows it."""

from itertools import pairwise
from statistics import median

from swingwatch.grid.model import Grid
from swingwatch.grid.unmodelled import nominal_frequency
from swingwatch.messages.feed import Frame, Run

STAMPS = 10
"""How many different timestamps show the frame rate, even if a few frames are lost."""


class NominalFrequency:
    """What the source or a PMU states comes first. Otherwise the frame rate decides."""

    def __init__(self, hertz: float | None = None) -> None:
        self._hertz = hertz
        self._stamps: set[float] = set()

    def hear(self, message: Run | Frame) -> None:
        if isinstance(message, Run):
            if message.grid and message.grid.frequency_source == "stated":
                self._hertz = message.grid.frequency_hz
        elif self._hertz is None:
            self._hertz = message.nominal_hz
            self._stamps.add(round(message.t, 3))
            if self._hertz is None and len(self._stamps) >= STAMPS:
                self._hertz = nominal_frequency(1 / median(b - a for a, b in pairwise(sorted(self._stamps))))

    def applied_to(self, grid: Grid) -> Grid:
        """`grid` itself unless the feed contradicts it. Until the feed has spoken, its frequency is an assumption."""
        if self._hertz is not None and self._hertz != grid.frequency_hz:
            return grid.fed_at(self._hertz)
        return grid.model_copy(update={"frequency_source": "assumed"}) if grid.frequency_source == "missing" else grid
