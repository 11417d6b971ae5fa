"""What the PMUs measured, gathered as a stream goes by, in bounded memory. It needs no grid model."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from monitor.storage.archive.envelopes import Envelope, joined
from monitor.storage.archive.readings import ChannelReadings
from monitor.storage.archive.segmenter import phasors_in
from monitor.storage.archive.trends import label
from swingwatch.arrays import Reals
from swingwatch.formats.phasors.frame_table import MICROSECONDS, to_table
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.messages.feed import Frame
from swingwatch.messages.measurements import Detected
from swingwatch.messages.review import MAX_POINTS, MAX_SUMMARIES, Chart, Curve

MOST_CURVES = 6
BATCH, BATCH_PHASORS = 5.0, 300_000
"""Frames are worked on together once they span so many seconds, or hold so many phasors."""
STRAY = 60.0
"""Seconds from the middle of its batch beyond which a frame's stamp is not believed."""
FREQUENCY_STEP = 100_000
"""Microseconds between the values of the system frequency."""
VOLTAGE_WINDOW, FREQUENCY_WINDOW = (-2.0, 10.0), (-16.0, 52.0)
"""Seconds from the start of an event between which its voltages and the system frequency are kept in full."""
REPORTED_WITHIN = 30.0
"""Seconds after the end of those windows for which an event may still be detected."""
MOST_KEPT = 5 * MAX_SUMMARIES
MAX_VALUES = 2_000_000
"""Points of all curves together, from which the few that are plotted are chosen at the end."""
SYSTEM = "system"
"""The channel of the system frequency, which is the median over the PMUs."""


@dataclass(slots=True)
class EventWindow:
    """The readings round one detected event."""

    began: float
    quantity: str
    parts: dict[int, list[Envelope]] = field(default_factory=dict)
    """By the number of their batch."""

    def readings(self) -> list[Envelope]:
        return joined(each for part in self.parts.values() for each in part)


class ChannelTraces:
    def __init__(self, grid: Grid) -> None:
        self.reached = -np.inf
        self.windows: dict[str, EventWindow] = {}
        """By the id of their event."""
        self._grid = grid
        self._frames: list[Frame] = []
        self._phasors = self._batches = 0
        self._recent: deque[tuple[int, float, list[Envelope]]] = deque()
        self._curves: list[Envelope] = []
        self._step, self._reference = 1, ""

    @property
    def thinned(self) -> bool:
        return self._step > 1

    def add(self, frame: Frame) -> None:
        new_instant = self._frames and frame.t != self._frames[-1].t
        if new_instant and (self._phasors >= BATCH_PHASORS or abs(frame.t - self._frames[0].t) >= BATCH):
            self.finish()
        self._frames.append(frame)
        self._phasors += phasors_in(frame) + 1
        if self._phasors >= 2 * BATCH_PHASORS:
            self.finish()

    def keep_round(self, detected: Detected) -> None:
        quantities = {"voltage_dip": "voltage", "generation_loss": "frequency", "load_loss": "frequency"}
        known = self.windows.get(detected.id)
        if (quantity := quantities.get(detected.what)) and (known or len(self.windows) < MOST_KEPT):
            parts = known.parts if known and known.quantity == quantity else {}
            self.windows[detected.id] = EventWindow(detected.began_t, quantity, parts)

    def finish(self) -> None:
        """Works on the frames so far."""
        frames, self._frames, self._phasors = self._frames, [], 0
        if len(frames) > 1:
            middle = sorted(frame.t for frame in frames)[len(frames) // 2]
            readings = ChannelReadings(to_table((f, f.t, abs(f.t - middle) > STRAY) for f in frames))
            self._reference = readings.reference(self._reference)
            found = [
                each for each in readings.quantities(readings.channels, self._reference) if each.quantity != "reactive"
            ]
            found += _system_frequency(found)
            self.reached = max([self.reached, *(int(each.times[-1]) / MICROSECONDS for each in found)])
            self._extend_curves(found)
            self._batches += 1
            kept = [each for each in found if each.quantity == "voltage" or each.channel == SYSTEM]
            self._recent.append((self._batches, middle, kept))
            while abs(middle - self._recent[0][1]) > REPORTED_WITHIN - FREQUENCY_WINDOW[0]:
                self._recent.popleft()
        for window in self.windows.values():
            self._fill(window)

    def charts(self, names: Names) -> list[Chart]:
        grid = self._grid
        bases = {f"bus{bus.bus}": bus.base_kv for bus in grid.buses}

        def widest(quantity: str) -> list[Envelope]:
            alike = [each for each in self._curves if each.quantity == quantity and each.channel != SYSTEM]
            return sorted(alike, key=lambda each: (each.low.min() - each.high.max(), each.channel))[:MOST_CURVES]

        def curve(each: Envelope, digits: int, scale: float = 1, offset: float = 0) -> Curve:
            name = "Median of the PMUs" if each.channel == SYSTEM else label(each.channel, names)
            return _curve(each, name, scale, offset, digits)

        system = [each for each in self._curves if each.channel == SYSTEM]
        frequencies = [curve(each, 4, offset=grid.frequency_hz) for each in (*system, *self._departing(system))]
        voltages = widest("voltage")
        in_kv = all(bases.get(each.channel) for each in voltages)
        angles = [curve(each, 2) for each in widest("angle") if each.channel != self._reference]
        charts = [
            (
                "The voltages that moved most",
                "kV" if in_kv else "pu",
                [curve(each, 4, bases[each.channel] if in_kv else 1) for each in voltages],
            ),
            ("Frequency", "Hz", frequencies),
            ("The flows that moved most", "MW", [curve(each, 2) for each in widest("active")]),
            (f"Voltage angles from {label(self._reference, names)}"[:200], "°", angles),
        ]
        return [Chart(title=title, unit=unit, curves=tuple(curves)) for title, unit, curves in charts if curves]

    def _departing(self, system: list[Envelope]) -> list[Envelope]:
        """The two PMUs whose frequency is furthest from the median, as in an island or at the ends of a swing."""

        def departure(each: Envelope) -> float:
            return float(np.abs(each.mean - np.interp(each.times, system[0].times, system[0].mean)).mean())

        own = [each for each in self._curves if each.quantity == "frequency" and each.channel != SYSTEM]
        return sorted(own, key=departure)[-2:] if system and own[1:] else []

    def _extend_curves(self, found: list[Envelope]) -> None:
        self._curves = joined([*self._curves, *(each.coarsened(self._step) for each in found)])
        # Half of the points are left for the marks of gaps.
        most = min(MAX_POINTS // 2, max(MAX_VALUES // max(len(self._curves), 1), 200))
        while (longest := max(self._curves, key=lambda each: len(each.times), default=None)) and len(
            longest.times
        ) > most:
            self._step = max(2 * self._step, 2 * int(np.median(np.diff(longest.times))), 2)
            self._curves = [each.coarsened(self._step) for each in self._curves]

    def _fill(self, window: EventWindow) -> None:
        ends = VOLTAGE_WINDOW if window.quantity == "voltage" else FREQUENCY_WINDOW
        start, end = ((window.began + seconds) * MICROSECONDS for seconds in ends)
        for batch, middle, envelopes in self._recent:
            if (
                batch not in window.parts
                and start - BATCH * MICROSECONDS <= middle * MICROSECONDS <= end + BATCH * MICROSECONDS
            ):
                alike = (each for each in envelopes if each.quantity == window.quantity)
                window.parts[batch] = [each.select((each.times >= start) & (each.times <= end)) for each in alike]


def _system_frequency(found: list[Envelope]) -> list[Envelope]:
    """Each value stands at the middle of the stretch that it covers."""
    own = [each.coarsened(FREQUENCY_STEP) for each in found if each.quantity == "frequency"]
    if not own:
        return []
    times = np.unique(np.concatenate([each.times for each in own]))
    table = np.full((len(own), len(times)), np.nan)
    for row, each in zip(table, own, strict=True):
        row[np.searchsorted(times, each.times)] = each.mean
    median = np.nanmedian(table, axis=0)
    return [Envelope(SYSTEM, "frequency", times + FREQUENCY_STEP // 2, median, median, median)]


def _curve(envelope: Envelope, name: str, scale: float, offset: float, digits: int) -> Curve:
    """Where a point stands for several frames it shows the furthest from the usual value, so that no dip is lost.

    A single PMU's frequency is the exception, since each jump of its angle would show as a spike.
    """
    usual = np.median(envelope.mean)
    values: Reals = np.where(usual - envelope.low > envelope.high - usual, envelope.low, envelope.high)
    values = envelope.mean if envelope.quantity == "frequency" and envelope.channel != SYSTEM else values
    times, steps = envelope.times / MICROSECONDS, np.diff(envelope.times)
    gaps = np.flatnonzero(steps > 5 * np.median(steps)) + 1 if len(steps) else np.zeros(0, np.int64)
    points = np.insert(values * scale + offset, gaps, np.nan).round(digits).tolist()
    return Curve(
        name=name,
        times=tuple(np.insert(times, gaps, times[gaps]).round(4).tolist()),
        values=tuple(value if abs(value) < np.inf else None for value in points),
    )
