"""Which phasors a recording holds, and for how long."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.phasors.angle_units import in_one_turn_of_radians, units_in_a_degree, wraps_as_radians
from swingwatch.formats.phasors.c37118.data import Block
from swingwatch.formats.phasors.c37118.translator import plain_current
from swingwatch.formats.phasors.channels import Channel, PhasorChannel
from swingwatch.formats.phasors.columns import MeasuringPoint, Pair, headed_in_radians, site_of
from swingwatch.formats.phasors.historian import Export, PhasorReader
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.formats.phasors.wiring import FIRST_READINGS, MISSING, Polar
from swingwatch.formats.table import key
from swingwatch.formats.text import Progress
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Change, Frame, Run

_CURRENT = re.compile(r"[\[(]k?a(rms|mps?)?[\])]|curr(ent)?(?![a-z])|(?<![a-z])(amps?|i(ph|[abc1+]?(?![a-z])))")
_LAST_WORD = re.compile(r"(?<![a-z])i(?:[rybpnz02]|pos|neg|zero)$")


@dataclass(slots=True)
class Signal:
    name: str
    is_current: bool = False
    station: str = ""
    keys: dict[str, str] = field(default_factory=dict)
    """How a channel map names it."""
    site: MeasuringPoint | None = None
    """What its name says that it measures."""
    in_radians: bool = False
    """Though its header does not say so."""
    samples: int = 0
    first: Polar = MISSING
    early: list[Polar] = field(default_factory=list)
    """Its first few readings that are not zero."""

    @property
    def typical(self) -> Polar:
        """The first of those, with a magnitude that one wild reading does not decide."""
        return median(size for size, _ in self.early), self.early[0][1]

    def count(self, reading: Polar) -> None:
        if math.isfinite(reading[0]) and math.isfinite(reading[1]):
            self.first = self.first if self.samples else reading
            self.samples += 1
            if len(self.early) < FIRST_READINGS and reading[0] > 0:
                self.early.append(reading)


@dataclass(slots=True)
class Survey:
    kind: str
    signals: dict[Any, Signal] = field(default_factory=dict)
    start: float = math.inf
    end: float = -math.inf
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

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
        return {"kind": self.kind, **span, "channels": channels, **self.facts, "warnings": self.warnings}


def survey_table(
    path: Path,
    channels: Sequence[Channel] = (),
    progress: Progress | None = None,
    grid: Grid | None = None,
    most_rows: int | None = None,
) -> Survey:
    export, survey = Export(path, channels, progress), Survey("table")
    columns = export.table.columns
    names = {pair.magnitude: name for name, pair in export.phasors.items()}
    stated = {pair: c.angle_unit for c in channels if isinstance(c, PhasorChannel) for pair in export.pairs(c)}
    pairs = list({pair.magnitude: pair for pair in (*export.phasors.values(), *stated)}.values())
    unstated = [pair for pair in pairs if not (stated.get(pair) or headed_in_radians(columns[pair.angle]))]
    found_radians = set(unstated) if _look_like_radians(export, unstated, grid) else set()
    radians = [export.in_radians(pair, "radians" if pair in found_radians else stated.get(pair)) for pair in pairs]
    keys = {key(name) for name in names.values()}
    for pair in pairs:
        name, site = names.get(pair.magnitude, columns[pair.magnitude]), site_of(columns[pair.magnitude])
        is_current = "toward" in site if site else _names_a_current(name, columns[pair.magnitude], keys)
        named = {"magnitude": export.table.name(pair.magnitude), "angle": export.table.name(pair.angle)}
        in_radians = pair in found_radians or stated.get(pair) == "radians"
        survey.signals[pair] = Signal(name, is_current, keys=named, site=site, in_radians=in_radians)
    reader, signals = PhasorReader(export, pairs, radians), list(survey.signals.values())
    for t, line, row in islice(export.rows(), most_rows):
        survey.reach(t)
        for signal, size, angle in zip(signals, *reader.read(row, line), strict=True):
            signal.count((size, angle))
    used = {*export.clock.places, *(place for pair in pairs for place in (pair.magnitude, pair.angle))}
    survey.facts["other_columns"] = [name for place, name in enumerate(columns) if place not in used and name]
    survey.warnings += export.warnings.values()
    if found_radians:
        survey.warnings.append("the angles look like radians, and are taken so here and in the proposed map")
    if not pairs:
        survey.warnings.append("no two columns look like a magnitude and its angle; name them in a channel map")
    return survey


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


def _names_a_current(name: str, column: str, others: set[str]) -> bool:
    """By its unit or a word, or since another phasor's name has V where this has I."""
    name = key(name)
    twins = (name[: found.start()] + "v" + name[found.end() :] for found in re.finditer(r"(?<![a-z])i", name))
    return bool(_CURRENT.search(key(column)) or _LAST_WORD.search(name)) or any(twin in others for twin in twins)


def survey_blocks(blocks: Iterable[Block], survey: Survey) -> Survey:
    stations: dict[tuple[int, str, int], dict[str, Any]] = {}
    for block in blocks:
        station = block.station
        survey.reach(block.t)
        source = (block.stream, station.name, station.code)
        facts = stations.setdefault(source, {"name": station.name, "id": station.code, "frames": 0})
        facts |= {"stream": block.stream, "nominal_hz": station.nominal_hz, "digitals": station.digitals}
        for counted in ("frames", *block.flags):
            facts[counted] = facts.get(counted, 0) + 1
        for phasor, reading in zip(station.phasors, block.phasors, strict=True):
            if (source, phasor.name) not in survey.signals:
                signal = Signal(phasor.name, phasor.is_current, site=plain_current(phasor.name))
                survey.signals[source, phasor.name] = signal
            survey.signals[source, phasor.name].count(reading)
    # A name that two stations share tells neither apart, so they go by their IDCODEs, or else by their streams' too.
    names, codes = Counter(key(name) for _, name, _ in stations), Counter(code for _, _, code in stations)
    for (stream, name, code), facts in stations.items():
        facts["name"] = name if names[key(name)] == 1 else str(code) if codes[code] == 1 else f"{stream}/{code}"
    for (source, _), signal in survey.signals.items():
        signal.station = stations[source]["name"]
        signal.name = signal.keys["phasor"] = f"{signal.station}:{signal.name}"
    survey.facts["stations"] = list(stations.values())
    for facts in stations.values():
        flagged = (flag for flag in ("invalid", "error", "unsynchronised") if flag in facts)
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
                    survey.signals[name].count(MISSING if size is None or angle is None else (size, angle))
    return survey
