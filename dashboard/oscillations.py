"""What the page shows of the measured modes."""

from collections import deque
from typing import Any

from swingwatch.grid.names import Names
from swingwatch.messages.modes import Modes

MAX_POINTS = 720
LEAST_STEP = 5.0
"""Seconds between points, which makes the trend an hour long or more."""


class DampingTrend:
    """The least damped natural mode of each record: its time, damping ratio, error and frequency. None for no mode."""

    def __init__(self) -> None:
        self.points: deque[tuple[float, float | None, float | None, float | None]] = deque(maxlen=MAX_POINTS)
        self._run = ""

    def add(self, record: Modes) -> None:
        if record.run != self._run or (self.points and record.t < self.points[-1][0]):
            self.points.clear()
        if len(self.points) > 1 and self.points[-1][0] - self.points[-2][0] < LEAST_STEP:
            self.points.pop()
        natural = [mode for mode in record.modes if not mode.forced and mode.ended_t is None]
        least = min(natural, key=lambda mode: (not mode.alarming, mode.damping_ratio), default=None)
        t, self._run = record.t, record.run
        self.points.append(
            (t, least.damping_ratio, least.damping_error, least.frequency_hz) if least else (t, None, None, None)
        )


def describe_modes(record: Modes | None, trend: DampingTrend, names: Names) -> dict[str, Any] | None:
    if record is None:
        return None
    model = [(mode.frequency_hz, mode.damping_ratio, names.machines(mode.machines)) for mode in record.model_modes]
    return record.model_dump(exclude={"model_modes"}) | {"model": model, "trend": list(trend.points)}
