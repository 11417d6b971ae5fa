"""A clock that runs on through a leap second, during which C37.118 counts one second twice."""

from dataclasses import dataclass

_DAY = 86_400
_SETTLING = 3600
"""Seconds after the leap at which the clock starts back towards UTC, which it reaches a day after the leap."""


@dataclass(slots=True)
class StationTime:
    last: float = 0
    warned: bool = False
    """Its last frame said that a leap second was coming."""
    repeated: int = 0
    """The second that it last counted twice."""


class LeapSecond:
    """One for all sources, so that they stay together, whether or not each announces the leap."""

    def __init__(self) -> None:
        self._second = -2 * _DAY

    def running(self, t: float, station: StationTime, pending: bool, occurred: bool) -> float:
        """`t` as stamped, with the frame's two flags."""
        second = int(t)
        if 0.5 < station.last - t < 1 and second == int(station.last):
            near_midnight = (second + 1) % _DAY <= 1
            if second - self._second > _DAY and (pending or occurred or station.warned or near_midnight):
                self._second = second
            if abs(second - self._second) <= 1:
                station.repeated = second
        station.last, station.warned = t, pending
        since = t - self._second
        if not (2 <= since < _DAY or (-1 <= since < 2 and 0 <= t - station.repeated < 3)):
            return t
        return t + min((_DAY - since) / (_DAY - _SETTLING), 1)
