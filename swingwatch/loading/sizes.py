"""Machines that are far too small for what the power flow has them put out."""

from swingwatch.formats.grid.case import Case
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.powerflow import solve_power_flow

LARGEST_DROP = 1.0
"""pu across x′d. A machine at its rating has about 0.3."""
_LOADING = 0.85


def checked_sizes(grid: Grid, case: Case) -> Grid:
    """Typical data grow to fit the output, as a slack's must when the case stores none. Its own data are warned of."""
    typical = {(unit.machine.name, unit.machine.h, unit.machine.xd_prime) for unit in case.units if unit.typical}
    machines, small = list(grid.machines), []
    for place, output in enumerate(abs(solve_power_flow(grid).machine_power).tolist()):
        machine = machines[place]
        if not machine.h or (drop := output * machine.xd_prime) <= LARGEST_DROP:
            continue
        if (machine.name, machine.h, machine.xd_prime) in typical:
            growth = drop / 0.25 / _LOADING
            sizes = {"h": machine.h * growth, "d": machine.d * growth, "xd_prime": machine.xd_prime / growth}
            machines[place] = machine.model_copy(update=sizes)
        else:
            small.append(
                f"{machine.name} ({output * BASE_MVA:,.0f} MVA from {machine.mva_base:g}, {drop:.1f} pu across x′d)"
            )
    listed = ", ".join(small[:5]) + (f" and {len(small) - 5} more" if len(small) > 5 else "")
    warnings = [f"far too small for their output, so check their MVA base and reactance: {listed}"] * bool(small)
    return grid.model_copy(update={"machines": tuple(machines), "warnings": (*grid.warnings, *warnings)})
