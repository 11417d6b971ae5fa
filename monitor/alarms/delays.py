"""Stands between raw conditions and the alarm book. It merges a cause's origins, and takes out chatter and echoes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from monitor.alarms.rules import RULES
from monitor.measurements.conditions import MEASURED
from monitor.signals import Condition
from swingwatch.messages.alarms import Cause

_SWINGS: frozenset[Cause] = frozenset({"disturbance", "large_swing", "loss_of_sync"})
_ROUNDING = 1e-5


@dataclass(frozen=True, slots=True)
class DueCondition:
    condition: Condition
    holders: tuple[str, ...] = ()
    """The origins that hold the cause now. With none, the alarm returns."""


@dataclass(slots=True)
class _CauseState:
    since: float
    """When it last went from held by no origin to held by some, or back."""
    held: dict[str, Condition] = field(default_factory=dict)
    unheard: dict[str, Condition] = field(default_factory=dict)
    """Each origin's last condition, if the book has not had it."""


class Delays:
    def __init__(self, inherited: Iterable[Cause] = ()) -> None:
        self._on: set[Cause] = set(inherited)
        self._doubted = set(self._on)
        self._judging_since: float | None = None
        self._causes: dict[Cause, _CauseState] = {}
        self._dying_down = bool(self._on & {"large_swing", "loss_of_sync"})

    def take(self, condition: Condition, now: float) -> None:
        cause, origin = condition.cause, condition.origin
        state = self._causes.setdefault(cause, _CauseState(now))
        was_held = bool(state.held)
        if condition.active:
            state.held[origin] = condition
        else:
            state.held.pop(origin, None)
        if was_held != bool(state.held):
            state.since = now
        state.unheard.pop(origin, None)
        state.unheard[origin] = condition
        self._doubted.discard(cause)

    def due(self, now: float, judging: bool = False) -> Iterator[DueCondition]:
        """What the book should hear now, the gravest first."""
        if self._doubted and judging:
            self._end_unconfirmed(now)
        if not self._causes:
            return
        for cause in RULES:
            if state := self._causes.get(cause):
                yield from self._while_held(cause, state, now) if state.held else self._once_gone(cause, state, now)
        # The Type II through which a large swing dies down is that swing still, until the grid has been quiet.
        self._dying_down &= not _SWINGS.isdisjoint(self._on | self._causes.keys())

    def _end_unconfirmed(self, now: float) -> None:
        self._judging_since = now if self._judging_since is None else self._judging_since
        for cause in sorted(self._doubted):
            if now - self._judging_since >= RULES[cause].confirm_within:
                self.take(Condition(now, cause, False), now)

    def _once_gone(self, cause: Cause, state: _CauseState, now: float) -> Iterator[DueCondition]:
        if cause not in self._on or max(now - state.since, 0) + _ROUNDING >= RULES[cause].off_delay:
            del self._causes[cause]
            if cause in self._on:
                self._on.remove(cause)
                yield DueCondition(list(state.unheard.values())[-1])

    def _while_held(self, cause: Cause, state: _CauseState, now: float) -> Iterator[DueCondition]:
        rule = RULES[cause]
        if cause not in self._on:
            echo = self._on.intersection(rule.yields_to) or (cause == "disturbance" and self._dying_down)
            if echo and MEASURED not in state.held:
                state.since = now
                return
            if max(now - state.since, 0) + _ROUNDING < rule.on_delay:
                return
            self._on.add(cause)
            self._dying_down |= cause in ("large_swing", "loss_of_sync")
            state.unheard = dict(state.held)
        if state.unheard:
            # When one origin lets go, the words of those that still hold the cause take the place of its own.
            ended = [condition for condition in state.unheard.values() if not condition.active]
            conditions = [*ended, *(state.held if ended else state.unheard).values()]
            state.unheard = {}
            for condition in conditions:
                yield DueCondition(condition, tuple(state.held))
