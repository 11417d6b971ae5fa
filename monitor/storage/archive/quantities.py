"""Voltage, frequency, angle and power, worked out from a table of frames, and their summaries over time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from swingwatch.arrays import Indices, Reals
from swingwatch.formats.phasors.frame_table import (
    DATE,
    MICROSECONDS,
    NAMES,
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

SUMMARY = pa.schema(
    [
        ("time", DATE),
        ("channel", NAMES),
        ("quantity", NAMES),
        *((name, pa.float32()) for name in ("low", "mean", "high")),
    ]
)
SUMMARY_OPTIONS: dict[str, Any] = {
    "compression": "zstd",
    "use_dictionary": ["channel", "quantity"],
    "column_encoding": {"time": "DELTA_BINARY_PACKED"} | dict.fromkeys(("low", "mean", "high"), "BYTE_STREAM_SPLIT"),
    "write_statistics": ["channel"],
}


@dataclass(frozen=True, slots=True)
class Envelope:
    """One quantity of one channel over time, with no NaN. For single frames the three values are the same.

    `voltage` is in pu, `frequency` in Hz off nominal, `angle` in degrees, and `active` and `reactive` in MW and Mvar.
    """

    channel: str
    quantity: str
    times: Indices
    """Microseconds from 1970, ascending."""
    low: Reals
    mean: Reals
    high: Reals

    def coarsened(self, step: int) -> "Envelope":
        """With one point for each `step` microseconds that hold any."""
        buckets = self.times // step
        starts = np.flatnonzero(np.diff(buckets, prepend=buckets[:1] - 1))
        mean = np.add.reduceat(self.mean, starts) / np.diff(starts, append=len(buckets))
        low, high = np.minimum.reduceat(self.low, starts), np.maximum.reduceat(self.high, starts)
        return Envelope(self.channel, self.quantity, buckets[starts] * step, low, mean, high)

    def select(self, rows: Any) -> "Envelope":
        return Envelope(self.channel, self.quantity, self.times[rows], self.low[rows], self.mean[rows], self.high[rows])


@dataclass(frozen=True, slots=True)
class _Phasor:
    times: Indices
    magnitude: Reals
    angle: Reals

    def at(self, times: Indices) -> tuple[Reals, Reals]:
        """The magnitude and angle at those instants; NaN where there is no reading."""
        if np.array_equal(times, self.times):
            return self.magnitude, self.angle
        places = np.minimum(np.searchsorted(self.times, times - SAME_INSTANT), len(self.times) - 1)
        missing = np.where(np.abs(self.times[places] - times) <= SAME_INSTANT, 0, np.nan)
        return self.magnitude[places] + missing, self.angle[places] + missing


class ChannelReadings:
    """The usable readings of a table of frames, by channel."""

    def __init__(self, table: Any) -> None:
        self._codes, names = coded(table, "channel")
        self._columns = microseconds(table), table["magnitude"].to_numpy(), table["angle"].to_numpy()
        usable = np.isfinite(self._columns[1]) & np.isfinite(self._columns[2])
        rows = np.flatnonzero(usable & (table["flags"].to_numpy() & UNUSABLE == 0))
        rows = rows[np.argsort(self._codes[rows], kind="stable")]
        groups = np.split(rows, np.searchsorted(self._codes[rows], np.arange(1, len(names))))
        self._rows = {name: group for name, group in zip(names, groups, strict=False) if len(group)}
        self._voltages: dict[str, _Phasor] = {}

    @property
    def channels(self) -> list[str]:
        return list(self._rows)

    def reference(self, present: str) -> str:
        """The bus to measure angles from: `present` while it is mostly heard, or else the one that is heard best."""
        buses = in_frame_order(name for name in self._rows if split_channel(name)[0] == "bus")
        live = {name: int((self._columns[1][self._rows[name]] > DEAD).sum()) for name in buses}
        best = max(live, key=live.__getitem__, default="")
        return present if 2 * live.get(present, 0) >= live.get(best, 0) else best

    def quantities(self, channels: Iterable[str], reference: str) -> Iterator[Envelope]:
        for channel in (channel for channel in channels if channel in self._rows):
            kind, _, bus = split_channel(channel)
            phasor, found = self._phasor(channel), {}
            if kind == "bus":
                angle = np.where(phasor.magnitude > DEAD, phasor.angle, np.nan)
                found = {"voltage": phasor.magnitude, "frequency": _frequency(phasor.times, angle)}
                if reference in self._rows:
                    size, origin = self._phasor(reference).at(phasor.times)
                    found["angle"] = np.where(size > DEAD, (angle - origin + 180) % 360 - 180, np.nan)
            elif f"bus{bus}" in self._rows:
                size, angle = self._phasor(f"bus{bus}").at(phasor.times)
                apparent, lag = BASE_MVA * size * phasor.magnitude, np.radians(angle - phasor.angle)
                found = {"active": apparent * np.cos(lag), "reactive": apparent * np.sin(lag)}
            for quantity, values in found.items():
                if (known := np.isfinite(values)).any():
                    values = values[known]
                    yield Envelope(channel, quantity, phasor.times[known], values, values, values)

    def _phasor(self, channel: str) -> _Phasor:
        if channel in self._voltages:
            return self._voltages[channel]
        rows, (times, magnitude, angle) = self._rows[channel], self._columns
        if (np.diff(times[rows]) <= 0).any():
            rows = rows[np.unique(times[rows], return_index=True)[1]]
        phasor = _Phasor(times[rows], magnitude[rows].astype(float), angle[rows].astype(float))
        if channel.startswith("bus"):
            self._voltages[channel] = phasor
        return phasor


def to_summary(envelopes: Iterable[Envelope]) -> Any:
    """As a table, ordered by channel."""
    ordered = sorted(envelopes, key=lambda each: (each.channel, each.quantity))
    if not ordered:
        return SUMMARY.empty_table()
    counts = [len(each.times) for each in ordered]
    columns = [pa.array(np.concatenate([each.times for each in ordered]), DATE)]
    for part in ("channel", "quantity"):
        names, codes = np.unique([getattr(each, part) for each in ordered], return_inverse=True)
        columns.append(names_column(np.repeat(codes, counts), names.tolist()))
    with np.errstate(over="ignore"):
        for part in ("low", "mean", "high"):
            columns.append(np.concatenate([getattr(each, part) for each in ordered]).astype(np.float32))
    return pa.table(columns, schema=SUMMARY)


def by_minute(summary: Any) -> Any:
    """With one row for each minute, ordered as `to_summary` orders it."""
    keys, minute = ["channel", "quantity", "time"], 60 * MICROSECONDS
    floored = summary.set_column(0, "time", pa.array(microseconds(summary) // minute * minute, DATE))
    plain = floored.cast(pa.schema([(f.name, pa.string() if f.type == NAMES else f.type) for f in SUMMARY]))
    grouped = plain.group_by(keys, use_threads=False).aggregate([("low", "min"), ("mean", "mean"), ("high", "max")])
    ordered = grouped.sort_by([(key, "ascending") for key in keys])
    columns = ordered.select(["time", "channel", "quantity", "low_min", "mean_mean", "high_max"])
    return columns.rename_columns(SUMMARY.names).combine_chunks().cast(SUMMARY)


def from_summary(table: Any, channels: Iterable[str] | None = None) -> Iterator[Envelope]:
    """Of those channels, or of all. Rows that belong together stand together."""
    if not len(table):
        return
    (codes, names), (kinds, quantities) = coded(table, "channel"), coded(table, "quantity")
    wanted = set(names if channels is None else channels)
    columns = microseconds(table), *(table[part].to_numpy() for part in ("low", "mean", "high"))
    edges = np.r_[0, np.flatnonzero((np.diff(codes) != 0) | (np.diff(kinds) != 0)) + 1, len(table)]
    for k in np.flatnonzero(np.array([name in wanted for name in names])[codes[edges[:-1]]]).tolist():
        first, last = edges[k : k + 2]
        times, low, mean, high = (column[first:last].copy() for column in columns)
        yield Envelope(names[codes[first]], quantities[kinds[first]], times, low, mean.astype(float), high)


def joined(envelopes: Iterable[Envelope]) -> list[Envelope]:
    """One for each channel and quantity."""
    alike: dict[tuple[str, str], list[Envelope]] = {}
    for each in envelopes:
        alike.setdefault((each.channel, each.quantity), []).append(each)
    whole = (
        Envelope(
            *key, *(np.concatenate([getattr(p, name) for p in parts]) for name in ("times", "low", "mean", "high"))
        )
        for key, parts in alike.items()
    )
    return [each.select(np.argsort(each.times, kind="stable")) for each in whole]


def _frequency(times: Indices, angle: Reals) -> Reals:
    """Hz off nominal at each instant, from the readings on both sides of it, and never across a gap."""
    frequency, live = np.full(len(times), np.nan), np.isfinite(angle)
    times, angle = times[live], angle[live]
    if len(times) < 2:
        return frequency
    steps = np.diff(times)
    usual = int(np.partition(steps, len(steps) // 2)[len(steps) // 2])
    turns = np.diff(angle) / 360
    unbroken = steps <= max(LONGEST_STEP, min(1.5 * usual, 1.5 * MICROSECONDS))
    reach = max(round(FREQUENCY_WINDOW / 2 / usual), 1)
    turned, elapsed = (
        np.convolve(each * unbroken, np.ones(2 * reach))[reach - 1 : reach - 1 + len(times)]
        for each in (turns - np.round(turns), steps)
    )
    frequency[live] = MICROSECONDS * turned / np.where(elapsed > 0, elapsed, np.nan)
    return frequency
