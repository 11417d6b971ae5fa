"""Finds a grid or a scenario by its built-in name or its path."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.grid.case import Case, Load, Unit
from swingwatch.formats.grid.coordinates import with_coordinates
from swingwatch.formats.grid.tables import read_grid_tables
from swingwatch.formats.scenario_file import read_scenario_file
from swingwatch.grid.model import Grid
from swingwatch.grid.operation import check_relay
from swingwatch.grid.relays import Relay
from swingwatch.grid.scenario import Scenario

log = logging.getLogger(__name__)

_CASES = Path(__file__).resolve().parents[1] / "cases"
# By path, since a user's own module named `configs` may shadow ours.
_SCENARIOS = _CASES.parents[1] / "configs" / "scenarios"
_TYPICAL_MACHINES = {"ieee14", "ieee30", "ieee118"}


def case_names() -> list[str]:
    return sorted((table.parent.name for table in _CASES.glob("*/buses.csv")), key=_natural)


def scenario_names() -> list[str]:
    return sorted((path.stem for path in _SCENARIOS.glob("*.toml")), key=_natural)


def load_grid(case: str | Path, dynamics: str | Path | None = None, frequency_hz: float | None = None) -> Grid:
    """A built-in grid, a folder of tables, a grid file, or the grid of a scenario. Its warnings are logged.

    `dynamics` is a DYR or DYD file, or a machines.csv. A `Path` is never taken for a built-in name.
    `frequency_hz` is the nominal frequency, for a file that does not state it.
    """
    is_scenario = str(case).casefold().endswith(".toml") or (case in scenario_names() and case not in case_names())
    if is_scenario:
        return load_scenario(case, dynamics, frequency_hz).grid
    return _grid(case, Path(), None if dynamics is None else Path(dynamics), frequency_hz)


def scenario_path(scenario: str | Path) -> Path:
    if scenario in scenario_names():
        return _SCENARIOS / f"{scenario}.toml"
    if not os.path.exists(scenario):
        raise InputError(f"{scenario}: no such file, and the built-in scenarios are {', '.join(scenario_names())}")
    return Path(scenario)


def load_scenario(
    scenario: str | Path, dynamics: str | Path | None = None, frequency_hz: float | None = None
) -> Scenario:
    """A built-in scenario or a TOML file. `dynamics` and `frequency_hz` take the place of the file's own."""
    path = scenario_path(scenario)
    if _is_capture(path):
        from swingwatch.loading.captures import captured_scenario

        return captured_scenario(path, dynamics)
    try:
        file = read_scenario_file(path)
    except InputError as error:
        if path.suffix.casefold() == ".toml":
            raise
        raise InputError(f'{error}. A scenario is a TOML file that names its grid, as in case = "grid.raw"') from None
    if dynamics is None and file.dynamics:
        dynamics = _beside(path.parent, file.dynamics)
    try:
        hertz = file.frequency_hz if frequency_hz is None else frequency_hz
        grid = _grid(file.case, path.parent, None if dynamics is None else Path(dynamics), hertz)
        _check_schemes(grid, file.schemes)
        grid = with_coordinates(grid, _beside(path.parent, file.coordinates)) if file.coordinates else grid
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    name = file.name or (path.resolve().parent.name if path.stem == "scenario" else path.stem)[:200]
    try:
        chosen = {"loads": file.loads or grid.loads, "relays": grid.relays + file.schemes}
        chosen |= file.model_dump(include={"speed_in_torque"}, exclude_unset=True)
        grid = Grid.model_validate(dict(grid) | chosen)
        return Scenario(
            name=name,
            grid=grid,
            duration=file.duration,
            events=file.events,
            malfunctions=file.malfunctions,
            routine=file.routine,
        )
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def _check_schemes(grid: Grid, schemes: tuple[Relay, ...]) -> None:
    for number, scheme in enumerate(schemes, 1):
        try:
            check_relay(grid, scheme)
        except InputError as error:
            raise InputError(f"schemes[{number}] ({scheme.name}): {error}") from None


def _grid(case: str | Path, folder: Path, dynamics: Path | None, frequency_hz: float | None) -> Grid:
    if frequency_hz is not None and not 10 <= frequency_hz <= 400:
        raise InputError(f"frequency_hz must be from 10 to 400, but is {frequency_hz:g}")
    built_in = case in case_names()
    path = _CASES / case if built_in else _beside(folder, str(case))
    if not os.path.exists(path):
        raise InputError(f"case {path}: no such file or folder, and the built-in grids are {', '.join(case_names())}")
    if _is_capture(path):
        from swingwatch.loading.captures import captured_grid

        return captured_grid(path, dynamics)
    if dynamics is None and os.path.isfile(path / "dynamics.dyr"):
        dynamics = path / "dynamics.dyr"
    if built_in and dynamics is None:
        given = {"typical_machines": case in _TYPICAL_MACHINES, "frequency_hz": float(frequency_hz or 60)}
        return read_grid_tables(path).model_copy(update=given)
    # SciPy and powerio take longer to import than a built-in grid takes to read.
    from swingwatch.formats.dynamics.dyd import is_dyd, with_dyd_machines
    from swingwatch.loading.assembly import assemble
    from swingwatch.loading.sizes import checked_sizes

    read = _case(path, typical=case in _TYPICAL_MACHINES)
    if frequency_hz or built_in:
        read = replace(read, frequency_hz=frequency_hz or read.frequency_hz, frequency_source="stated")
    read = with_dyd_machines(read, dynamics) if dynamics and is_dyd(dynamics) else read
    grid = checked_sizes(assemble(read, dynamics, path), read)
    for warning in grid.warnings:
        log.warning("%s: %s", grid.name, warning)
    return grid


def _is_capture(path: Path) -> bool:
    return path.name.casefold().endswith((".jsonl", ".jsonl.gz"))


def _case(path: Path, typical: bool) -> Case:
    names = {file.name.casefold() for file in path.iterdir()} if path.is_dir() else set()
    # A CGMES model, or PyPSA's tables, may be a folder too.
    if not path.is_dir() or "generators.csv" in names or any(name.endswith(".xml") for name in names):
        from swingwatch.formats.grid.file import read_grid_file

        return read_grid_file(path)
    grid = read_grid_tables(path)
    units = [
        Unit(machine, typical, source_impedance=complex(machine.ra, machine.xd_prime)) for machine in grid.machines
    ]
    case = Case(grid.name, grid.frequency_hz, list(grid.buses), list(grid.branches), units, list(grid.warnings))
    loads = [Load(bus.bus, "1", power) for bus in grid.buses if (power := complex(bus.load_mw, bus.load_mvar))]
    return replace(case, loads=loads, impedance_loads=True, frequency_source="assumed")


def _beside(folder: Path, name: str) -> Path:
    """A scenario written on Windows may have backslashes in its paths."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))


def _natural(name: str) -> tuple[str, int, str]:
    """`ieee9` comes before `ieee14`."""
    family = name.split("-")[0]
    return family.rstrip("0123456789"), len(family), name
