"""The `monitor_fault` condition: one for all that has failed in the monitor itself."""

import logging
from collections import Counter

from monitor.signals import Condition

log = logging.getLogger(__name__)

LINGER = 5.0
"""Seconds of stream for which an exception keeps the condition on. It is longer than the wait before a retry."""


class OwnFaults:
    def __init__(self) -> None:
        self._words: dict[str, str] = {}
        self._raised: dict[str, tuple[float, float]] = {}
        """For each part that has raised exceptions: when it first did, and when it last did."""
        self._counts: Counter[str] = Counter()

    @property
    def standing(self) -> tuple[str, ...]:
        return tuple(self._words.values())

    def report(self, part: str, words: str | None) -> None:
        """A fault that stands until that part is reported with no words."""
        if words:
            self._words[part] = words[:500]
        else:
            self._words.pop(part, None)

    def caught(self, part: str, error: Exception, t: float) -> str:
        """An exception in that part, which is named as a sentence's subject. Returns the words for it."""
        self._counts[part] += 1
        if self._counts[part].bit_count() == 1:
            log.error("%s failed at %.3f s (%d so far)", part, t, self._counts[part], exc_info=error)
        self._raised[part] = self._raised.get(part, (t, t))[0], t
        return self._words.setdefault(part, f"{part} failed with {type(error).__name__}")

    def failing_for(self, part: str) -> float:
        """Seconds over which it has raised one exception after another."""
        first, last = self._raised.get(part, (0, 0))
        return abs(last - first)

    def condition(self, t: float) -> Condition:
        for part in [part for part, (_, last) in self._raised.items() if abs(t - last) > LINGER]:
            del self._raised[part], self._words[part]
        words = "; ".join(self._words.values())
        return Condition(t, "monitor_fault", bool(words), message=words, subject=frozenset(self._words))
