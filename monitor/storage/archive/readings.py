"""Voltage, frequency, angle and power, worked out from a table of frames.

All channels are worked on at once, in a few long calls. A loop over thousands of them would compete with the live
monitor for the interpreter.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from monitor.storage.archive.envelopes import SUMMARY, Envelope
from swingwatch.arrays import Indices, Reals
from swingwatch.formats.phasors.frame_table import (
    DATE,
    MICROSECONDS,
    UNUSABLE,
    coded,
    in_frame_order,
    microseconds,
    names_column,
    split_channel,
)
from swingwatch.grid.model import BASE_MVA

DEAD = 0.1
"""pu. Below this voltage an angle means nothing."""
FREQUENCY_WINDOW = 100_000
"""Microseconds over which an angle's slope gives the frequency. Frame to frame, it would be mostly noise."""
LONGEST_STEP = 250_000
"""Microseconds between readings across which turns of an angle are still counted, unless the feed is slower."""
SAME_INSTANT = 2_000
"""Microseconds by which the stamps of two PMUs may differ."""


class _Values(NamedTuple):
    """Of one quantity, by channel and then by time, with no NaN."""

    codes: Indices
    times: Indices
    values: Reals


class ChannelReadings:
    """The usable readings of a table of frames. Of several with one channel and one stamp, the first counts."""

    def __init__(self, table: Any) -> None:
        codes, names = coded(table, "channel")
        self._names = sorted(set(names))
        self._places = {name: place for place, name in enumerate(self._names)}
        times, magnitude, angle = microseconds(table), table["magnitude"].to_numpy(), table["angle"].to_numpy()
        rows = np.flatnonzero(np.isfinite(magnitude + angle) & (table["flags"].to_numpy() & UNUSABLE == 0))
        codes, times = np.array([self._places[name] for name in names], np.int64)[codes[rows]], times[rows]
        self._first = int(times.min(initial=np.iinfo(np.int64).max)) - SAME_INSTANT
        self._span = int(times.max(initial=self._first)) - self._first + 2 * SAME_INSTANT
        keys = self._key(codes, times)
        order = np.argsort(keys, kind="stable")
        order = order[np.diff(keys[order], prepend=-1) > 0]
        self._keys, self._codes, self._times = keys[order], codes[order], times[order]
        self._magnitude, self._angle = magnitude[rows[order]].astype(float), angle[rows[order]].astype(float)

    @property
    def channels(self) -> list[str]:
        return [self._names[code] for code in np.flatnonzero(np.bincount(self._codes)).tolist()]

    def reference(self, present: str) -> str:
        """The bus to measure angles from: `present` while it is mostly heard, or else the one that is heard best."""
        counts = np.bincount(self._codes[self._magnitude > DEAD], minlength=len(self._names)).tolist()
        buses = in_frame_order(name for name in self.channels if split_channel(name)[0] == "bus")
        live = {name: counts[self._places[name]] for name in buses}
        best = max(live, key=live.__getitem__, default="")
        return present if 2 * live.get(present, 0) >= live.get(best, 0) else best

    def quantities(self, channels: Iterable[str], reference: str) -> Iterator[Envelope]:
        wanted = [channel for channel in channels if channel in self._places]
        found = self._worked_out(wanted, reference)
        for channel in wanted:
            for quantity, (codes, times, values) in found.items():
                first, last = np.searchsorted(codes, [self._places[channel], self._places[channel] + 1])
                if first < last:
                    own = values[first:last]
                    yield Envelope(channel, quantity, times[first:last], own, own, own)

    def summary(self, reference: str, step: int) -> Any:
        """Of every channel, with a row for each `step` microseconds, ordered by channel, quantity and time."""
        found, parts = self._worked_out(self._names, reference), []
        quantities = sorted(found)
        for kind, (codes, times, values) in enumerate(map(found.__getitem__, quantities)):
            buckets = times // step
            starts = np.flatnonzero(np.diff(codes, prepend=-1) | np.diff(buckets, prepend=0))
            low, total, high = (each.reduceat(values, starts) for each in (np.minimum, np.add, np.maximum))
            mean = total / np.diff(starts, append=len(values))
            parts.append((buckets[starts] * step, codes[starts], np.full(len(starts), kind), low, mean, high))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[1], kind="stable")
        times, codes, kinds, *numbers = (column[order] for column in columns)
        with np.errstate(over="ignore"):
            numbers = [column.astype(np.float32) for column in numbers]
        named = names_column(codes, self._names), names_column(kinds, quantities)
        return pa.table([pa.array(times, DATE), *named, *numbers], schema=SUMMARY)

    def _key(self, codes: Indices, times: Indices) -> Indices:
        return codes * self._span + (times - self._first)

    def _worked_out(self, channels: list[str], reference: str) -> dict[str, _Values]:
        """An angle is against the `reference`, and a current gives a power with the voltage of its own bus."""
        is_voltage, is_current = np.zeros((2, len(self._names)), bool)
        partners = np.full(len(self._names), -1)
        for channel in channels:
            (kind, _, bus), code = split_channel(channel), self._places[channel]
            (is_voltage if kind == "bus" else is_current)[code] = True
            partners[code] = self._places.get(reference if kind == "bus" else f"bus{bus}", -1)
        buses, currents = np.flatnonzero(is_voltage[self._codes]), np.flatnonzero(is_current[self._codes])
        live = buses[self._magnitude[buses] > DEAD]
        size, origin = self._of_partners(live, partners)
        voltage, angle = self._of_partners(currents, partners)
        apparent, lag = BASE_MVA * voltage * self._magnitude[currents], np.radians(angle - self._angle[currents])
        return {
            "voltage": self._known(buses, self._magnitude[buses]),
            "frequency": self._known(live, _frequency(self._codes[live], self._times[live], self._angle[live])),
            "angle": self._known(live, np.where(size > DEAD, (self._angle[live] - origin + 180) % 360 - 180, np.nan)),
            "active": self._known(currents, apparent * np.cos(lag)),
            "reactive": self._known(currents, apparent * np.sin(lag)),
        }

    def _of_partners(self, rows: Indices, partners: Indices) -> tuple[Reals, Reals]:
        """The magnitude and angle of each row's partner at the same instant; NaN where there is no reading."""
        keys = self._key(partners[self._codes[rows]], self._times[rows])
        places = np.minimum(np.searchsorted(self._keys, keys - SAME_INSTANT), len(self._keys) - 1)
        missing = np.where(np.abs(self._keys[places] - keys) <= SAME_INSTANT, 0, np.nan)
        return self._magnitude[places] + missing, self._angle[places] + missing

    def _known(self, rows: Indices, values: Reals) -> _Values:
        known = np.isfinite(values)
        return _Values(self._codes[rows[known]], self._times[rows[known]], values[known])


def _frequency(codes: Indices, times: Indices, angle: Reals) -> Reals:
    """Hz off nominal at each instant, from its channel's readings on both sides of it, and never across a gap."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    counts = np.diff(starts, append=len(codes))
    # Each reading has the step that leads to it, and a channel's first has none.
    steps, turns = np.diff(times, prepend=0), np.diff(angle, prepend=0) / 360
    steps[starts] = 0
    usual = np.maximum(steps[np.lexsort((steps, codes))][starts + np.minimum((counts + 1) // 2, counts - 1)], 1)
    longest = np.maximum(LONGEST_STEP, np.minimum(1.5 * usual, 1.5 * MICROSECONDS))
    unbroken = (steps > 0) & (steps <= longest.repeat(counts))
    reach, rows = np.maximum(np.rint(FREQUENCY_WINDOW / 2 / usual), 1).astype(int).repeat(counts), np.arange(len(codes))
    first = np.maximum(rows - reach, starts.repeat(counts))
    last = np.minimum(rows + reach, (starts + counts - 1).repeat(counts))
    turned, elapsed = np.cumsum((turns - np.round(turns)) * unbroken), np.cumsum(steps * unbroken)
    seconds = (elapsed[last] - elapsed[first]) / MICROSECONDS
    return np.asarray((turned[last] - turned[first]) / np.where(seconds > 0, seconds, np.nan))
