"""A first channel map for a recording. What cannot be known is left for the user, never guessed."""

import json
import re

from swingwatch.formats.phasors.c37118.translator import plain_breakers
from swingwatch.formats.phasors.channels import Conventions
from swingwatch.formats.phasors.wiring import likely_unit
from swingwatch.grid.model import Bus, Grid
from swingwatch.inspection.survey import Survey
from swingwatch.inspection.terminals import Measurand, sort_signals
from swingwatch.inspection.units import scale_voltages
from swingwatch.inspection.unmodelled import stated_bus


def propose_map(survey: Survey, grid: Grid | None) -> str:
    """TOML. A channel whose bus is unknown lacks `bus`, so the map does not load until it has been given one."""
    buses = {bus.bus: bus for bus in grid.buses} if grid else {}
    by_name: dict[str, list[Bus]] = {}
    for bus in buses.values():
        by_name.setdefault(_letters(bus.name), []).append(bus)
    tables = []
    signals = {(s.station, str(s.site or s.keys)): s for s in reversed(survey.signals.values()) if s.keys}
    found = sort_signals(reversed(signals.values()))
    scales = scale_voltages(found, Conventions())
    for each in (*found.voltages, *found.currents):
        first, size = each.first, each.size
        voltage = found.voltage_of(each) if each.is_current else each
        number = first.site["bus"] if first.site else bus_named(voltage, by_name) if voltage else None
        lines = ["[[channels]]", "# bus = ?" if number is None else f"bus = {number}"]
        lines += [f"{name} = {json.dumps(value)}" for name, value in (first.site or {}).items() if name != "bus"]
        for name, values in each.keys().items():
            lines.append(f"{name} = {json.dumps(values if len(values) > 1 else values[0], ensure_ascii=False)}")
        lines += ['angle_unit = "radians"'] * first.in_radians
        base = buses[number].base_kv if number in buses else 0
        if first.is_current and first.site:
            lines.append(f'unit = "{"A" if first.station and (base or not grid) else "pu"}"')
        elif first.is_current:
            lines += [f'unit = "{first.unit or "A"}"  # it reads {size:.6g}', "toward = ?"]
            lines = [f"# {line.removeprefix('# ')}" for line in lines]
        else:
            lines.append(f'unit = "{likely_unit(size, base) or scales[each].unit}"')
        tables.append("\n".join(lines) + "\n")
    for station in survey.facts.get("stations", ()):
        for breaker in plain_breakers(station["name"], station["digitals"]):
            keys = breaker.model_dump(exclude_unset=True).items()
            tables.append("[[channels]]\n" + "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in keys))
    return "\n".join(tables)


def bus_named(voltage: Measurand, by_name: dict[str, list[Bus]]) -> int | None:
    if (number := stated_bus(voltage)) is not None:
        return number
    named = by_name.get(_letters(voltage.first.station or re.split(r"[:.]", voltage.name)[0]) or "?", [])
    # A substation's buses share its name, and differ in voltage.
    fitting = [bus for bus in named if likely_unit(voltage.size, bus.base_kv)]
    return fitting[0].bus if len(fitting) == 1 else None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
