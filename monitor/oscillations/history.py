"""The last 40 seconds of every signal, and the last ten minutes of a few."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor

import numpy as np

from monitor.feed.sample import Sample
from monitor.oscillations.gaps import LEAST_SHARE, fill_gaps
from monitor.oscillations.resampling import ACTIVE, ANGLE, MOST_ENDS, RATE, Signals, resample
from swingwatch.arrays import Flags, Indices, Reals

RECENT, LONG = 40 * RATE, 600 * RATE
MARGIN = 3
"""Rows. A row is made only when the frames have passed it by so many."""
LONGEST_GAP = 1.0
LONG_BUSES, LONG_ENDS = 48, 16


class SignalHistory:
    """`recent` and `long` end at the same row. A signal that has been silent for all of `recent` leaves it."""

    def __init__(self, end_buses: Indices) -> None:
        self._end_buses = end_buses
        self._forget()

    def _forget(self) -> None:
        self.recent = self.long = self._bridged = Signals(
            np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 0))
        )
        """`_bridged` is positive where `recent` lies in a gap, and has no rows while there is none."""
        self._tail: list[Sample] = []
        self._next: int | None = None

    @property
    def t(self) -> float:
        """Of the last row."""
        return ((self._next or 0) - 1) / RATE

    @property
    def has_gaps(self) -> bool:
        """Whether enough of `recent` was filled in to matter."""
        return bool(self._bridged.changes.size) and bool((self._bridged.changes > 0).mean() > LEAST_SHARE)

    def add(self, samples: Sequence[Sample]) -> None:
        start = 0
        for stop in range(1, len(samples) + 1):
            if stop == len(samples) or samples[stop].t - samples[stop - 1].t > LONGEST_GAP:
                self._add_unbroken(samples[start:stop])
                start = stop

    def _add_unbroken(self, samples: Sequence[Sample]) -> None:
        if self._tail and samples[0].t - self._tail[-1].t > LONGEST_GAP:
            self._tail = []
        if self._next is not None and not self._tail and not 0 < samples[0].t - self.t < RECENT / RATE:
            self._forget()
        samples = [*self._tail, *samples]
        first = self._next if self._tail and self._next is not None else ceil(samples[0].t * RATE) + MARGIN
        rows = range(first, floor(samples[-1].t * RATE) - MARGIN + 1)
        if rows:
            self._append(*resample(samples, self._end_buses, rows), missed=first - (self._next or first))
        elif self._next is not None and first != self._next:
            nothing = replace(self.recent, changes=self.recent.changes[:0])
            self._append(nothing, nothing.changes > 0, first - self._next)
        self._next = max(rows.stop, first)
        # The sample before a gap is kept too, or the next rows would have nothing to start from.
        first_kept = bisect_left([sample.t for sample in samples], self.t - 2 * MARGIN / RATE)
        self._tail = list(samples[max(first_kept - 1, 0) :])

    def _append(self, new: Signals, bridged: Flags, missed: int) -> None:
        old, heard = self.recent, np.isfinite(self.recent.changes).sum(axis=0) > 0
        buses = np.union1d(old.buses[heard[old.of(ANGLE)]], new.buses)
        ends = np.union1d(old.ends[heard[old.of(ACTIVE)]], new.ends)[:MOST_ENDS]
        ends = ends[np.isin(self._end_buses[ends], buses)]
        self.recent = _joined(old, new, missed, buses, ends, RECENT)
        if refill := bridged.any() or (self._bridged.changes > 0).any():
            unmarked = replace(old, changes=np.zeros(old.changes.shape))
            marked, marks = self._bridged if self._bridged.changes.size else unmarked, bridged.astype(np.float64)
            self._bridged = _joined(marked, replace(new, changes=marks), missed, buses, ends, RECENT)
            self.recent = replace(self.recent, changes=fill_gaps(self.recent.changes, self._bridged.changes > 0))
        else:
            self._bridged = replace(old, changes=old.changes[:0])
        long, wanted = self.long, min(len(buses), LONG_BUSES)
        if len(old.changes) < RECENT or 2 * np.isin(long.buses, buses).sum() <= wanted:
            self.long = self._chosen()
        else:
            self.long = _joined(long, new, missed, long.buses, long.ends, LONG)
            if refill:
                self.long.changes[-len(self.recent.changes) :] = _columns(self.recent, long.buses, long.ends)

    def _chosen(self) -> Signals:
        """Buses from all over the grid, and the branches whose power moves most."""
        recent = self.recent
        buses = recent.buses[np.linspace(0, len(recent.buses) - 1, min(len(recent.buses), LONG_BUSES)).astype(int)]
        motion = np.nansum(np.abs(recent.changes[:, recent.of(ACTIVE)]), axis=0)
        ends = np.sort(recent.ends[np.argsort(-motion, kind="stable")[:LONG_ENDS]])
        return Signals(buses, ends, _columns(recent, buses, ends))


def filled(changes: Reals) -> Reals:
    """About each column's mean, with zero for what is missing; all zero if more than a quarter of it is."""
    known = np.isfinite(changes)
    counts = known.sum(axis=0)
    means = np.where(known, changes, 0).sum(axis=0) / np.maximum(counts, 1)
    return np.where(known & (4 * counts >= 3 * known.any(axis=1).sum()), changes - means, 0)


def _joined(old: Signals, new: Signals, missed: int, buses: Indices, ends: Indices, most: int) -> Signals:
    gap = np.full((max(missed, 0), 2 * len(buses) + 2 * len(ends)), np.nan)
    return Signals(buses, ends, np.vstack([_columns(old, buses, ends), gap, _columns(new, buses, ends)])[-most:])


def _columns(signals: Signals, buses: Indices, ends: Indices) -> Reals:
    if np.array_equal(signals.buses, buses) and np.array_equal(signals.ends, ends):
        return signals.changes
    own, wanted = (
        np.concatenate([4 * b, 4 * b + 1, 4 * e + 2, 4 * e + 3])
        for b, e in ((signals.buses, signals.ends), (buses, ends))
    )
    table = np.full((len(signals.changes), len(wanted)), np.nan)
    _, there, here = np.intersect1d(own, wanted, assume_unique=True, return_indices=True)
    table[:, here] = signals.changes[:, there]
    return table
