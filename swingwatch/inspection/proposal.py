"""A first channel map for a recording. What is doubtful is marked, and what cannot be known is left for the user."""

from swingwatch.formats.phasors.c37118.translator import plain_breakers
from swingwatch.formats.phasors.channels import Conventions
from swingwatch.formats.phasors.map_files import MapEntry
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.inspection.survey import Survey
from swingwatch.inspection.terminals import Measurand, sort_signals
from swingwatch.inspection.units import scale_voltages
from swingwatch.inspection.unmodelled import stated_bus


def propose_map(survey: Survey, grid: Grid | None) -> list[MapEntry]:
    """With no grid, only the names that state a bus are placed."""
    signals = {(s.station, str(s.site or s.keys)): s for s in reversed(survey.signals.values()) if s.keys}
    found = sort_signals(reversed(signals.values()))
    scales = scale_voltages(found, Conventions(), survey.powers)
    placements, names = {}, Names(grid)
    bases = {bus.bus: bus.base_kv for bus in grid.buses} if grid else {}
    if grid and not grid.unmodelled:
        from swingwatch.inspection.commissioning.placement import place_channels

        placements = place_channels(found, grid)
    entries, dead = [], set(found.dead)
    for each in (*found.voltages, *found.dead, *found.currents):
        first = each.first
        keys: dict[str, object] = {"unit": scales[each].unit if each in scales else first.unit or "A"}
        if each in dead:
            keys, doubt = {}, "it is dead, or has no reading"
        elif first.site and each.is_current:
            in_amperes = first.station and (bases.get(first.site["bus"]) or not grid)
            keys, doubt = {**first.site, "unit": "A" if in_amperes else "pu"}, ""
        elif each in placements and (placements[each].keys or not first.site):
            keys, doubt = keys | placements[each].keys, placements[each].doubt
        elif not each.is_current and (number := stated_bus(each)) is not None:
            keys, doubt = keys | {"bus": number}, "its reading does not fit this bus" * bool(grid)
        else:
            doubt = "give --case, and it is looked for in the grid"
        keys |= _source_keys(each)
        entries.append(MapEntry(keys, doubt, _note(each, keys, names), each.is_current or each in dead))
    for station in survey.facts.get("stations", ()):
        breakers = plain_breakers(station["name"], station["digitals"])
        entries += (MapEntry(breaker.model_dump(exclude_unset=True)) for breaker in breakers)
    return entries


def _source_keys(measurand: Measurand) -> dict[str, object]:
    keys: dict[str, object] = {
        kind: names if len(names) > 1 else names[0] for kind, names in measurand.naming().items()
    }
    return keys | ({"angle_unit": "radians"} if measurand.first.in_radians else {})


def _note(measurand: Measurand, keys: dict[str, object], names: Names) -> str:
    places = [names.bus(bus) for bus in (keys.get("bus"), keys.get("toward")) if isinstance(bus, int)]
    return ", ".join(filter(None, [" to ".join(places), f"reads {measurand.size:.6g}"]))
