"""Changes of the units' outputs: how far each may go, and what each does to a flow."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from swingwatch.arrays import Flags, Reals
from swingwatch.dynamics.system import System
from swingwatch.grid.model import BASE_MVA, Grid, Machine
from swingwatch.messages.screening import Shift
from swingwatch.numerics.elimination import superlu

UNRATED_ROOM = 0.1
"""The share of its output that a unit of unknown size is taken to have in hand, when a remedy is advised."""
STUDY_ROOM = 1.0
"""The same in a transfer or a what-if, where a guess at its size must not hide the limit that the network sets."""
TURBINE_LIMITS = {"TGOV1": 2, "GAST": 6, "IEEEG1": 8, "WSIEG1": 8, "IEESGO": 9}
"""Where a governor's record has the most power, on the machine's base."""
TURBINE_SHARE = 0.99
"""The rest is lost in the stator."""
GROUNDING = 1e-7
"""Per unit at each bus. It stands in for a reference bus in every island, and changes no factor that matters."""

Shifts: TypeAlias = tuple[Shift, ...]


def output_limits(machine: Machine, output: float, unrated_room: float) -> tuple[float, float]:
    """In MW. Many files give a unit of any size the system's base as its rating, which is then no limit."""
    least, most = machine.p_min_mw or 0, machine.p_max_mw
    if most is None:
        rated = machine.mva_base >= output and machine.mva_base != BASE_MVA
        most = 0 if output <= 0 else machine.mva_base if rated else max(machine.mva_base, output * (1 + unrated_room))
    for model in machine.models:
        if (place := TURBINE_LIMITS.get(model.name.upper())) and machine.h and place < len(model.values):
            most = min(most, TURBINE_SHARE * float(model.values[place]) * machine.mva_base)
    return min(max(least, 0), output), max(most, output)


def room(system: System, unrated_room: float = UNRATED_ROOM) -> tuple[Reals, Reals]:
    """By machine, the whole MW by which it can be lowered, and those by which it can be raised.

    An infinite bus with no stated limits can take or give as much as the other machines generate.
    """
    machines, outputs = system.grid.machines, system.flow.machine_power.real * BASE_MVA
    least, most = np.array([output_limits(*unit, unrated_room) for unit in zip(machines, outputs, strict=True)]).T
    down, up = outputs - least, most - outputs
    for k, machine in enumerate(machines):
        if not machine.h:
            down[k] = down[k] if machine.p_min_mw is not None else np.abs(outputs).sum()
            up[k] = up[k] if machine.p_max_mw is not None else np.abs(outputs).sum()
    return np.floor(down + 1e-6), np.floor(up + 1e-6)


def redispatched(grid: Grid, shifts: Iterable[Shift]) -> Grid:
    added = {shift.machine: shift.mw for shift in total(shifts)}
    machines = (m.model_copy(update={"p_mw": m.p_mw + added[m.name]}) if m.name in added else m for m in grid.machines)
    return grid.model_copy(update={"machines": tuple(machines)})


def total(shifts: Iterable[Shift]) -> Shifts:
    """One entry for each machine that moves."""
    sums: dict[str, float] = defaultdict(float)
    for shift in shifts:
        sums[shift.machine] += shift.mw
    return tuple(Shift(machine=machine, mw=round(mw, 6)) for machine, mw in sums.items() if round(mw, 6))


def in_proportion(weights: Reals, mw: float, step: float = 1) -> Reals:
    """Shares of `mw` in multiples of `step`, which add up to it."""
    return np.asarray(np.diff(np.round(np.cumsum(weights) * mw / weights.sum() / step), prepend=0) * step)


def shift_factors(system: System, conducting: Flags, signs: Reals) -> Reals:
    """By machine, the MW that one more MW of its output adds to Σ sign·flow over the branches, in a DC power flow.

    Only differences between machines of one island have a meaning.
    """
    wiring, size = system.circuit.wiring, len(system.grid.buses)
    weight = conducting / np.array([branch.x or branch.r for branch in wiring.branches])
    places = np.repeat(np.arange(len(weight)), 2), wiring.ends.ravel()
    incidence = sparse.csc_array((np.tile([1.0, -1.0], len(weight)), places), (len(weight), size))
    matrix = incidence.T @ sparse.diags_array(weight) @ incidence + GROUNDING * sparse.eye_array(size)
    by_bus = superlu(matrix.tocsc()).solve(incidence.T @ (weight * signs))
    return np.asarray(by_bus[system.circuit.sources.bus[: len(system.grid.machines)]])


def end_flows(system: System) -> Reals:
    """[branch, 2]: the MW into each branch at its from end and at its to end, at rest."""
    voltages = system.flow.voltages[system.circuit.wiring.ends]
    currents = np.einsum("bij,bj->bi", system.network().stamps, voltages)
    return np.asarray((voltages * currents.conj()).real * BASE_MVA)
