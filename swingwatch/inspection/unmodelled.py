"""For PMUs that come with no grid: a bus for each voltage, a branch for each current, and the map to them."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice, pairwise
from pathlib import Path
from statistics import median

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.phasors.channels import Channel, PhasorChannel, TimeChannel
from swingwatch.formats.phasors.historian import Export
from swingwatch.formats.phasors.stream import is_capture
from swingwatch.formats.phasors.wiring import HIGHEST_FLOW, one_per_unit
from swingwatch.formats.table import key
from swingwatch.grid.model import Bus, Grid
from swingwatch.grid.unmodelled import nominal_frequency, unmodelled_grid
from swingwatch.inspection.proposal import bus_named, family, grouped, guess_unit
from swingwatch.inspection.survey import Signal, Survey, survey_blocks, survey_table

log = logging.getLogger(__name__)

ROWS, BLOCKS = 1000, 100_000
"""How far into a table, and into a capture, a channel's first readings are looked for."""
HIGHEST_PER_UNIT = 2.0

Mapped = tuple[Grid, tuple[Channel, ...]]


def map_file(path: Path, channels: Sequence[Channel] = ()) -> Mapped:
    """`channels` is a user's own map, if there is one. Its breakers and machines need a grid, and are left out."""
    if is_capture(path):
        from swingwatch.formats.phasors.c37118.capture import read_blocks

        survey, hertz = survey_blocks(islice(read_blocks(path, []), BLOCKS), Survey("capture")), None
    else:
        survey, hertz = survey_table(path, channels, most_rows=ROWS), _nominal_of_table(Export(path, channels))
    try:
        return map_survey(survey, path.name, channels, hertz)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def map_survey(survey: Survey, name: str, given: Sequence[Channel] = (), hertz: float | None = None) -> Mapped:
    hertz = hertz or next((station["nominal_hz"] for station in survey.facts.get("stations", ())), 60)
    signals = [replace(signal, first=signal.typical) for signal in survey.signals.values() if signal.early]
    try:
        own = [channel for channel in given if isinstance(channel, PhasorChannel) and channel.machine is None]
        buses, channels = _as_mapped(signals, own) if own else _by_their_names(signals)
        if all(channel.is_current for channel in channels):
            raise InputError("has no voltage phasor with a reading; `swingwatch inspect` shows what was found")
        currents = [(c.bus, c.toward, c.circuit or "1") for c in channels if c.toward is not None]
        grid = unmodelled_grid(name, hertz, buses, currents)
    except ValidationError as error:
        raise InputError(f"its channels make no grid: {describe(error)}") from None
    if dead := [signal.name for signal in survey.signals.values() if not (signal.early or signal.is_current)]:
        log.warning("%s: leaves out voltages that start with no reading, such as `%s`", name, dead[0][:80])
    return grid, (*channels, *(channel for channel in given if isinstance(channel, TimeChannel)))


def _by_their_names(signals: list[Signal]) -> tuple[list[Bus], list[PhasorChannel]]:
    """A current whose name does not say where it goes belongs to its PMU's one voltage, and leads out of sight."""
    groups, to_neutral = grouped(signals)
    voltages = [phases for phases in groups if not phases[0].is_current]
    stated = {bus for signal in signals for bus in (signal.site or {}).values()}
    stated |= {bus_named(phases[0], {}) for phases in voltages}
    unused = (number for number in count(1) if number not in stated)
    buses: dict[int, Bus] = {}
    homes: dict[str, int | None] = {}
    channels = []
    for phases in voltages:
        first, size = phases[0], phases[0].first[0]
        number = bus_named(first, {})
        if number in buses and first.site:
            continue
        number = next(unused) if number is None or number in buses else number
        unit = "pu" if size < HIGHEST_PER_UNIT else guess_unit(first, len(phases) > 1 or family(first) in to_neutral)
        buses[number] = Bus(bus=number, name="" if first.site else _name(phases), base_kv=_base_kv(size, unit))
        homes[family(first)] = None if family(first) in homes else number
        channels.append(_channel(phases, bus=number, unit=unit))
    sites = set()
    for phases in (phases for phases in groups if phases[0].is_current):
        first = phases[0]
        home = first.site["bus"] if first.site else channels[0].bus if len(voltages) == 1 else homes.get(family(first))
        if home is None or home not in buses or not (buses[home].base_kv or first.first[0] < HIGHEST_FLOW):
            continue
        if (site := first.site) is None:
            site = {"bus": home, "toward": (far := next(unused)), "circuit": "1"}
            buses[far] = Bus(bus=far, name=f"the far end of {_name(phases)}"[:200])
        kilo = re.search(r"[\[(]ka", first.keys.get("magnitude", "").casefold())
        if str(site) not in sites and site["toward"] != home:
            sites.add(str(site))
            channels.append(_channel(phases, unit=("kA" if kilo else "A") if buses[home].base_kv else "pu", **site))
    return list(buses.values()), channels


def _as_mapped(signals: list[Signal], channels: list[PhasorChannel]) -> tuple[list[Bus], list[PhasorChannel]]:
    sizes = {key(name): signal.first[0] for signal in signals for name in (signal.name, *signal.keys.values())}
    buses = []
    for channel in (channel for channel in channels if not channel.is_current):
        name = (channel.phasor or channel.magnitude)[0]
        if not (base := channel.base_kv or _base_kv(sizes.get(key(name), 0), channel.unit)) and channel.unit != "pu":
            raise InputError(f"{channel}: has no reading to take its voltage level from; add `base_kv`")
        buses.append(Bus(bus=channel.bus, name=name[:200], base_kv=base))
    return buses, channels


def _channel(phases: list[Signal], **site: object) -> PhasorChannel:
    names = {kind: [phase.keys[kind] for phase in phases] for kind in phases[0].keys}
    return PhasorChannel.model_validate(names | site | {"angle_unit": "radians" if phases[0].in_radians else None})


def _name(phases: list[Signal]) -> str:
    first, *others = (phase.name for phase in phases)
    return "/".join([first, *(name.removeprefix(family(phases[0])).lstrip(":") for name in others)])[:200]


def _base_kv(size: float, unit: str) -> float:
    """The first readings, to two digits, are 1 pu."""
    return 0 if unit == "pu" else float(f"{size / one_per_unit(unit, 1):.2g}")


def _nominal_of_table(export: Export) -> float:
    """By a column of frequencies, or else by the rate of the rows."""
    table = export.table
    for place in (place for place, name in enumerate(table.columns) if re.search(r"freq|hz|(^|[\W_])f$", key(name))):
        for value in (export.numbers(row, [place])[0] for row in table.sample):
            if 45 < value < 65:
                return 50 if value < 55 else 60
    steps = [abs(later - earlier) for earlier, later in pairwise(_first_times(export)) if later != earlier]
    return nominal_frequency(1 / median(steps)) if steps else 60


def _first_times(export: Export) -> Iterator[float]:
    for row in export.table.sample:
        try:
            yield export.clock.read(row)
        except ValueError:
            continue
