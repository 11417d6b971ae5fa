"""Sorts the readings of an instant into the good, which make a `Sample`, and the bad, which are counted.

A channel is one PMU's reading of one bus. Each has a leaky bucket that fills while it is bad and drains more slowly
while it is good, so an odd bad reading is only skipped, and a channel that flickers stays in trouble.
"""

from enum import IntEnum
from math import cos, isnan, radians, sin

import numpy as np
from numpy.typing import NDArray

from monitor.feed.aligner import Aligner, Instant
from monitor.feed.cadence import Cadence
from monitor.feed.currents import Currents, joined
from monitor.feed.frozen import FrozenChannels
from monitor.feed.sample import Sample
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names, listed
from swingwatch.messages.feed import Frame
from swingwatch.numerics.compiled import kernel

MAX_CHANNELS = 50_000
MAX_LAYOUTS = 20_000
MOST_NAMED = 8
FILL, DRAIN = 0.5, 2.0
"""Seconds of bad readings that put a channel in trouble, and of good ones that take it out."""
FEW, FORBEARANCE = 0.05, 10.0
"""While no more than this share of the channels lack readings, it is a dropout, and may last so much longer."""
SOME, SOME_FORBEARANCE = 0.25, 4.0
"""The same for a larger share, and for PMUs that are silent. One channel of a small feed is already such a share."""

Flaws = NDArray[np.int8]


class Flaw(IntEnum):
    NONE = 0
    SILENT = 1
    MISSING = 2
    WILD = 3
    FROZEN = 4
    FLAGGED = 5
    FOREIGN = 6
    BUNCHED = 7


_CHANNEL = np.dtype(
    [
        *[("place", "i8"), ("stiff", "?"), ("flaw", "i1"), ("last_flaw", "i1"), ("bucket", "f8"), ("troubled", "?")],
        *[("heard", "f8"), ("patience", "f8"), ("frames", "i8")],
    ]
)
_WORDS = {
    Flaw.SILENT: "is silent",
    Flaw.MISSING: "has no readings",
    Flaw.WILD: "gives wild values",
    Flaw.FROZEN: "is frozen",
    Flaw.FOREIGN: "is not in the grid",
    Flaw.BUNCHED: "has its stamps bunched at the start of each second; check their fraction's scale",
}


@kernel
def _read(magnitudes: Reals, degrees: Reals, places: Indices, highest: float, flaws: Flaws, voltages: Phasors) -> None:
    """Each reading gives a flaw or a voltage."""
    for k in range(len(places)):
        size, angle = magnitudes[k], degrees[k] if magnitudes[k] else 0.0  # A dead bus has no angle to report.
        if places[k] < 0:
            flaws[k] = Flaw.FOREIGN.value
        elif isnan(size) or isnan(angle):
            flaws[k] = Flaw.MISSING.value
        elif size < 0 or size > highest or abs(angle) > 1e12:
            flaws[k] = Flaw.WILD.value
        else:
            voltages[k] = complex(size * cos(radians(angle)), size * sin(radians(angle)))


@kernel
def _count(state: NDArray[np.void], t: float, elapsed: float, channels: Indices, flaws: Flaws) -> bool:
    """Fill and drain the buckets. Returns whether any channel has come into trouble, or out of it."""
    for k in range(len(channels)):
        channel = state[channels[k]]
        # A slow PMU is absent from most instants, so each channel is overdue by its own pace.
        channel["patience"] += 0.2 * (min(2.5 * (t - channel["heard"]), 2.5) - channel["patience"])
        channel["heard"], channel["flaw"] = t, flaws[k]
        channel["frames"] += 1
    step, changed = min(elapsed, 0.1), False
    lacking = 0
    for channel in state:
        if channel["heard"] != t and t - channel["heard"] > channel["patience"] + 0.1:
            channel["flaw"] = Flaw.SILENT.value
        lacking += channel["flaw"] in (Flaw.SILENT.value, Flaw.MISSING.value) and not channel["troubled"]
    few_are_missing = (flaws == Flaw.MISSING.value).sum() <= FEW * len(state)
    for channel in state:
        # A name that came in a frame or two is more likely a bad message than a PMU.
        bad = channel["flaw"] > 0 and channel["frames"] >= 3
        if bad:
            channel["last_flaw"] = channel["flaw"]
        flow = step / FILL if bad else -step / DRAIN
        if channel["last_flaw"] in (Flaw.SILENT.value, Flaw.MISSING.value) and not channel["troubled"]:
            if few_are_missing and channel["last_flaw"] == Flaw.MISSING.value:
                flow /= FORBEARANCE
            elif lacking <= SOME * len(state):
                flow /= SOME_FORBEARANCE
        channel["bucket"] = min(max(channel["bucket"] + flow, 0.0), 1.0)
        troubled = channel["bucket"] >= 1 or (channel["troubled"] and channel["bucket"] > 0)
        changed |= troubled != channel["troubled"]
        channel["troubled"] = troubled
    return changed


class Quality:
    def __init__(self, grid: Grid, highest_voltage: float, aligner: Aligner) -> None:
        self._places = grid.bus_positions()
        self._names = Names(grid)
        self._stiff = {machine.bus for machine in grid.machines if machine.h == 0}
        self._currents = Currents(grid)
        self._highest = float(highest_voltage)
        self._aligner = aligner
        self._forget()

    def _forget(self) -> None:
        self.troubles: dict[str, str] = {}
        """What is wrong now, in words, by a key that names the PMU and its buses."""
        self._numbers: dict[tuple[str, int], int] = {}
        self._layouts: dict[tuple[str, tuple[int, ...]], Indices] = {}
        self._channels = np.zeros(0, _CHANNEL)
        self._frozen = FrozenChannels()
        self._cadence = Cadence()
        self._flags: dict[str, str] = {}
        self._namesakes: dict[tuple[str, int], list[str]] = {}

    def warm_up(self) -> None:
        """It forgets all that it has heard."""
        frame = Frame(t=0, buses=(next(iter(self._places)),), vm=(1,), va=(0,))
        self.check(Instant(0, {frame.pmu: frame}, set()), 0)
        self._currents.warm_up()
        self._forget()

    def check(self, instant: Instant, elapsed: float) -> Sample | None:
        """The good readings, if there are any. `elapsed` is the time since the last instant."""
        if len(self._numbers) > MAX_CHANNELS or len(self._cadence) > MAX_CHANNELS:
            self._forget()
        frames = list(instant.frames.values())
        layouts = [self._layout(frame) for frame in frames]
        channels = np.concatenate(layouts)
        state = self._channels
        magnitudes, angles = joined(frame.vm for frame in frames), joined(frame.va for frame in frames)
        flaws, voltages = np.zeros(len(channels), np.int8), np.zeros(len(channels), np.complex128)
        _read(magnitudes, angles, state["place"][channels], self._highest, flaws, voltages)
        start, believed = 0, []
        for frame, layout in zip(frames, layouts, strict=True):
            if self._cadence.is_bunched(frame.pmu, frame.t):
                flaws[start : start + len(layout)] = Flaw.BUNCHED.value
            elif frame.flags:
                flaws[start : start + len(layout)] = Flaw.FLAGGED.value
                self._flags[frame.pmu] = ", ".join(frame.flags)
            else:
                believed.append((frame, layout))
            start += len(layout)

        sound = (flaws == 0).nonzero()[0]
        good, voltages = channels[sound], voltages[sound]
        if len(good) and (frozen := self._frozen.check(good, voltages, state["stiff"][good])).any():
            flaws[sound[frozen]] = Flaw.FROZEN.value
            good, voltages = good[~frozen], voltages[~frozen]
        if _count(state, float(instant.t), float(elapsed), channels, flaws):
            self._describe()
        if not len(good):
            return None
        buses = state["place"][good]
        if (buses[1:] <= buses[:-1]).any():
            buses, first = np.unique(buses, return_index=True)
            voltages = voltages[first]
        if not any(frame.currents or frame.branches for frame in frames):
            return Sample(instant.t, buses, voltages)
        stuck = channels[flaws == Flaw.FROZEN.value]
        frames = [frame for frame, own in believed if not (len(stuck) and len(own) and np.isin(own, stuck).all())]
        stale = set(state["place"][stuck].tolist())
        machines, branches = self._currents.of_machines(frames, stale), self._currents.of_branches(frames, stale)
        return Sample(instant.t, buses, voltages, *machines, *branches)

    def _layout(self, frame: Frame) -> Indices:
        key = (frame.pmu, frame.buses)
        if (layout := self._layouts.get(key)) is None:
            new = [bus for bus in dict.fromkeys(frame.buses) if (frame.pmu, bus) not in self._numbers]
            self._retire_namesakes(frame, new)
            self._numbers |= {(frame.pmu, bus): number for number, bus in enumerate(new, len(self._numbers))}
            fresh = np.zeros(len(new), _CHANNEL)
            fresh["place"] = [self._places.get(bus, -1) for bus in new]
            fresh["stiff"] = [bus in self._stiff for bus in new]
            fresh["heard"] = frame.t
            self._channels = np.concatenate([self._channels, fresh])
            self._frozen.grow(len(self._channels))
            if len(self._layouts) >= MAX_LAYOUTS or len(self._layouts) * len(frame.buses) > 20 * MAX_CHANNELS:
                self._layouts.clear()
            layout = self._layouts[key] = np.array([self._numbers[frame.pmu, bus] for bus in frame.buses], np.int64)
        return layout

    def _retire_namesakes(self, frame: Frame, buses: list[int]) -> None:
        """Of stations with one name, a bridge calls the first to come `NAME` and the others `NAME#IDCODE`.

        After its restart they may come in another order, and the names that they leave are not silent PMUs.
        """
        for bus in buses:
            names = self._namesakes.setdefault((frame.pmu.partition("#")[0], bus), [])
            for name in names[-2:]:
                if (channel := self._channels[self._numbers[name, bus]])["heard"] < frame.t - FILL:
                    channel["frames"] = 0
            names.append(frame.pmu)

    def _stations(self, buses: list[int]) -> str:
        names = [self._names.bus(bus) for bus in buses]
        if len(buses) > 1 and names == [f"bus {bus}" for bus in buses]:
            return f"buses {listed([str(bus) for bus in buses], MOST_NAMED)}"
        return listed(names, MOST_NAMED)

    def _describe(self) -> None:
        names = list(self._numbers)
        groups: dict[tuple[str, Flaw], list[int]] = {}
        for number in np.flatnonzero(self._channels["troubled"]):
            pmu, bus = names[number]
            groups.setdefault((pmu, Flaw(self._channels["last_flaw"][number])), []).append(bus)
        self.troubles = {}
        for (pmu, flaw), buses in groups.items():
            words = f"is flagged {self._flags[pmu]}" if flaw == Flaw.FLAGGED else _WORDS[flaw]
            if flaw == Flaw.SILENT and (offset := self._aligner.offset(pmu)) is not None:
                words = f"is out of time, {abs(offset):.2f} s {'ahead' if offset > 0 else 'behind'}"
            subject = f"PMU at {self._stations(buses)}"
            if pmu != Frame.model_fields["pmu"].default:
                subject = subject.replace("PMU", f"PMU {pmu}", 1)
            self.troubles |= dict.fromkeys((f"{pmu}/{bus}" for bus in buses), f"{subject} {words}")
