"""From a user's case and dynamics to a grid whose power flow is known to solve."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from swingwatch.arrays import Phasors
from swingwatch.dynamics.detailed.catalogue import needs_detail
from swingwatch.errors import InputError, describe
from swingwatch.formats.grid.case import Case
from swingwatch.grid.model import BASE_MVA, Grid, Inverter, Machine
from swingwatch.grid.powerflow import solve_power_flow
from swingwatch.loading.machines import Fitting
from swingwatch.loading.unexplained import unexplained_power

FAR_PU, FAR_DEGREES = 0.002, 0.2


def assemble(case: Case, dynamics: Path | None, source: Path) -> Grid:
    fitting = Fitting(case, dynamics)
    if not fitting.machines:
        raise InputError(f"{source}: has no synchronous machine in service")
    netted: dict[int, complex] = defaultdict(complex)
    for unit in (*fitting.netted, *fitting.inverters):
        netted[unit.machine.bus] += complex(unit.machine.p_mw, unit.machine.q_mvar)
    plants = [unit.machine for unit in fitting.inverters]
    # Typical machine data make a study an example at any frequency.
    own_data = any(unit.machine.h and not unit.typical for unit in fitting.machines)
    try:
        grid = Grid(
            name=case.name,
            frequency_hz=case.frequency_hz,
            frequency_source=case.frequency_source if own_data or case.frequency_source == "stated" else "assumed",
            buses=tuple(case.buses),
            branches=tuple(case.branches),
            machines=tuple(unit.machine for unit in fitting.machines),
            inverters=tuple(
                Inverter(**{key: getattr(plant, key) for key in Inverter.model_fields}) for plant in plants
            ),
            netted_mw=sum(max(unit.machine.p_mw, 0) for unit in fitting.netted),
            load_exponents=tuple(fitting.exponents.values()),
            motors=tuple(fitting.motors),
            relays=tuple(fitting.relays),
            relays_left_out=tuple((name[:32], count) for name, count in fitting.relays_left_out.most_common(100)),
            typical_machines=any(unit.typical for unit in fitting.machines),
        )
        # Absurd values overflow on their way to the power flow's own error.
        with np.errstate(all="ignore"):
            grid, warnings = _solved(_injecting(grid, netted), case, plants)
    except ValidationError as error:
        raise InputError(f"{source}: {describe(error)}") from None
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{case.name}: ')}") from None
    _check_records(grid, fitting, dynamics)
    summary = fitting.summary()
    return grid.model_copy(update={"warnings": (*case.warnings, *([summary] if summary else []), *warnings)})


def _solved(grid: Grid, case: Case, plants: list[Machine]) -> tuple[Grid, list[str]]:
    warnings = []
    has_solution = len({bus.va for bus in grid.buses}) > 1
    if case.unmodelled:
        missing = unexplained_power(grid, case.unmodelled_buses) if has_solution else None
        kinds = ", ".join(case.unmodelled)
        if missing is None:
            warnings.append(f"not modelled, and the stored voltages do not show their power: {kinds}")
        elif not missing:
            warnings.append(f"not modelled, and the stored voltages show no power of theirs: {kinds}")
        else:
            grid = _injecting(grid, missing)
            buses = ", ".join(map(str, list(missing)[:20]))
            warnings.append(f"held at the power that the stored voltages show, at buses {buses}: {kinds}")
    try:
        grid = _regulating(grid, plants)
        voltages = solve_power_flow(grid).voltages
    except InputError:
        if not case.dc_injections:
            raise
        grid = _injecting(grid, {bus: -power for bus, power in case.dc_injections.items()})
        grid = _regulating(grid, plants)
        voltages = solve_power_flow(grid).voltages
        warnings.append("the power flow has no solution with the DC lines as scheduled, so they are taken as blocked")
    if has_solution and (distance := _distance(grid, voltages)):
        warnings.append(f"the power flow is far from the stored voltages: {distance}")
    return grid, warnings


def _regulating(grid: Grid, plants: list[Machine]) -> Grid:
    """Gives each inverter plant the power that it has in a flow where it holds its voltage, as a machine would."""
    if not plants:
        return grid
    stored: dict[int, complex] = defaultdict(complex)
    for plant in plants:
        stored[plant.bus] -= complex(plant.p_mw, plant.q_mvar)
    bare = _injecting(grid, stored)
    flow = solve_power_flow(bare.model_copy(update={"machines": (*grid.machines, *plants)}))
    solved: dict[int, complex] = defaultdict(complex)
    inverters = []
    for inverter, power in zip(
        grid.inverters, (flow.machine_power[len(grid.machines) :] * BASE_MVA).tolist(), strict=True
    ):
        solved[inverter.bus] += power
        inverters.append(inverter.model_copy(update={"p_mw": power.real, "q_mvar": power.imag}))
    return _injecting(bare, solved).model_copy(update={"inverters": tuple(inverters)})


def _check_records(grid: Grid, fitting: Fitting, dynamics: Path | None) -> None:
    """Some records show that they are impossible only when their models start. Here their lines are still known."""
    if needs_detail(grid):
        from swingwatch.dynamics.detailed.system import build_detailed
        from swingwatch.dynamics.detailed.unit import RecordError

        try:
            build_detailed(grid)
        except RecordError as error:
            line = fitting.lines.get((error.unit, error.model))
            place = f"{dynamics}, line {line}" if line else str(dynamics)
            raise RecordError(error.unit, error.model, error.cause, place) from None


def _injecting(grid: Grid, powers: Mapping[int, complex]) -> Grid:
    buses = list(grid.buses)
    for place, bus in enumerate(buses):
        if power := powers.get(bus.bus):
            more = {"injection_mw": bus.injection_mw + power.real, "injection_mvar": bus.injection_mvar + power.imag}
            buses[place] = bus.model_copy(update=more)
    return grid.model_copy(update={"buses": tuple(buses)})


def _stored(grid: Grid) -> Phasors:
    return np.array([bus.vm * np.exp(1j * np.radians(bus.va)) for bus in grid.buses])


def _distance(grid: Grid, voltages: Phasors) -> str | None:
    stored, live = _stored(grid), voltages != 0
    size, turn = abs(abs(voltages) - abs(stored)) * live, abs(np.angle(voltages / stored, deg=True)) * live
    if size.max() <= FAR_PU and turn.max() <= FAR_DEGREES:
        return None
    return (
        f"{size.max():.4f} pu at bus {grid.buses[size.argmax()].bus} and {turn.max():.2f}° at bus "
        f"{grid.buses[turn.argmax()].bus}. {_edits(grid)}"
    )


def _edits(grid: Grid) -> str:
    """The usual cause is that loads or generation were changed after the case was solved."""
    missing = unexplained_power(grid, [bus.bus for bus in grid.buses])
    if not missing:
        return "The case may have been changed since it was solved"
    buses = ", ".join(str(bus) for bus in sorted(missing, key=lambda bus: -abs(missing[bus]))[:4])
    total = sum(missing.values())
    return (
        f"They would need {total.real:+,.0f} MW and {total.imag:+,.0f} Mvar beside what the file gives, most at buses "
        f"{buses}, so the case was probably changed after it was solved"
    )
