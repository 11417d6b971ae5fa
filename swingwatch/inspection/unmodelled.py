"""For PMUs that come with no grid: a bus for each voltage, a branch for each current, and the map to them."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from pathlib import Path

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.phasors.channels import Channel, Conventions, PhasorChannel, TimeChannel
from swingwatch.formats.phasors.stream import is_capture
from swingwatch.formats.phasors.wiring import HIGHEST_FLOW, one_per_unit
from swingwatch.formats.table import key
from swingwatch.grid.model import Bus, Grid
from swingwatch.grid.names import listed, printable
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.inspection.survey import Survey, survey_blocks, survey_table
from swingwatch.inspection.terminals import Measurand, Measurands, sort_signals
from swingwatch.inspection.units import refuse_guessed_power, scale_voltages, unstated_current_unit

log = logging.getLogger(__name__)

ROWS, BLOCKS = 1000, 100_000
"""How far into a table, and into a capture, every channel's readings are looked at."""

Mapped = tuple[Grid, tuple[Channel, ...]]

_WAYS = {"V-phase": "volts to neutral", "V-line": "volts from line to line", "pu": "per unit"}
_WAYS |= {"kV-phase": "kV to neutral", "kV-line": "kV from line to line"}


@dataclass
class Interpretation:
    """What each signal of a survey is taken for."""

    buses: list[Bus] = field(default_factory=list)
    channels: list[PhasorChannel] = field(default_factory=list)
    taken_as: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    """By each signal's name, the reason."""
    notes: list[str] = field(default_factory=list)

    def take(self, measurand: Measurand, meaning: str, **site: object) -> None:
        radians = {"angle_unit": "radians" if measurand.first.in_radians else None}
        self.channels.append(PhasorChannel.model_validate(measurand.naming() | site | radians))
        self.taken_as |= dict.fromkeys((phase.name for phase in measurand.phases), meaning)

    def leave_out(self, measurand: Measurand, reason: str) -> None:
        self.left_out |= dict.fromkeys((phase.name for phase in measurand.phases), reason)


def map_file(path: Path, channels: Sequence[Channel] = ()) -> Mapped:
    """`channels` is a user's own map, if there is one. Its breakers and machines need a grid, and are left out."""
    survey = _first_survey(path, channels)
    try:
        return map_survey(survey, path.name, channels)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def nominal_of_file(path: Path, channels: Sequence[Channel], grid: Grid) -> float:
    """The nominal frequency that a table or a capture of this grid shows."""
    return conventions(channels).frequency_hz or _first_survey(path, channels, grid).frequency()


def _first_survey(path: Path, channels: Sequence[Channel], grid: Grid | None = None) -> Survey:
    if not is_capture(path):
        return survey_table(path, channels, grid=grid, most_rows=ROWS)
    from swingwatch.formats.phasors.c37118.capture import read_blocks

    return survey_blocks(islice(read_blocks(path, []), BLOCKS), Survey("capture"))


def map_survey(survey: Survey, name: str, given: Sequence[Channel] = ()) -> Mapped:
    """Logs what it leaves out, and what it had to decide."""
    own = [channel for channel in given if isinstance(channel, PhasorChannel) and channel.machine is None]
    try:
        reading = _as_mapped(survey, own) if own else interpret(survey, given)
        if all(channel.is_current for channel in reading.channels):
            raise InputError("has no voltage phasor with a reading; `swingwatch inspect` shows what was found")
        currents = [(c.bus, c.toward, c.circuit or "1") for c in reading.channels if c.toward is not None]
        grid = unmodelled_grid(name, conventions(given).frequency_hz or survey.frequency(), reading.buses, currents)
    except ValidationError as error:
        raise InputError(f"its channels make no grid: {describe(error)}") from None
    if not (conventions(given).frequency_hz or survey.shows_frequency()):
        reading.notes.append(
            "does not show its nominal frequency, which is taken as 60 Hz; "
            "for 50 Hz, give a channel map that holds channels = [{ frequency_hz = 50 }]"
        )
    reasons: dict[str, list[str]] = {}
    for signal, reason in reading.left_out.items():
        reasons.setdefault(reason, []).append(signal)
    if not own and survey.facts.get("other_columns"):
        reasons["it is no part of a phasor"] = survey.facts["other_columns"]
    omissions = (f"leaves out {listed([f'`{n[:80]}`' for n in names], 8)}: {why}" for why, names in reasons.items())
    for note in islice((*survey.notes, *reading.notes, *omissions), 50):
        log.warning("%s: %s", name, printable(note))
    return grid, (*reading.channels, *(channel for channel in given if isinstance(channel, TimeChannel)))


def conventions(given: Sequence[Channel]) -> Conventions:
    stated = (channel.model_dump(exclude_none=True) for channel in given if isinstance(channel, Conventions))
    return Conventions(**{name: value for keys in stated for name, value in keys.items()})


def interpret(survey: Survey, given: Sequence[Channel] = ()) -> Interpretation:
    """Raises `InputError` with a question where a guess would change the MW."""
    found, stated = sort_signals(survey.signals.values()), conventions(given)
    reading = Interpretation(left_out=found.left_out, notes=found.notes)
    scales, numbers = scale_voltages(found, stated, survey.powers), _bus_numbers(found)
    names = _names([*numbers])
    buses = {}
    for voltage, number in numbers.items():
        scale = scales[voltage]
        buses[number] = Bus(bus=number, name="" if voltage.first.site else names[voltage], base_kv=scale.base_kv)
        level = f", since {scale.reason}; 1 pu is {scale.base_kv:g} kV" if scale.base_kv else ""
        reading.take(voltage, f"bus {number}, in {_WAYS[scale.unit]}{level}", bus=number, unit=scale.unit)
    for voltage in found.voltages:
        if voltage not in numbers:
            reading.leave_out(voltage, "another column measures the same")
    for voltage in found.dead:
        reading.leave_out(voltage, "it is dead, or has no reading")
    if guessed := [f"`{voltage.name}`" for voltage in numbers if scales[voltage].guessed]:
        reading.notes.append(f"takes {listed(guessed)} as kV from line to line, since nothing says otherwise")

    usual_unit = unstated_current_unit(found.currents, max((b.base_kv for b in buses.values()), default=0), stated)
    used = {*buses, *(bus for current in found.currents for bus in (current.first.site or {}).values())}
    unused, sites, names = (number for number in count(1) if number not in used), set(), _names(found.currents)
    for current in found.currents:
        site, home = current.first.site, None if current.first.site else found.voltage_of(current)
        bus = buses.get(site["bus"] if site else numbers.get(home, -1) if home else -1)
        if bus is None:
            reading.leave_out(current, "no live voltage is known at its terminal")
        elif not current.first.samples:
            reading.leave_out(current, "it has no reading")
        elif not bus.base_kv and (current.size >= HIGHEST_FLOW or (current.first.unit[-1:] == "A" and not site)):
            reading.leave_out(current, "it is in amperes, and its voltage in per unit of an unknown level")
        elif site and (str(site) in sites or site["toward"] == bus.bus):
            reading.leave_out(current, "another column measures the same")
        else:
            if home:
                refuse_guessed_power(home, scales[home])
            if site is None:
                site = {"bus": bus.bus, "toward": (far := next(unused)), "circuit": "1"}
                buses[far] = Bus(bus=far, name=f"the far end of {names[current]}"[:200])
            sites.add(str(site))
            unit = "pu" if not bus.base_kv else current.first.unit or usual_unit
            reading.take(current, f"the current that leaves bus {bus.bus}, in {unit}", unit=unit, **site)
    reading.buses = list(buses.values())
    return reading


def stated_bus(voltage: Measurand) -> int | None:
    """The number in a name such as `bus7_vm` or `CO_BUS30-PM1`."""
    if voltage.first.site:
        return voltage.first.site["bus"]
    numbered = re.search(r"(?<![a-z])bus[ _-]?(\d{1,9})", voltage.first.name.casefold())
    return int(numbered[1]) if numbered else None


def _bus_numbers(found: Measurands) -> dict[Measurand, int]:
    """Those that the names state, and the lowest free ones for the rest."""
    stated = {voltage: stated_bus(voltage) for voltage in found.voltages}
    reserved = {*stated.values(), *(bus for c in found.currents for bus in (c.first.site or {}).values())}
    unused = (number for number in count(1) if number not in reserved)
    numbered: dict[int, Measurand] = {}
    for voltage, number in stated.items():
        if not (number in numbered and voltage.first.site):
            numbered[next(unused) if number is None or number in numbered else number] = voltage
    # The order of an exporter's channels is an accident, and must not choose the reference of the angles.
    in_order = list(numbered) if any(voltage.first.site for voltage in stated) else sorted(numbered)
    return {numbered[number]: number for number in in_order}


def _names(measurands: Sequence[Measurand]) -> dict[Measurand, str]:
    """Each goes by its terminal, unless others share that."""
    uses = Counter(each.terminal for each in measurands)
    return {each: each.terminal if each.terminal and uses[each.terminal] == 1 else each.name for each in measurands}


def _as_mapped(survey: Survey, channels: list[PhasorChannel]) -> Interpretation:
    sizes = {key(name): s.size for s in survey.signals.values() for name in (s.name, *s.keys.values())}
    buses = []
    for channel in (channel for channel in channels if not channel.is_current):
        name = (channel.phasor or channel.magnitude)[0]
        level = 0 if channel.unit == "pu" else sizes.get(key(name), 0) / one_per_unit(channel.unit, 1)
        if not (base := channel.base_kv or float(f"{level:.3g}")) and channel.unit != "pu":
            raise InputError(f"{channel}: has no reading to take its voltage level from; add `base_kv`")
        buses.append(Bus(bus=channel.bus, name=name[:200], base_kv=base))
    return Interpretation(buses, channels)
