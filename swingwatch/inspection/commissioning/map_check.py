"""Checks a channel map against a quiet recording, and reports as JSON-ready data and as text."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import Channel, PhasorChannel
from swingwatch.formats.phasors.wiring import GridIndex
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.names import Names, listed, printable
from swingwatch.inspection.commissioning.metering import Meter, read_meters
from swingwatch.inspection.commissioning.observability import POORLY_SEEN, machine_uncertainties
from swingwatch.inspection.commissioning.residuals import Residual, find_residuals
from swingwatch.inspection.commissioning.solved_case import SolvedCase
from swingwatch.inspection.wording import table_lines
from swingwatch.messages.feed import Frame

QUIET = 0.03
"""pu. In a quiet recording, nine voltages in ten stay within a range of this."""

_USUAL_FACTORS = {"√3: the voltage is to neutral, or from line to line": math.sqrt(3), "1,000: check the `unit`": 1000}
_SOUND = ("good", "unchecked")


def check_map(frames: Iterable[Frame], grid: Grid, channels: Sequence[Channel]) -> dict[str, Any]:
    """`frames` have been read through `channels`, which here only give the channels' names."""
    case, names = SolvedCase(grid), Names(grid)
    meters = read_meters(frames, case)
    voltages = [meter for meter in meters if meter.outlet is None and cmath.isfinite(meter.reading)]
    if not any(meter.reading for meter in voltages):
        raise InputError("has no usable voltage at any bus of the grid")
    residuals, sources = find_residuals(meters, case), _source_names(grid, channels)

    def name(meter: Meter) -> str:
        return sources.get(meter.measures.casefold(), meter.measures)

    degrees, sites = machine_uncertainties([each.meter for each in residuals if each.finding in _SOUND], case)
    poor = [k for k in (-degrees).argsort().tolist() if degrees[k] > POORLY_SEEN]
    moving = sum(meter.unsteadiness > QUIET * abs(meter.reading) for meter in voltages) > 0.1 * len(voltages)
    return {
        "channels": [
            {
                "name": name(each.meter),
                "measures": each.meter.measures,
                "finding": each.finding,
                "advice": _advice(each, name(each.partner) if each.partner else ""),
                "swapped_with": name(each.partner) if each.partner else None,
                "reading_pu": _number(abs(each.meter.reading)),
                "expected_pu": _number(abs(each.expected)),
                "residual_pu": _number(abs(each.meter.reading - each.expected)),
                "deviations": _number(each.deviations),
            }
            for each in residuals
        ],
        "poorly_seen": [
            {
                "machine": grid.machines[k].name,
                "name": names.machine(grid.machines[k].name),
                "mw": round(BASE_MVA * case.machine_power[k].real),
                "degrees": round(float(degrees[k]), 1),
            }
            for k in poor
        ],
        "next_pmu": [
            {
                "bus": grid.buses[site.bus].bus,
                "name": names.bus(grid.buses[site.bus].bus),
                "then_well_seen": [grid.machines[k].name for k in poor if site.degrees[k] <= POORLY_SEEN],
                "helps": [grid.machines[k].name for k in poor if site.degrees[k] < 0.7 * degrees[k]],
            }
            for site in sites
            if poor
        ],
        "warnings": ["the voltages move by more than 3%, so this recording is not quiet, and the findings are in doubt"]
        * moving,
    }


def check_in_words(report: dict[str, Any]) -> str:
    return "\n".join(printable(line) if not line.isprintable() else line.rstrip() for line in _lines(report))


def _lines(report: dict[str, Any]) -> Iterator[str]:
    channels = sorted(report["channels"], key=lambda channel: -(channel["deviations"] or 0))
    counts = Counter(channel["finding"] for channel in channels)
    faulty = [channel for channel in channels if channel["finding"] not in _SOUND]
    yield (
        f"Of {len(channels)} channels, {counts['good']} agree with the others, {len(faulty)} need attention, "
        f"and {counts['unchecked']} have too few neighbours to be checked."
    )
    yield from (f"Warning: {warning}." for warning in report["warnings"])
    if faulty:
        yield from ("", *(f"{channel['name']} ({channel['measures']}) {channel['advice']}." for channel in faulty))
    shown = ("name", "measures", "finding", "reading_pu", "expected_pu", "residual_pu", "deviations")
    rows = [{key: "-" if channel[key] is None else channel[key] for key in shown} for channel in channels]
    yield from table_lines(rows, most=len(rows))
    if not report["poorly_seen"]:
        yield from ("", f"One frame fixes every machine's internal voltage within {POORLY_SEEN:g}°.")
        return
    yield from ("", f"These machines are poorly seen. One frame leaves them uncertain by more than {POORLY_SEEN:g}°:")
    yield from table_lines(report["poorly_seen"])
    yield from ("", "One more PMU, with the currents of all its branches, would help most at one of these buses:", "")
    for site in report["next_pmu"]:
        place = site["name"] if site["name"] == f"bus {site['bus']}" else f"bus {site['bus']}, {site['name']}"
        yield f"{place}: it improves {listed(site['helps'], 6) or 'several machines a little'}"


def _advice(residual: Residual, partner: str) -> str:
    reading, expected = residual.meter.reading, residual.expected
    match residual.finding:
        case "swapped":
            return f"is swapped with {partner}; exchange their places in the map"
        case "reversed" if residual.meter.outlet:
            return "is reversed; change its `reversed` in the map"
        case "reversed":
            return "is reversed; check the polarity of its voltage transformer"
        case "scaled":
            factor = abs(reading / expected)
            usual = (
                text for text, size in _USUAL_FACTORS.items() if abs(abs(math.log(factor)) - math.log(size)) < 0.05
            )
            cause = next((f"a factor of {text}" for text in usual), "check its transformer's ratio")
            return f"is wrongly scaled, and reads {factor:.3g} times what is expected ({cause})"
        case "turned":
            return (
                f"has its angle off by {math.degrees(cmath.phase(reading / expected)):.0f}°; check its phase and clock"
            )
        case "dead":
            return "reads nothing; it may be out of service, though the grid has it in service"
        case "silent":
            return "has no usable reading"
        case "misfit":
            return "does not fit; it may belong elsewhere, or the grid's files may be wrong nearby"
    return ""


def _source_names(grid: Grid, channels: Sequence[Channel]) -> dict[str, str]:
    """By what each measures."""
    index, names = GridIndex(grid), {}
    for channel in (channel for channel in channels if isinstance(channel, PhasorChannel)):
        if channel.toward is not None:
            measures = f"branch {index.branch_name(channel)}"
        else:
            measures = f"machine {channel.bus}:{channel.machine}" if channel.machine else f"bus {channel.bus}"
        names[measures.casefold()] = (channel.phasor or channel.magnitude)[0]
    return names


def _number(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None
