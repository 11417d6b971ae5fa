"""Frames as an Arrow table with a row for each phasor, which is how the archive and a Parquet export hold them."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from swingwatch.messages.feed import Current, Flag, Frame

MICROSECONDS = 1_000_000
NAMES = pa.dictionary(pa.int32(), pa.string())
DATE = pa.timestamp("us", "UTC")
SCHEMA = pa.schema(
    [
        pa.field(name, kind, nullable=False)
        for name, kind in {
            "time": DATE,
            "stream_time_us": pa.int64(),
            "pmu": NAMES,
            "channel": NAMES,
            "magnitude": pa.float32(),
            "angle": pa.float32(),
            "flags": pa.uint8(),
            "window": pa.float32(),
            "nominal_hz": pa.uint16(),
        }.items()
    ]
)
PARQUET_OPTIONS: dict[str, Any] = {
    "compression": "zstd",
    "use_dictionary": ["pmu", "channel", "flags", "window", "nominal_hz"],
    "column_encoding": dict.fromkeys(("time", "stream_time_us"), "DELTA_BINARY_PACKED")
    | dict.fromkeys(("magnitude", "angle"), "BYTE_STREAM_SPLIT"),
    "write_statistics": ["time", "channel"],
}
"""These suit rows that are ordered by channel and then by time."""

FLAG_BITS: dict[Flag, int] = {"invalid": 1, "unsynchronised": 2, "test": 4, "error": 8}
STRAY, MODIFIED = 16, 32
"""A stray frame's stamp or run does not fit the frames round it, so its `time` is when it came."""
CLASS_BITS = {"P": 64, "M": 128}
UNUSABLE = sum(FLAG_BITS.values()) | STRAY

DatedFrame = tuple[Frame, float, bool]
"""A frame, its date in seconds from 1970, and whether it is a stray."""

_CHANNEL = re.compile(r"(?P<kind>bus(?=-?\d{1,18}$)|branch|machine)(?P<name>(?P<bus>-?\d{1,18})?.{0,200})", re.DOTALL)


@lru_cache(2**16)
def split_channel(channel: str) -> tuple[str, str, int | None]:
    """`branch7-8:1` gives ("branch", "7-8:1", 7): its kind, its name in a frame, and the bus where it is measured."""
    found = _CHANNEL.fullmatch(channel)
    return (found["kind"], found["name"], int(found["bus"]) if found["bus"] else None) if found else ("", channel, None)


def in_frame_order(channels: Iterable[str]) -> list[str]:
    """Voltages, then branches' currents, then machines', each by bus."""
    ranks = {"bus": 0, "branch": 1, "machine": 2, "": 3}
    return sorted(channels, key=lambda each: (ranks[(parts := split_channel(each))[0]], parts[2] or 0, each))


def names_column(codes: Any, names: list[str]) -> Any:
    return pa.DictionaryArray.from_arrays(np.asarray(codes, np.int32), pa.array(names, pa.string()), safe=False)


def coded(table: Any, column: str) -> tuple[Any, list[str]]:
    """A column of names, as a code for each row and the name of each code."""
    array = table[column].unify_dictionaries().combine_chunks()
    return array.indices.to_numpy(), array.dictionary.to_pylist()


def microseconds(table: Any, column: str = "time") -> Any:
    return table[column].to_numpy().view(np.int64)


def to_table(frames: Iterable[DatedFrame]) -> Any:
    """The rows of each channel stand together. A missing reading is NaN."""
    alike: dict[tuple[object, ...], list[DatedFrame]] = {}
    for dated in frames:
        frame = dated[0]
        machines = tuple(current.machine for current in frame.currents)
        alike.setdefault((frame.pmu, frame.buses, frame.branches, machines), []).append(dated)
    pmus: dict[str, int] = {}
    channels: dict[str, int] = {}
    blocks = [_columns(group, pmus, channels) for group in alike.values()]
    if not blocks:
        return SCHEMA.empty_table()
    time, stream_time, pmu, channel, *rest = map(np.concatenate, zip(*blocks, strict=True))
    names = names_column(pmu, list(pmus)), names_column(channel, list(channels))
    return pa.table([pa.array(time, DATE), stream_time, *names, *rest], schema=SCHEMA)


def to_frames(table: Any, run: str) -> Iterator[Frame]:
    """In order of time. The rows of one PMU and instant make a frame."""
    if not len(table):
        return
    (pmus, pmu_names), (channels, names) = coded(table, "pmu"), coded(table, "channel")
    ordered = in_frame_order(names)
    places = {name: place for place, name in enumerate(ordered)}
    channels = np.array([places[name] for name in names])[channels]
    keys = [table["flags"].to_numpy(), pmus, microseconds(table, "stream_time_us"), microseconds(table)]
    order = np.lexsort([channels, *keys])
    flags, pmus, stamps, _ = keys = [key[order] for key in keys]
    starts = np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1
    channels, windows, nominals = (
        each[order] for each in (channels, *(table[c].to_numpy() for c in ("window", "nominal_hz")))
    )
    # A float32 has about seven digits, and the rest would only be noise in a recording's text.
    sizes, angles = (
        table[column].to_numpy()[order].astype(float).round(digits)
        for column, digits in (("magnitude", 7), ("angle", 5))
    )
    layouts: dict[bytes, list[tuple[Any, ...]]] = {}
    for first, last in pairwise([0, *starts.tolist(), len(order)]):
        if (key := channels[first:last].tobytes()) not in layouts:
            parts = [split_channel(ordered[place]) for place in channels[first:last].tolist()]
            layouts[key] = [
                tuple(bus if kind == "bus" else name for kind, name, bus in parts if kind == wanted)
                for wanted in ("bus", "branch", "machine")
            ]
        buses, branches, machines = layouts[key]
        size, angle, bits = _readings(sizes[first:last]), _readings(angles[first:last]), int(flags[first])
        a, b = len(buses), len(buses) + len(branches)
        yield Frame(
            t=int(stamps[first]) / MICROSECONDS,
            run=run,
            pmu=pmu_names[pmus[first]],
            buses=buses,
            vm=size[:a],
            va=angle[:a],
            branches=branches,
            im=size[a:b],
            ia=angle[a:b],
            currents=tuple(Current(machine=m, magnitude=size[k], angle=angle[k]) for k, m in enumerate(machines, b)),
            flags=tuple(flag for flag, bit in FLAG_BITS.items() if bits & bit),
            modified=bool(bits & MODIFIED),
            service_class="P" if bits & CLASS_BITS["P"] else "M" if bits & CLASS_BITS["M"] else None,
            window=round(float(windows[first]), 6) or None,
            nominal_hz=int(nominals[first]) or None,
        )


def _columns(group: list[DatedFrame], pmus: dict[str, int], channels: dict[str, int]) -> list[Any]:
    """Of frames that all have the same channels. New names are added to `pmus` and `channels`."""
    first = group[0][0]
    names = [f"bus{bus}" for bus in first.buses] + [f"branch{name}" for name in first.branches]
    names += [f"machine{current.machine}" for current in first.currents]
    sizes, angles = np.empty((2, len(group), len(names)))
    # A frame at a time, so that this thread never holds the interpreter for long.
    for row, (frame, _, _) in enumerate(group):
        sizes[row] = (*frame.vm, *frame.im, *(current.magnitude for current in frame.currents))
        angles[row] = (*frame.va, *frame.ia, *(current.angle for current in frame.currents))

    def by_frame(values: list[Any], kind: type) -> Any:
        return np.tile(np.array(values, kind), len(names))

    with np.errstate(all="ignore"):
        # An angle that has been counting turns for hours would lose its decimals in a float32.
        angles = np.where(np.abs(angles) > 360, (angles + 180) % 360 - 180, angles)
        return [
            by_frame([round(date * MICROSECONDS) for _, date, _ in group], np.int64),
            by_frame([round(frame.t * MICROSECONDS) for frame, _, _ in group], np.int64),
            np.full(sizes.size, pmus.setdefault(first.pmu, len(pmus)), np.int32),
            np.repeat(np.array([channels.setdefault(name, len(channels)) for name in names], np.int32), len(group)),
            sizes.T.astype(np.float32, order="C").ravel(),
            angles.T.astype(np.float32, order="C").ravel(),
            by_frame([_bits(frame) | STRAY * stray for frame, _, stray in group], np.uint8),
            by_frame([frame.window or 0 for frame, _, _ in group], np.float32),
            by_frame([frame.nominal_hz or 0 for frame, _, _ in group], np.uint16),
        ]


def _bits(frame: Frame) -> int:
    bits = MODIFIED * frame.modified | CLASS_BITS.get(frame.service_class or "", 0)
    return bits | sum(FLAG_BITS[flag] for flag in set(frame.flags)) if frame.flags else bits


def _readings(values: Any) -> tuple[float | None, ...]:
    return tuple(
        values.tolist()
        if np.isfinite(values).all()
        else [each if math.isfinite(each) else None for each in values.tolist()]
    )
