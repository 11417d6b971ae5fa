"""Samples at any rate, with gaps and glitches, become even rows of how much each signal changed in a tenth of a second.

Changes, and not levels, so that neither a drifting frequency nor a switched load hides an oscillation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from monitor.feed.sample import Sample
from swingwatch.arrays import Flags, Indices, Phasors, Reals

Table = TypeVar("Table", Reals, Phasors)

RATE = 10
SLOWEST_STEP = 0.21
"""Seconds. PMUs that send less often would alias the band."""
SHORTEST_GAP, GAP_REACH = 0.25, 0.7
"""Seconds between two readings that are a gap, and rows by which the averaging carries its error to each side."""
FINE = 12
"""Points to a row, on which the frames are interpolated before they are averaged."""
DEAD = 0.05
GLITCH = 6.0
"""A frame this many typical steps off the median of five is replaced by that."""
MOST_ENDS = 5000
"""Branch ends whose powers are followed."""
BLOCK = 1000
"""Signals that are cleaned at a time, so that the work stays in the processor's cache."""

ANGLE, VOLTAGE, ACTIVE, REACTIVE = range(4)
"""The kinds of signal: θ and ln|V| at a bus, P and Q into a branch's end."""


@dataclass(frozen=True, eq=False)
class Signals:
    """Columns in the order of the kinds."""

    buses: Indices
    ends: Indices
    changes: Reals
    """[row, column], in radians and pu. NaN where nothing was heard."""

    def of(self, kind: int) -> slice:
        edges = np.cumsum([0, len(self.buses), len(self.buses), len(self.ends), len(self.ends)])
        return slice(edges[kind], edges[kind + 1])


def gain(hertz: float) -> complex:
    """What a sinusoid's complex amplitude is multiplied by, on its way into the rows."""
    return complex(np.sinc(hertz / RATE) ** 2 * (1 - np.exp(-2j * np.pi * hertz / RATE)))


def resample(samples: Sequence[Sample], end_buses: Indices, rows: range) -> tuple[Signals, Flags]:
    """Row k is the change up to k/RATE seconds. The samples should reach three rows beyond those on each side.

    With the signals comes which of their entries rest on a straight line across a gap.
    """
    buses = np.flatnonzero(np.bincount(np.concatenate([sample.buses for sample in samples])))
    ends = np.flatnonzero(np.bincount(np.concatenate([sample.ends for sample in samples])))
    ends = ends[np.isin(end_buses[ends], buses)][:MOST_ENDS]
    t = np.array([sample.t for sample in samples]) - rows.start / RATE
    if len(t) < 5 or np.median(np.diff(t)) > SLOWEST_STEP:
        silence = np.full((len(rows), 2 * len(buses) + 2 * len(ends)), np.nan)
        return Signals(buses, ends, silence), np.zeros(silence.shape, bool)
    voltages = _table([s.buses for s in samples], [s.voltages for s in samples], buses)
    currents = _table([s.ends for s in samples], [s.flows for s in samples], ends)
    powers = voltages[:, np.searchsorted(buses, end_buses[ends])] * currents.conj()
    voltages[~(np.abs(voltages) > DEAD)] = np.nan
    at_buses, at_ends = (_in_gaps(t, np.isfinite(table), len(rows)) for table in (voltages, powers))
    slips = np.angle(voltages[1:] * voltages[:-1].conj()) / np.diff(t)[:, None]
    slip = np.median(slips[np.isfinite(slips)]) if np.isfinite(slips).any() else 0.0
    turned = voltages * np.exp(-1j * slip * t)[:, None]
    angles = np.unwrap(np.angle(_bridged(t, turned)), axis=0)
    levels = np.hstack([angles, _bridged(t, np.hstack([np.log(np.abs(voltages)), powers.real, powers.imag]))])
    averaging, blocks = np.diff(_averaging(t, len(rows)), axis=0), range(0, max(levels.shape[1], 1), BLOCK)
    changes = np.hstack([averaging @ _without_glitches(levels[:, first : first + BLOCK]) for first in blocks])
    changes[:, : len(buses)] += slip / RATE
    return Signals(buses, ends, changes), np.hstack([at_buses, at_buses, at_ends, at_ends]) & np.isfinite(changes)


def _in_gaps(t: Reals, known: Flags, rows: int) -> Flags:
    """[row, column]: whether the row draws on a long interval between two of that column's readings."""
    in_gaps = np.zeros((rows, known.shape[1]), bool)
    if known.all() and np.diff(t).max() < SHORTEST_GAP:
        return in_gaps
    before = np.maximum.accumulate(np.where(known, t[:, None], t[0]))[:-1]
    after = np.minimum.accumulate(np.where(known, t[:, None], t[-1])[::-1])[::-1][1:]
    long = after - before >= SHORTEST_GAP
    starts, stops = (np.arange(rows)[:, None] + np.array([-1 - GAP_REACH, GAP_REACH])).T[..., None] / RATE
    return np.asarray(((t[1:] > starts) & (t[:-1] < stops)).astype(float) @ long > 0)


def _table(places: list[Indices], values: list[Phasors], columns: Indices) -> Phasors:
    table = np.full((len(places), len(columns)), complex(np.nan, np.nan))
    padded = np.append(columns, -1)
    for row, own, read in zip(table, places, values, strict=True):
        at = np.searchsorted(columns, own)
        wanted = padded[at] == own
        row[at[wanted]] = read[wanted]
    return table


def _bridged(t: Reals, table: Table) -> Table:
    """Straight lines across each column's gaps, in place."""
    known = np.isfinite(table)
    for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        table[:, column] = np.interp(t, t[known[:, column]], table[known[:, column], column])
    return table


def _without_glitches(levels: Reals) -> Reals:
    padded = np.pad(levels, ((2, 2), (0, 0)), mode="reflect")
    a, b, c, d = (padded[k : k + len(levels)] for k in (0, 1, 3, 4))
    one, other = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    middle = np.clip(levels, np.minimum(one, other), np.maximum(one, other))
    steps = np.abs(np.diff(levels, axis=0))
    typical = np.partition(steps, len(steps) // 2, axis=0)[len(steps) // 2]
    return np.where(np.abs(levels - middle) > GLITCH * typical, middle, levels)


def _averaging(t: Reals, rows: int) -> Reals:
    """[rows + 1, frame]: a triangle two rows wide, over the straight lines between frames."""
    offsets = np.arange(1 - FINE, FINE) / FINE
    places = np.interp((np.arange(-1, rows)[:, None] + offsets) / RATE, t, np.arange(len(t)))
    before = np.minimum(places.astype(np.int64), len(t) - 2)
    weights, triangle, row = np.zeros((rows + 1, len(t))), (1 - np.abs(offsets)) / FINE, np.arange(rows + 1)[:, None]
    np.add.at(weights, (row, before), triangle * (1 - (places - before)))
    np.add.at(weights, (row, before + 1), triangle * (places - before))
    return weights
