"""The range of a quantity over time, and the tables that hold such summaries."""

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
    coded,
    microseconds,
)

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


def by_minute(summary: Any) -> Any:
    """With one row for each minute, ordered by channel, quantity and time."""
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
