"""The mode meter: it takes samples a few seconds at a time, and gives all that oscillates."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from monitor.feed.sample import Sample
from monitor.oscillations.ambient import ambient_modes, heard_for
from monitor.oscillations.finding import Finding
from monitor.oscillations.gaps import ACCURACY
from monitor.oscillations.history import LONG, SignalHistory
from monitor.oscillations.resampling import RATE
from monitor.oscillations.ringdown import LONGEST, SETTLING, jumps, ringdown_modes
from monitor.oscillations.source import Locator
from monitor.oscillations.swings import SAME_HZ, Swings
from monitor.settings import AlarmSettings
from swingwatch.arrays import Indices
from swingwatch.grid.model import Grid

AMBIENT_EVERY = 10.0
RINGDOWN_KEPT = 120.0
SURE_AFTER, SURE_BY = 180.0, 1.5
"""Seconds of ambient motion, and standard deviations under the limit, that make poor damping an alarm."""
TRIFLING = 0.1
"""Of the limit in MW. A mode that moves less is no alarm: a faint forced swing that comes and goes looks alike."""
CONFIRMATIONS = 3
"""So many fits in a row must agree to begin that alarm, and to end it."""


class ModeMeter:
    def __init__(self, grid: Grid, settings: AlarmSettings) -> None:
        places, self._limit = grid.bus_positions(), settings.damping_limit
        self._least = TRIFLING * settings.oscillation_mw
        end_buses = np.array([places[bus] for b in grid.branches for bus in (b.from_bus, b.to_bus)], np.int64)
        self._history, self._locator = SignalHistory(end_buses), Locator(grid, end_buses)
        self._swings = Swings(self._limit, settings.oscillation_mw, self._locator, modelled=not grid.unmodelled)
        self._fits: deque[list[Finding]] = deque([[]], maxlen=4)
        self._ringdown: list[Finding] = []
        self._found: list[Finding] = []
        self._poor: list[tuple[Finding, int]] = []
        self._fitted = self._rang = -inf

    def survey(self, samples: Sequence[Sample], believed: Grid, *, last: bool = False) -> list[Finding]:
        """The most pressing first. `believed` is the grid as the monitor now has it."""
        history = self._history
        history.add(samples)
        t, jumped = history.t, jumps(history.recent, history.has_gaps)
        if samples:
            now = max(reversed(samples), key=lambda sample: len(sample.buses))
            self._swings.survey(
                t, history.recent, jumped, self._fits[0], partial(self._locator.search, now=now, believed=believed)
            )
        self._fit_ringdown(t, jumped)
        swings = self._swings.findings()
        if last or abs(t - self._fitted) >= AMBIENT_EVERY:
            self._fitted = t
            self._fit_ambient(t, swings)
        found: list[Finding] = []
        poor = [finding for finding, _ in self._poor if finding.alarming]
        for group in ([s for s in swings if s.alarming], poor, swings, self._ringdown, self._fits[-1]):
            own = [new for new in group if not any(_same(new, old) for old in found)]
            found += sorted(own, key=lambda new: 0 if new.evidence == "sustained" else new.damping + new.forced)
        self._found = [replace(new, peak_megawatts=_largest(new, self._found)) for new in found]
        return self._found

    def _fit_ringdown(self, t: float, jumped: Indices) -> None:
        recent = self._history.recent
        if len(jumped) and len(recent.changes) - jumped[-1] < SETTLING + LONGEST + 3 * RATE:
            self._ringdown, self._rang = ringdown_modes(recent, int(jumped[-1])), t
            if self._history.has_gaps:
                least = ACCURACY * max((mode.size for mode in self._ringdown), default=0)
                self._ringdown = [mode for mode in self._ringdown if mode.size > least]
        elif abs(t - self._rang) > RINGDOWN_KEPT:
            self._ringdown = []

    def _fit_ambient(self, t: float, swings: list[Finding]) -> None:
        """A forced swing can be taken out only over a span that it fills, and what is left of it is no mode."""
        long, rows = self._history.long, int(min(max(t - self._swings.steady_since, 0) * RATE, LONG))
        long = replace(long, changes=long.changes[max(len(long.changes) - rows, 0) :])
        forced = [swing for swing in swings if swing.forced and swing.alarming]
        self._fits.append([mode for mode in ambient_modes(long) if not any(_same(mode, swing) for swing in forced)])
        if heard_for(long) >= SURE_AFTER:
            self._judge([mode for mode in self._fits[-1] if not mode.forced and (mode.megawatts or inf) >= self._least])

    def _judge(self, modes: list[Finding]) -> None:
        """Each poorly damped mode has a count: of the fits that found it so, and once alarming of those still to go."""
        earlier, self._poor = self._poor, []
        for mode in modes:
            old, count = next((pair for pair in earlier if _same(pair[0], mode)), (mode, 0))
            earlier = [pair for pair in earlier if pair[0] is not old]
            if mode.damping + (0 if old.alarming else SURE_BY) * mode.error < self._limit:
                alarming = old.alarming or count + 1 >= CONFIRMATIONS
                self._poor.append((replace(mode, alarming=alarming), CONFIRMATIONS if alarming else count + 1))
            elif old.alarming and count > 1:
                self._poor.append((replace(mode, alarming=True), count - 1))
        self._poor += [(old, count - 1) for old, count in earlier if old.alarming and count > 1]


def _largest(new: Finding, earlier: list[Finding]) -> float | None:
    """A sustained swing keeps its own peak, so that one which comes back starts afresh."""
    if new.evidence == "sustained" or new.megawatts is None:
        return new.peak_megawatts
    return max([new.megawatts, *(old.peak_megawatts or 0 for old in earlier if _same(new, old))])


def _same(one: Finding, other: Finding) -> bool:
    return abs(one.hertz - other.hertz) < SAME_HZ and (one.forced == other.forced or one.evidence != other.evidence)
