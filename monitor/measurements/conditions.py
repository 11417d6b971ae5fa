"""What the limit alarms have in common: timing a violation, and saying a condition only when it has changed."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from monitor.measurements.scanner import HOLD
from monitor.signals import Condition
from swingwatch.arrays import Flags, Reals
from swingwatch.messages.alarms import Cause

MEASURED = "measured"
"""The origin of this stage's conditions. They time their own onset, and no other alarm suppresses them."""
ANNOUNCE_AFTER, REWORD_AFTER = 2.0, 5.0
"""Seconds after a condition before one with a new subject, and before one with only new words. So there is no flood."""


class ViolationTimer:
    """For how long each channel has been in violation. The time stands still while a channel is not known."""

    def __init__(self, channels: int) -> None:
        self.seconds: Reals = np.zeros(channels)

    def update(self, step: float, violating: Flags, known: Flags) -> Reals:
        self.seconds = np.where(violating, self.seconds + step, self.seconds * ~known)
        return self.seconds


class MeasuredCondition:
    """Its first all-clear ends an alarm from before a restart, so that waits until there was time to judge."""

    def __init__(self, cause: Cause, judged_after: float = HOLD) -> None:
        self._cause, self._judged_after = cause, judged_after
        self._first_clear = inf
        self._said: tuple[frozenset[object], str] | None = None
        self._said_at = -inf
        self._cleared = False

    @property
    def active(self) -> bool:
        return self._said is not None

    def clear(self, t: float) -> Iterator[Condition]:
        self._first_clear = min(self._first_clear, t)
        if self._said or (not self._cleared and t - self._first_clear >= self._judged_after):
            self._said, self._cleared = None, True
            yield Condition(t, self._cause, False, origin=MEASURED)

    def hold(self, t: float, subjects: Sequence[object], words: str, buses: Sequence[int] = ()) -> Iterator[Condition]:
        """A member of `subjects` that is new has the alarm announced again."""
        content = frozenset(subjects), words
        wait = 0 if self._said is None else REWORD_AFTER if content[0] <= self._said[0] else ANNOUNCE_AFTER
        if content != self._said and t - self._said_at >= wait:
            self._said, self._said_at = content, t
            yield Condition(
                t, self._cause, True, message=words, origin=MEASURED, subject=content[0], buses=tuple(buses)
            )


def levels_passed(name: object, excess: float, levels: Sequence[float]) -> list[object]:
    """The subjects of a violation: its name, and each further level that it has reached."""
    return [name, *((name, level) for level in levels if excess >= level)]
