"""How the PMUs' filters smear a step, after the reference filters of IEEE C37.118.1."""

from cmath import rect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Estimate
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.topology.event_log import INSTANT, EventLog
from swingwatch.arrays import Reals

P_CYCLES = 2.04
"""Nominal cycles of a P-class window, with a margin for rounded stamps."""
M_SPAN, M_RISE, M_CUTOFF = 9.6, 2.6, 0.32
"""An M-class filter's length and its main transition, in frames, and its cutoff as a share of the frame rate."""
SLOWEST = 0.1
"""Seconds between frames at the lowest rate for which the standard defines a filter."""
LONGEST_P = 0.09
"""Seconds. A stated window that is longer belongs to an M-class filter."""
TELLING_STEP = 0.05
"""pu by which a voltage must step for the undershoot before it to stand clear of the noise."""
UNDERSHOOT = 0.02, 0.6
"""The least and the most undershoot, as shares of the step so far. The reference filter's is 6% of the whole."""
OPPOSED = -0.9
"""The most correlation between the undershoot and the step, over all voltages."""


@dataclass(frozen=True, slots=True)
class PmuFilter:
    window: float
    """Seconds of the transition, in which a frame is too mixed to be used."""
    span: float = 0.0
    """Seconds of the whole filter, if it rings before and after the transition."""

    @classmethod
    def p_class(cls, frequency_hz: float) -> "PmuFilter":
        return cls(P_CYCLES / frequency_hz)

    @classmethod
    def m_class(cls, period: float) -> "PmuFilter":
        return cls(M_RISE * period, M_SPAN * period)

    @classmethod
    def spanning(cls, seconds: float) -> "PmuFilter":
        return cls.m_class(seconds / M_SPAN) if seconds > LONGEST_P else cls(seconds)

    def mixes(self, event_log: EventLog, t: float, share: float = 1.0) -> bool:
        """Whether a frame at `t` lies in the transition of a change, taken as `share` times as long."""
        half = share * self.window / 2
        return bool(event_log.between(t - half, t + half - 2 * INSTANT))

    def without_ringing(
        self, rotors: RotorFilter, event_log: EventLog, estimate: Estimate, readings: Readings
    ) -> Readings:
        """The readings less what the filter adds to them for each change nearby, by the model's size of that step."""
        t, values = readings.t, readings.values
        for entry in event_log.between(t - self.span / 2, t + self.span / 2) if self.span else ():
            if entry.stated:
                continue
            before, after = (
                rotors.values(network, rotors.sources(estimate, network))[readings.channels]
                for network in map(rotors.model.network, (event_log.before(entry), event_log.after(entry)))
            )
            share = np.interp((t - entry.t) / self.span * M_SPAN, *_step_response()) - (entry.t <= t + INSTANT)
            values = values - share * (after - before) * rect(1, estimate.turn)
        return readings if values is readings.values else replace(readings, values=values)


@cache
def _step_response() -> tuple[Reals, Reals]:
    """Of a sinc under a Hamming window, against frames since the step."""
    frames = np.linspace(-M_SPAN / 2, M_SPAN / 2, 961)
    weights = np.sinc(2 * M_CUTOFF * frames) * np.hamming(len(frames))
    return frames, (np.cumsum(weights) - weights / 2) / weights.sum()


def _may_tell(before: Readings, after: Readings, buses: int) -> bool:
    """False if it is quickly seen that no voltage has stepped far enough."""
    count = int(np.searchsorted(after.channels, buses))
    if not np.array_equal(before.channels[:count], after.channels[:count]):
        return True
    return bool(np.abs(np.abs(after.values[:count]) - np.abs(before.values[:count])).max(initial=0) >= TELLING_STEP)


def shows_m_class(frames: Sequence[Readings], buses: int) -> bool:
    """Whether the voltages moved the wrong way just before the step that the last frame shows.

    No grid does that, and a P-class filter does not either. The first two frames must be from before the ringing.
    """
    if len(frames) < 6 or not _may_tell(frames[0], frames[-1], buses):
        return False
    table = np.full((len(frames), buses), np.nan)
    for row, frame in zip(table, frames, strict=True):
        voltage = frame.channels < buses
        row[frame.channels[voltage]] = np.abs(frame.values[voltage])
    moves = (table - table[0])[:, ~np.isnan(table).any(axis=0)]
    if np.abs(moves[-1]).max(initial=0) < TELLING_STEP:
        return False
    sizes = np.linalg.norm(moves, axis=1) + 1e-12
    shares, correlations = sizes[-3:-1] / sizes[-1], moves[-3:-1] @ moves[-1] / (sizes[-3:-1] * sizes[-1])
    plain = (shares > UNDERSHOOT[0]) & (shares < UNDERSHOOT[1]) & (sizes[-3:-1] > 4 * sizes[1])
    return bool((plain & (correlations < OPPOSED)).any())
