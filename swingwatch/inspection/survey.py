"""Which phasors a recording holds, and for how long."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from statistics import median, mode
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.phasors.angle_units import in_one_turn_of_radians, units_in_a_degree, wraps_as_radians
from swingwatch.formats.phasors.c37118.data import Block
from swingwatch.formats.phasors.c37118.translator import plain_current
from swingwatch.formats.phasors.channels import Channel, PhasorChannel
from swingwatch.formats.phasors.columns import MeasuringPoint, site_of
from swingwatch.formats.phasors.historian import Export, PhasorReader, Row
from swingwatch.formats.phasors.pairing import Pair
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.formats.phasors.wiring import FIRST_READINGS, MISSING, Polar
from swingwatch.formats.table import key
from swingwatch.formats.text import Progress
from swingwatch.grid.model import Grid
from swingwatch.grid.unmodelled import nominal_frequency
from swingwatch.messages.feed import Change, Frame, Run

ENERGISED = 5.0
"""A voltage that rises to so many times its first readings, and stays there, had started dead."""
TIMED_READINGS = 30
"""Enough to average out the noise, when channels are compared with one another."""
LATE_CELLS = 50_000_000
"""How far into a table the first readings of a channel that starts silent or dead are looked for."""


@dataclass(slots=True)
class Signal:
    name: str
    is_current: bool = False
    station: str = ""
    """Its station in a C37.118 stream."""
    device: str = ""
    """Its PMU, where a stream or a table says which that is."""
    unit: str = ""
    """Of its magnitude: V, kV, A, kA or pu. Empty where the source does not say."""
    keys: dict[str, str] = field(default_factory=dict)
    """How a channel map names it."""
    site: MeasuringPoint | None = None
    """What its name says that it measures."""
    in_radians: bool = False
    """Though its header does not say so."""
    samples: int = 0
    size: float = 0
    """The median of its early magnitudes."""
    first: Polar = MISSING
    early: list[Polar] = field(default_factory=list)
    """Its first few readings that are not zero, or those from when it was energised."""
    timed: dict[float, Polar] = field(default_factory=dict)
    """Its first readings, by their times to the millisecond."""
    higher: list[Polar] = field(default_factory=list)
    """The latest run of readings far above the early ones."""

    @property
    def typical(self) -> Polar:
        """The first of those, with a magnitude that one wild reading does not decide."""
        return median(size for size, _ in self.early), self.early[0][1]

    def count(self, t: float, reading: Polar) -> None:
        if math.isfinite(reading[0]) and math.isfinite(reading[1]):
            if self.samples < TIMED_READINGS:
                self.timed[round(t, 3)] = reading
            self.first = self.first if self.samples else reading
            self.samples += 1
            if len(self.early) < FIRST_READINGS and reading[0] > 0:
                self.early.append(reading)
                self.size = self.typical[0]
            elif reading[0] > ENERGISED * self.size and not self.is_current:
                self.higher.append(reading)
                if len(self.higher) == 3 * FIRST_READINGS:
                    self.early, self.higher = self.higher[-FIRST_READINGS:], []
                    self.size = self.typical[0]
            elif self.higher:
                self.higher = []


@dataclass(slots=True)
class Survey:
    kind: str
    signals: dict[Any, Signal] = field(default_factory=dict)
    start: float = math.inf
    end: float = -math.inf
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was decided about the file as a whole."""
    nominal_hz: float | None = None
    """As the PMUs or a column of frequencies give it."""
    rate: float | None = None
    """A table's rows a second."""
    powers: list[float] = field(default_factory=list)
    """The first values of a table's columns of MW."""

    def shows_frequency(self) -> bool:
        """The standard has 10 frames a second at both 50 and 60 Hz, and its other rates at only one of them."""
        rates = (12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
        return bool(self.nominal_hz) or any(abs((self.rate or 0) / rate - 1) < 0.03 for rate in rates)

    def frequency(self) -> float:
        return self.nominal_hz or (nominal_frequency(self.rate) if self.rate else 60)

    def reach(self, t: float) -> None:
        self.start, self.end = min(self.start, t), max(self.end, t)

    def report(self) -> dict[str, Any]:
        channels = [
            {"name": signal.name, "quantity": "current" if signal.is_current else "voltage", "samples": signal.samples}
            | dict(
                zip(("first_magnitude", "first_angle"), signal.first if signal.samples else (None, None), strict=True)
            )
            for signal in self.signals.values()
        ]
        span = {"start": self.start, "end": self.end} if self.start <= self.end else {"start": None, "end": None}
        return {"kind": self.kind, **span, "channels": channels, **self.facts, "warnings": self.warnings + self.notes}


def survey_table(
    path: Path,
    channels: Sequence[Channel] = (),
    progress: Progress | None = None,
    grid: Grid | None = None,
    most_rows: int | None = None,
) -> Survey:
    """Past `most_rows`, it reads on only for the voltages that may yet come alive, and at most `LATE_CELLS`."""
    export, survey = Export(path, channels, progress), Survey("table")
    table, roles = export.table, export.roles
    stated = {pair: c.angle_unit for c in channels if isinstance(c, PhasorChannel) for pair in export.pairs(c)}
    phasors = {phasor.pair.magnitude: phasor for phasor in roles.phasors}
    for pair in stated:
        name = phasors[pair.magnitude].name if pair.magnitude in phasors else table.columns[pair.magnitude]
        phasors[pair.magnitude] = roles.phasor(name, pair)
    pairs = [phasor.pair for phasor in phasors.values()]
    unstated = [pair for pair in pairs if not (stated.get(pair) or table.headings[pair.angle].unit == "rad")]
    found_radians = set(unstated) if _look_like_radians(export, unstated, grid) else set()
    radians = [export.in_radians(pair, "radians" if pair in found_radians else stated.get(pair)) for pair in pairs]
    for pair, phasor in zip(pairs, phasors.values(), strict=True):
        survey.signals[pair] = Signal(
            phasor.name,
            phasor.is_current,
            device=phasor.device,
            unit=phasor.unit,
            keys={"magnitude": table.name(pair.magnitude), "angle": table.name(pair.angle)},
            site=phasor.site,
            in_radians=pair in found_radians or stated.get(pair) == "radians",
        )
    rows, signals, times = export.rows(), list(survey.signals.values()), list[float]()
    for t in _count(islice(rows, most_rows), PhasorReader(export, pairs, radians), signals):
        survey.reach(t)
        times += [t] * (len(times) < 300)
    highest = max((signal.size for signal in signals if not signal.is_current), default=0)
    if late := [k for k, s in enumerate(signals) if not s.early or (not s.is_current and ENERGISED * s.size < highest)]:
        reader = PhasorReader(export, [pairs[k] for k in late], [radians[k] for k in late])
        deque(_count(islice(rows, LATE_CELLS // len(table.columns)), reader, [signals[k] for k in late]), 0)
    steps = [abs(later - earlier) for earlier, later in pairwise(times) if later != earlier]
    survey.rate = 1 / median(steps) if steps else None
    survey.nominal_hz = mode(roles.frequencies.values()) if roles.frequencies else None
    survey.powers = [roles.typical(place) for place in roles.unused if table.headings[place].unit == "MW"]
    used = {place for pair in pairs for place in (pair.magnitude, pair.angle)}
    survey.facts["time_columns"] = [table.name(place) for place in export.clock.places]
    survey.facts["frequency_columns"] = [table.columns[place] for place in roles.frequencies]
    survey.facts["status_columns"] = [table.columns[status.place] for status in roles.statuses]
    survey.facts["other_columns"] = [table.columns[place] for place in roles.unused if place not in used]
    survey.notes += table.notes
    survey.warnings += export.warnings
    if found_radians:
        survey.notes.append("the angles look like radians, and are taken so")
    if not pairs:
        survey.warnings.append("no two columns look like a magnitude and its angle; name them in a channel map")
    return survey


def _count(rows: Iterable[Row], reader: PhasorReader, signals: list[Signal]) -> Iterator[float]:
    for t, line, row in rows:
        for signal, size, angle in zip(signals, *reader.read(row, line), strict=True):
            signal.count(t, (size, angle))
        yield t


def _look_like_radians(export: Export, pairs: list[Pair], grid: Grid | None) -> bool:
    """They wrap at 2π, or three phases lie 2π/3 apart, or they spread as the grid's angles do in radians."""
    angles = [export.first_angles(pair) for pair in pairs]
    if all(map(in_one_turn_of_radians, angles)):
        first = [readings[0] for readings in angles if readings]
        apart = [abs((earlier - later) % math.tau - math.tau / 3) < 0.2 for earlier, later in pairwise(first)]
        if any(map(wraps_as_radians, angles)) or (True, True) in pairwise(apart):
            return True
    if grid is None:
        return False
    sites, known = (site_of(export.table.columns[pair.magnitude]) or {} for pair in pairs), grid.bus_positions()
    at_buses = {s["bus"]: own for s, own in zip(sites, angles, strict=True) if len(s) == 1 and s["bus"] in known}
    return units_in_a_degree(grid, at_buses) < 1


def survey_blocks(blocks: Iterable[Block], survey: Survey) -> Survey:
    stations: dict[tuple[int, str, int], dict[str, Any]] = {}
    for block in blocks:
        station = block.station
        survey.reach(block.t)
        source = (block.stream, station.name, station.code)
        facts = stations.setdefault(source, {"name": station.name, "id": station.code, "frames": 0})
        facts |= {"stream": block.stream, "nominal_hz": station.nominal_hz, "digitals": station.digitals}
        facts |= {"service_class": station.service_class, "window": station.window}
        for counted in ("frames", *block.flags, *["modified"] * block.modified):
            facts[counted] = facts.get(counted, 0) + 1
        for phasor, reading in zip(station.phasors, block.phasors, strict=True):
            if (source, phasor.name) not in survey.signals:
                unit = "A" if phasor.is_current else "V"
                signal = Signal(phasor.name, phasor.is_current, unit=unit, site=plain_current(phasor.name))
                survey.signals[source, phasor.name] = signal
            survey.signals[source, phasor.name].count(block.t, reading)
    # A name that two stations share tells neither apart, so they go by their IDCODEs, or else by their streams' too.
    names, codes = Counter(key(name) for _, name, _ in stations), Counter(code for _, _, code in stations)
    for (stream, name, code), facts in stations.items():
        facts["name"] = name if names[key(name)] == 1 else str(code) if codes[code] == 1 else f"{stream}/{code}"
    for (source, _), signal in survey.signals.items():
        signal.station = signal.device = stations[source]["name"]
        signal.name = signal.keys["phasor"] = f"{signal.station}:{signal.name}"
    survey.facts["stations"] = list(stations.values())
    survey.nominal_hz = next((facts["nominal_hz"] for facts in stations.values()), None)
    for facts in stations.values():
        flagged = (flag for flag in ("invalid", "error", "unsynchronised", "modified") if flag in facts)
        survey.warnings += (f"{facts['name']}: {facts[flag]} frames are flagged {flag}" for flag in flagged)
    return survey


def survey_capture(path: Path, progress: Progress | None = None) -> Survey:
    from swingwatch.formats.phasors.c37118.capture import read_blocks

    survey = Survey("capture")
    if not survey_blocks(read_blocks(path, survey.warnings, progress), survey).facts["stations"]:
        raise InputError(f"{path}: has a configuration, but no data frame that fits it")
    return survey


def survey_recording(path: Path, progress: Progress | None = None) -> Survey:
    survey = Survey("recording", facts={"grid": None, "events": []})
    for message in read_recording(path, progress):
        match message:
            case Run(grid=grid) if grid:
                survey.facts["grid"] = grid.name
            case Change():
                survey.facts["events"] += (f"{event.t:.3f} s: {event}" for event in message.events)
            case Frame():
                survey.reach(message.t)
                readings = [
                    (f"bus{b}", vm, va) for b, vm, va in zip(message.buses, message.vm, message.va, strict=True)
                ]
                readings += [(f"current {c.machine}", c.magnitude, c.angle) for c in message.currents]
                flows = zip(message.branches, message.im, message.ia, strict=True)
                readings += [(f"branch{name}", im, ia) for name, im, ia in flows]
                for name, size, angle in readings:
                    if name not in survey.signals:
                        survey.signals[name] = Signal(name, not name.startswith("bus"))
                    survey.signals[name].count(message.t, MISSING if size is None or angle is None else (size, angle))
    return survey
