"""`line_opened` and `line_closed` events, from currents that vanish or appear at once."""

import numpy as np

from monitor.measurements.records import Detections
from monitor.measurements.scanner import buses_of_ends
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from swingwatch.grid.model import BASE_MVA, Grid

CARRYING = 0.05
"""pu. The switching of a line with less current cannot be told from noise."""
IDLE, IDLE_SHARE = 0.01, 0.01
"""An open end reads no more than so many pu, plus this share of its usual current."""
CONFIRMED_AFTER = 0.25
"""Seconds for which the new state must hold. A swinging flow passes through zero faster, and a reclosure is slower."""
USUAL_OVER = 1.0
"""Seconds over which the usual current is averaged. One that fades away more slowly was not switched."""
SAME_SWITCHING = 2.0
"""Seconds within which the two ends of a line report one event."""


class LineSwitching:
    def __init__(self, grid: Grid, stations: Stations, detections: Detections) -> None:
        self._stations, self._detections, self._near = stations, detections, buses_of_ends(grid)
        ends, places = len(self._near), grid.bus_positions()
        units = np.isin(self._near, [places[m.bus] for m in grid.machines] + [places[i.bus] for i in grid.inverters])
        self._step_up = (units & (np.bincount(self._near)[self._near] == 1)).reshape(-1, 2).any(axis=1)
        """Of each branch: it is a unit's only connection, so its current also goes when only the unit trips."""
        self._usual = np.full(ends, np.nan)
        """The current's size, or the last one before the end opened."""
        self._usual_mw = np.full(ends, np.nan)
        self._open = np.zeros(ends, bool)
        self._seen_opening = np.zeros(ends, bool)
        self._changed_at = np.full(ends, np.nan)
        """Since when an end has read as the opposite of `_open`."""
        self._told: dict[int, tuple[bool, float]] = {}
        """Of each branch: whether it was last reported open, and when that began."""

    def update(self, seen: ValidatedScan) -> None:
        scan, fresh = seen.scan, seen.scan.fresh_ends
        if not fresh.any():
            return
        sizes, mw = np.abs(scan.currents), BASE_MVA * np.abs(seen.power.real)
        if (first := fresh & np.isnan(self._usual)).any():
            self._usual[first], self._usual_mw[first] = sizes[first], mw[first]
            self._open[first] = sizes[first] < IDLE
        idle = sizes < IDLE + IDLE_SHARE * self._usual
        changed = np.where(self._open, ~idle & (sizes > CARRYING), idle & (self._usual > CARRYING))
        if changed.any() and seen.earlier:
            # A light flow that drifts or swings through zero was already small just before.
            changed &= self._open | np.isfinite(self._changed_at) | ~(np.abs(seen.earlier.currents) < CARRYING)
        if seen.disturbed:
            # A line that has only ever read zero may be closed and unloaded, which a fault nearby then shows.
            unloaded = self._open & ~self._seen_opening & fresh & ~idle
            self._open, changed = self._open & ~unloaded, changed & ~unloaded
        self._changed_at[fresh & ~changed] = np.nan
        if (changed := changed & fresh).any():
            self._changed_at[changed] = np.fmin(self._changed_at[changed], scan.t - scan.step / 2)
            for end in np.flatnonzero(changed & (scan.t - self._changed_at >= CONFIRMED_AFTER - 1e-3)).tolist():
                self._switch(end, float(sizes[end]), float(mw[end]))
        if not seen.disturbed:
            share = min(scan.step / USUAL_OVER, 1)
            settled = fresh & ~changed
            # An end that slowly takes up current was lightly loaded, and not open.
            self._open &= ~(settled & (sizes > CARRYING / 2) & ~idle)
            settled &= ~self._open
            self._usual = np.where(settled, self._usual + share * (sizes - self._usual), self._usual)
            self._usual_mw = np.where(settled, self._usual_mw + share * (mw - self._usual_mw), self._usual_mw)
            self._usual_mw = np.where(self._usual_mw == self._usual_mw, self._usual_mw, mw)

    def _switch(self, end: int, size: float, mw: float) -> None:
        opened, began = not self._open[end], float(self._changed_at[end])
        self._open[end], self._changed_at[end] = opened, np.nan
        if opened:
            self._seen_opening[end] = True
            mw = float(self._usual_mw[end])
        else:
            self._usual[end], self._usual_mw[end] = size, mw
        was, when = self._told.get(end // 2, (not opened, began))
        if (was != opened or began - when > SAME_SWITCHING) and not self._step_up[end // 2]:
            self._told[end // 2] = opened, began
            self._detections.new(
                "line_opened" if opened else "line_closed",
                began,
                self._stations.end_name(end),
                mw=mw if mw == mw else None,
                buses=self._stations.numbers(self._near[[end, end ^ 1]]),
            )
