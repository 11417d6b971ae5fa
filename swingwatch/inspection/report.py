"""Tells what kind of file it is, and reports on it as JSON-ready data."""

import cmath
import math
import os
from collections import Counter
from itertools import compress, islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from swingwatch.dynamics.coverage import coverage
from swingwatch.errors import InputError, describe
from swingwatch.formats.dynamics.dyd import is_dyd, read_dyd
from swingwatch.formats.dynamics.dyr import read_dyr
from swingwatch.formats.grid.file import GRID_SUFFIXES
from swingwatch.formats.phasors.channels import Channel, PhasorChannel, load_channels
from swingwatch.formats.phasors.joined_table import pmu_files
from swingwatch.formats.phasors.map_files import map_as_toml
from swingwatch.formats.phasors.recording import is_recording
from swingwatch.formats.phasors.split_table import paired_files
from swingwatch.formats.phasors.stream import is_capture
from swingwatch.formats.text import Progress, plain_suffix, read_toml
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.powerflow import solve_power_flow
from swingwatch.inspection.proposal import propose_map
from swingwatch.inspection.survey import Survey, survey_capture, survey_recording, survey_table
from swingwatch.inspection.unmodelled import conventions, interpret
from swingwatch.loading.lookup import case_names, load_grid, load_scenario, scenario_names

Report = dict[str, Any]

_GRID_TABLES = {"buses.csv", "branches.csv", "machines.csv"}


def inspect_file(
    name: str,
    dynamics: Path | None = None,
    grid: Grid | None = None,
    channels: tuple[Channel, ...] = (),
    progress: Progress | None = None,
) -> Report:
    """`grid` and `channels` help to read a recording and to propose its map."""
    path = Path(name)
    suffix = plain_suffix(path)
    if name in case_names() or (os.path.isdir(path) and not _holds_phasors(path)):
        return _grid_report(load_grid(name, dynamics), dynamics or name)
    if name in scenario_names() or (suffix == ".toml" and "case" in read_toml(path)):
        scenario = load_scenario(name, dynamics)
        events = [f"{event.t:.3f} s: {event}" for event in scenario.events]
        mapped = _map_report(path) if suffix == ".toml" else {}
        return (
            _grid_report(scenario.grid, name)
            | mapped
            | {"kind": "scenario", "duration": scenario.duration, "events": events}
        )
    if is_recording(path):
        return survey_recording(path, progress).report()
    if suffix in GRID_SUFFIXES:
        return _grid_report(load_grid(path, dynamics), dynamics or name)
    if dynamics or path.name.casefold() in _GRID_TABLES:
        raise InputError(f"{path}: is no whole grid; inspect the case or its folder, with any --dynamics")
    if suffix == ".toml":
        return {"kind": "channel map", **_map_report(path), "warnings": []}
    if suffix in (".dyr", ".dyd"):
        return _dynamics_report(path)
    survey = survey_capture(path, progress) if is_capture(path) else survey_table(path, channels, progress, grid)
    return phasor_report(survey, grid, channels)


def phasor_report(survey: Survey, grid: Grid | None, channels: tuple[Channel, ...] = ()) -> Report:
    """With no grid and no map of the phasors, it also says what `replay` would take each channel for."""
    entries = propose_map(survey, grid)
    report: Report = survey.report() | {"channel_map": map_as_toml(entries)}
    report["proposed"] = [entry.as_json() for entry in entries]
    if grid or any(isinstance(channel, PhasorChannel) for channel in channels):
        return report
    report["frequency_hz"] = conventions(channels).frequency_hz or survey.frequency()
    try:
        reading = interpret(survey, channels)
    except InputError as question:
        report["warnings"].append(str(question))
    except ValidationError as error:
        report["warnings"].append(f"its channels make no grid: {describe(error)}")
    else:
        for channel in report["channels"]:
            name = channel["name"]
            channel["taken_as"] = reading.taken_as.get(name) or f"left out: {reading.left_out.get(name)}"
        report["warnings"] += reading.notes
    return report


def _holds_phasors(folder: Path) -> bool:
    """A folder with any of a grid's tables is a grid."""
    names = {file.name.casefold().removesuffix(".gz") for file in pmu_files(folder)}
    return bool(paired_files(folder) or (names and names.isdisjoint(_GRID_TABLES)))


def _grid_report(grid: Grid, source: str | Path) -> Report:
    from swingwatch.dynamics.build import build_system

    try:
        system = build_system(grid.fed_at(grid.frequency_hz))
        _ = system.network().driven  # Factorised only now, and so found singular.
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{grid.name}: ')}") from None
    flow, modelled = solve_power_flow(grid), coverage(grid)
    buses = [
        {"bus": bus.bus, "name": bus.name, "base_kv": bus.base_kv, "vm": abs(v), "va": math.degrees(cmath.phase(v))}
        for bus, v in zip(grid.buses, flow.voltages.tolist(), strict=True)
    ]
    units = [
        {"machine": machine.name, "p_mw": power.real, "q_mvar": power.imag}
        | machine.model_dump(include={"h", "d", "xd_prime"})
        | {"models": [model.name for model in machine.models]}
        for machine, power in zip(grid.machines, (flow.machine_power * BASE_MVA).tolist(), strict=True)
    ]
    typical = ["the machines' inertia, damping and reactance are typical values, not the grid's own"]
    unstated = [
        "the file does not state the frequency. A monitor takes it from its feed; for a study, give `frequency_hz` in "
        "a scenario, or --frequency"
    ] * (grid.frequency_source == "missing")
    at_rest = compress(grid.relays, system.protection.picked_up_at_rest) if system.protection else ()
    picked_up = [f"the conditions of {relay.name} already hold at the operating point" for relay in islice(at_rest, 10)]
    return {
        "kind": "grid",
        "name": grid.name,
        "frequency_hz": grid.frequency_hz,
        "load_mw": sum(bus.load_mw for bus in grid.buses),
        "buses": buses,
        "branches": [branch.name for branch in grid.branches if branch.in_service],
        "open_branches": [branch.name for branch in grid.branches if not branch.in_service],
        "machines": [machine.name for machine in grid.machines],
        "machine_data": units,
        "inverters": [plant.name for plant in grid.inverters],
        "modelled_share": modelled.share,
        "not_modelled": [{"model": name, "mw": mw} for name, mw in modelled.missing.items()],
        "motors": len(system.circuit.motors.bus),
        "relays": len(grid.relays),
        "relays_not_simulated": [{"model": name, "records": count} for name, count in grid.relays_left_out],
        "typical_machines": grid.typical_machines,
        "warnings": [*unstated, *(grid.warnings or (typical if grid.typical_machines else [])), *picked_up],
    }


def _dynamics_report(path: Path) -> Report:
    records, foreign = read_dyd(path) if is_dyd(path) else read_dyr(path)
    if not records:
        raise InputError(f"{path}: holds no record such as `1 'GENCLS' 1 3.0 0.0 /`")
    models = dict(Counter(record.model for record in records).most_common())
    return {"kind": "dynamics", "models": models, "warnings": [f"line {n} is no model's record" for n in foreign[:20]]}


def _map_report(path: Path) -> Report:
    return {"mapped": [channel.model_dump(exclude_unset=True) for channel in load_channels(path)]}
