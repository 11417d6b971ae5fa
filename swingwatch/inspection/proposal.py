"""A first channel map for a recording. What cannot be known is left for the user, never guessed."""

import json
import re

from swingwatch.formats.phasors.c37118.translator import plain_breakers
from swingwatch.formats.phasors.wiring import likely_unit, positive_sequence
from swingwatch.grid.model import Bus, Grid
from swingwatch.inspection.survey import Signal, Survey

_OTHER_SEQUENCE = re.compile(r"(?<![a-z])(?:[vi][02zn-]|neg|zero)", re.IGNORECASE)


def propose_map(survey: Survey, grid: Grid | None) -> str:
    """TOML. A channel whose bus is unknown lacks `bus`, so the map does not load until it has been given one."""
    buses = {bus.bus: bus for bus in grid.buses} if grid else {}
    by_name: dict[str, list[Bus]] = {}
    for bus in buses.values():
        by_name.setdefault(_letters(bus.name), []).append(bus)
    tables = []
    signals: dict[object, Signal] = {}
    for signal in (signal for signal in survey.signals.values() if signal.keys):
        signals.setdefault((signal.station, str(signal.site or signal.keys)), signal)
    groups, to_neutral = grouped(list(signals.values()))
    voltages: dict[str, int | None] = {}
    for first in (phases[0] for phases in groups if not phases[0].is_current):
        voltages[family(first)] = None if family(first) in voltages else bus_named(first, by_name)
    for phases in groups:
        first, size = phases[0], phases[0].first[0]
        number = (
            first.site["bus"]
            if first.site
            else voltages.get(family(first))
            if first.is_current
            else bus_named(first, by_name)
        )
        lines = ["[[channels]]", "# bus = ?" if number is None else f"bus = {number}"]
        lines += [f"{name} = {json.dumps(value)}" for name, value in (first.site or {}).items() if name != "bus"]
        for name in first.keys:
            values = [phase.keys[name] for phase in phases]
            lines.append(f"{name} = {json.dumps(values if len(values) > 1 else values[0], ensure_ascii=False)}")
        lines += ['angle_unit = "radians"'] * first.in_radians
        base = buses[number].base_kv if number in buses else 0
        if first.is_current and first.site:
            lines.append(f'unit = "{"A" if first.station and (base or not grid) else "pu"}"')
        elif first.is_current:
            unit = "kA" if re.search(r"[\[(]ka", first.keys.get("magnitude", "").casefold()) else "A"
            lines += [f'unit = "{unit}"  # it reads {size:.6g}', f"toward = ?  # {_far_ends(grid, number)}"]
            lines = [f"# {line.removeprefix('# ')}" for line in lines]
        elif known := likely_unit(size, base):
            lines.append(f'unit = "{known}"')
        else:
            unit = guess_unit(first, len(phases) > 1 or family(first) in to_neutral)
            lines.append(f'unit = "{unit}"  # check: it reads {size:.6g}')
        tables.append("\n".join(lines) + "\n")
    for station in survey.facts.get("stations", ()):
        for breaker in plain_breakers(station["name"], station["digitals"]):
            keys = breaker.model_dump(exclude_unset=True).items()
            tables.append("[[channels]]\n" + "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in keys))
    return "\n".join(tables)


def bus_named(voltage: Signal, by_name: dict[str, list[Bus]]) -> int | None:
    if voltage.site:
        return voltage.site["bus"]
    if numbered := re.search(r"(?<![a-z])bus[ _-]?(\d{1,9})", voltage.name.casefold()):
        return int(numbered[1])
    named = by_name.get(_letters(voltage.station or re.split(r"[:.]", voltage.name)[0]) or "?", [])
    # A substation's buses share its name, and differ in voltage.
    fitting = [bus for bus in named if likely_unit(voltage.first[0], bus.base_kv)]
    return fitting[0].bus if len(fitting) == 1 else None


def _far_ends(grid: Grid | None, bus: int | None) -> str:
    ends = {
        b.from_bus + b.to_bus - bus for b in (grid.branches if grid else ()) if bus and bus in (b.from_bus, b.to_bus)
    }
    listed = f" ({', '.join(map(str, sorted(ends)[:20]))})" if ends else ""
    return f"the branch's far bus{listed}; for a generator's own current, machine = \"ID\" instead"


def guess_unit(voltage: Signal, to_neutral: bool) -> str:
    """Volts are as a PMU sends them, and like any set of three phases they are usually measured to neutral."""
    header = voltage.keys.get("magnitude", "").casefold()
    volts = voltage.station or re.search(r"[\[(]v", header) or ("kv" not in header and voltage.first[0] > 1200)
    return ("V" if volts else "kV") + ("-phase" if volts or to_neutral else "-line")


def family(signal: Signal) -> str:
    """What the phasors of one PMU have in common: their station, or all of a name but its last word."""
    return signal.station or re.sub(r"[^\W_]*[-+]?$", "", signal.name[-100:])


def grouped(signals: list[Signal]) -> tuple[list[list[Signal]], set[str]]:
    """The channels to propose, and the families that have three phases.

    Three phases go together, unless their positive sequence is beside them. The other sequences are left out.
    """
    groups, at = [], 0
    while at < len(signals):
        size = 3 if _are_phases(signals[at : at + 3]) else 1
        groups.append(signals[at : at + size])
        at += size
    needless: set[int] = set()
    for k, group in enumerate(groups):
        sequence, kind = positive_sequence([signal.first for signal in group]), (family(group[0]), group[0].is_current)
        for j in range(max(k - 3, 0), min(k + 4, len(groups))) if len(group) == 3 else ():
            beside, *more = groups[j]
            if not more and kind[0] and (family(beside), beside.is_current) == kind:
                if _near(beside.first, sequence, 0.01, 0.5):
                    needless.add(k)
                elif beside.first[0] < 0.2 * sequence[0] and _OTHER_SEQUENCE.search(beside.name):
                    needless.add(j)
    families = {family(group[0]) for group in groups if len(group) == 3} - {""}
    return [group for k, group in enumerate(groups) if k not in needless], families


def _are_phases(three: list[Signal]) -> bool:
    if len(three) < 3 or any(signal.site for signal in three):
        return False
    if len({(signal.station, signal.is_current) for signal in three}) > 1:
        return False
    size, angle = three[0].first
    return all(_near(signal.first, (size, angle - 120 * k), 0.25, 20) for k, signal in enumerate(three))


def _near(one: tuple[float, float], other: tuple[float, float], share: float, degrees: float) -> bool:
    return abs(one[0] - other[0]) <= share * other[0] and abs((one[1] - other[1] + 180) % 360 - 180) <= degrees


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
