"""Stands between raw conditions and the alarm book, and takes out chatter and echoes."""

from collections.abc import Iterable, Iterator

from monitor.alarms.rules import RULES
from monitor.signals import Condition
from swingwatch.messages.alarms import Cause

CONFIRM_WITHIN = 2.0
"""Seconds of judging in which a restarted monitor must see an alarm's condition again, or the alarm returns."""
CONFIRM_SLOW_WITHIN = 900.0
_SWINGS: frozenset[Cause] = frozenset({"disturbance", "large_swing", "loss_of_sync"})
_ROUNDING = 1e-5


class Delays:
    def __init__(self, inherited: Iterable[Cause] = ()) -> None:
        self._on: set[Cause] = set(inherited)
        self._doubted = set(self._on)
        self._judging_since: float | None = None
        self._raw: dict[Cause, tuple[Condition, float]] = {}
        self._changed: set[Cause] = set()
        self._dying_down = bool(self._on & {"large_swing", "loss_of_sync"})

    def take(self, condition: Condition, now: float) -> None:
        cause = condition.cause
        before, since = self._raw.get(cause, (None, now))
        self._raw[cause] = (condition, since if before and before.active == condition.active else now)
        self._changed.add(cause)
        self._doubted.discard(cause)

    def due(self, now: float, judging: bool = False) -> Iterator[Condition]:
        """What the book should hear now, the gravest first."""
        if self._doubted and judging:
            self._judging_since = now if self._judging_since is None else self._judging_since
            for cause in sorted(self._doubted):
                if now - self._judging_since >= (CONFIRM_SLOW_WITHIN if RULES[cause].slow else CONFIRM_WITHIN):
                    self.take(Condition(now, cause, False), now)
        if not self._raw:
            return
        for cause, rule in RULES.items():
            if cause not in self._raw:
                continue
            condition, since = self._raw[cause]
            held = max(now - since, 0) + _ROUNDING
            if not condition.active:
                if cause not in self._on or held >= rule.off_delay:
                    del self._raw[cause]
                    if cause in self._on:
                        self._on.remove(cause)
                        yield condition
            elif cause in self._on:
                if cause in self._changed:
                    yield condition
            elif self._on.intersection(rule.yields_to) or (cause == "disturbance" and self._dying_down):
                self._raw[cause] = (condition, now)
            elif held >= rule.on_delay:
                self._on.add(cause)
                self._dying_down |= cause in ("large_swing", "loss_of_sync")
                yield condition
        self._changed.clear()
        # The Type II through which a large swing dies down is that swing still, until the grid has been quiet.
        self._dying_down &= not _SWINGS.isdisjoint(self._on | self._raw.keys())
