"""The operating point, by Newton's method on the sparse polar equations. Reactive limits are not enforced."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.errors import InputError
from swingwatch.grid.admittance import Wiring, find_islands
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.numerics.elimination import superlu

Sparse: TypeAlias = "sparse.csc_array[np.complex128]"

MOST_ITERATIONS = 40
LONGEST_STEP = 0.5
"""Radians or per unit. A full Newton step from a poor start can land on a low-voltage solution."""
DOUBTFUL, COLLAPSED = 0.85, 0.5
"""Per unit. With a bus below the first, a solution is sought again from a fresh start. Below the second it is none."""


@dataclass(frozen=True, eq=False)
class PowerFlow:
    voltages: Phasors
    """By bus; 0 where no machine reaches it."""
    machine_power: Phasors
    """P + jQ at each machine's terminal, in per unit."""
    angles: Reals
    """The voltages' angles, unwrapped along the branches."""


def solve_power_flow(grid: Grid) -> PowerFlow:
    """A slack or pv bus with no machine is a load bus. An island with no slack is balanced by its largest machine."""
    wiring, place = Wiring.of(grid), grid.bus_positions()
    at = np.array([place[machine.bus] for machine in grid.machines])
    rating = np.array([machine.mva_base for machine in grid.machines])
    island = find_islands(wiring.ends.tolist(), wiring.in_service, at, len(place))
    slack, held = _bus_roles(grid, island, at, rating)

    stored = np.array([complex(machine.p_mw, machine.q_mvar) for machine in grid.machines]) / BASE_MVA
    wanted = np.array([complex(b.injection_mw - b.load_mw, b.injection_mvar - b.load_mvar) for b in grid.buses])
    wanted /= BASE_MVA
    np.add.at(wanted, at, stored)
    magnitude = np.array([bus.vm for bus in grid.buses], dtype=float)
    for machine in reversed(grid.machines):
        if held[place[machine.bus]]:
            magnitude[place[machine.bus]] = machine.v_set
    angle = np.radians([bus.va for bus in grid.buses])

    ybus, live = wiring.matrix(wiring.in_service), island >= 0
    turning, floating = np.flatnonzero(live & ~slack), np.flatnonzero(live & ~held)
    # Stored voltages may be missing or stale, and then lead to no solution or to a collapsed one.
    solutions, errors = [], []
    for fresh in (False, True):
        size = np.where(held | (not fresh), magnitude, 1.0)
        phase = _linear_angles(wiring, wanted.real, angle, turning) if fresh else angle.copy()
        try:
            surplus = _newton(grid, ybus, wanted, size, phase, turning, floating)
        except InputError as error:
            errors.append(error)
            continue
        solutions.append((size[floating].min(initial=1.0), size, phase, surplus))
        if solutions[-1][0] > DOUBTFUL:
            break
    if not solutions:
        raise errors[0]
    lowest, magnitude, angle, surplus = max(solutions, key=lambda solution: round(solution[0], 6))
    if lowest < COLLAPSED:
        raise InputError(
            f"{grid.name}: the power flow has only a collapsed solution, with {lowest:.2f} pu at bus "
            f"{grid.buses[floating[magnitude[floating].argmin()]].bus}. Check the loads, taps and impedances near it"
        )
    _unwrap(angle, wiring, np.flatnonzero(slack))
    shares = rating / np.bincount(at, rating)[at]
    return PowerFlow(live * magnitude * np.exp(1j * angle), stored + shares * surplus[at], np.where(live, angle, 0.0))


def power_derivatives(ybus: Sparse, v: Phasors) -> tuple[Sparse, Sparse]:
    """How the injections S = v·conj(Y·v) change with the voltages' angles, and with their magnitudes."""
    places, by_angle, by_magnitude = _derivative_entries(ybus, v)
    return sparse.csc_array((by_angle, places), ybus.shape), sparse.csc_array((by_magnitude, places), ybus.shape)


def _derivative_entries(ybus: Sparse, v: Phasors) -> tuple[tuple[Indices, Indices], Phasors, Phasors]:
    """Rows and columns, and the two sets of values. Those at one place add up."""
    buses = np.arange(len(v))
    rows, columns = ybus.indices, np.repeat(buses, np.diff(ybus.indptr))
    places = np.concatenate([rows, buses]), np.concatenate([columns, buses])
    flows, injections = v[rows] * np.conj(ybus.data * v[columns]), v * np.asarray(ybus @ v).conj()
    by_magnitude = np.concatenate([flows, injections]) / np.where(v == 0, 1, np.abs(v))[places[1]]
    return places, 1j * np.concatenate([-flows, injections]), by_magnitude


def _jacobian(ybus: Sparse, v: Phasors, unknowns: Indices) -> "sparse.csc_array[np.float64]":
    """Of [P; Q] by [angles; magnitudes], with the rows and the columns of the `unknowns` alone."""
    (rows, columns), by_angle, by_magnitude = _derivative_entries(ybus, v)
    number = np.full((2, len(v)), -1)
    number.ravel()[unknowns] = np.arange(len(unknowns))
    rows, columns = number[:, rows][[0, 0, 1, 1]].ravel(), number[:, columns][[0, 1, 0, 1]].ravel()
    values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
    kept = (rows >= 0) & (columns >= 0)
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), (len(unknowns), len(unknowns)))


def _bus_roles(grid: Grid, island: Indices, at: Indices, rating: Reals) -> tuple[Flags, Flags]:
    """The buses whose angle is given, and those whose magnitude is."""
    kinds = np.array([bus.kind for bus in grid.buses])
    has_machine = np.bincount(at, minlength=len(kinds)) > 0
    slack = has_machine & (kinds == "slack")
    for label in set(island[at]) - set(island[slack]):
        slack[at[np.argmax(rating * (island[at] == label))]] = True
    return slack, slack | (has_machine & (kinds == "pv"))


def _linear_angles(wiring: Wiring, power: Reals, stored: Reals, turning: Indices) -> Reals:
    """The DC power flow, which carries the transformers' phase shifts across the grid. Slack buses keep `stored`."""
    ends, weight = wiring.ends[wiring.in_service], abs(wiring.stamps[wiring.in_service, 0, 1])
    shift = np.radians([branch.shift_deg for branch in wiring.branches])[wiring.in_service]
    places = np.repeat(np.arange(len(ends)), 2), ends.ravel()
    incidence = sparse.csc_array((np.tile([1.0, -1.0], len(ends)), places), (len(ends), len(stored)))
    angle = stored.copy()
    angle[turning] = 0
    free, weighted = incidence[:, turning], sparse.diags_array(weight)
    wanted = power[turning] - free.T @ (weight * (incidence @ angle - shift))
    with suppress(RuntimeError):
        angle[turning] = superlu((free.T @ weighted @ free).tocsc()).solve(wanted) if len(turning) else 0
    return angle


def _newton(
    grid: Grid, ybus: Sparse, wanted: Phasors, magnitude: Reals, angle: Reals, turning: Indices, floating: Indices
) -> Phasors:
    """Solves for `angle[turning]` and `magnitude[floating]` in place. Returns what each bus injects beyond `wanted`."""
    tolerance = 1e-11 + 1e-14 * np.abs(ybus.data).max(initial=0)
    unknowns = np.concatenate([turning, len(angle) + floating])
    closest = (np.inf, 0)
    for _ in range(MOST_ITERATIONS):
        v = magnitude * np.exp(1j * angle)
        surplus: Phasors = v * np.conj(ybus @ v) - wanted
        mismatch = np.concatenate([surplus.real, surplus.imag])[unknowns]
        if np.abs(mismatch).max(initial=0) < tolerance:
            return surplus
        worst = np.argmax(np.abs(mismatch))
        closest = min(closest, (abs(mismatch[worst]), unknowns[worst] % len(angle)))
        try:
            step = superlu(_jacobian(ybus, v, unknowns)).solve(-mismatch)
        except RuntimeError:
            break
        if not np.isfinite(step).all():
            break
        step *= LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)
        angle[turning] += step[: len(turning)]
        magnitude[floating] = np.maximum(magnitude[floating] + step[len(turning) :], 0.05)
    raise InputError(
        f"{grid.name}: the power flow does not converge; at best bus {grid.buses[closest[1]].bus} is out of balance by "
        f"{closest[0] * BASE_MVA:.4g} MVA. Check the loads, the generation and the impedances near it"
    )


def _unwrap(angle: Reals, wiring: Wiring, roots: Indices) -> None:
    """Files store angles within ±180°, which would count as a spread of 360° between neighbours."""
    ends = wiring.ends[wiring.in_service]
    if np.abs(angle[ends[:, 0]] - angle[ends[:, 1]]).max(initial=0) < np.pi:
        return
    for root in roots:
        order, parent = breadth_first_order(wiring.graph(wiring.in_service), int(root), directed=False)
        for bus in order[1:]:
            angle[bus] -= 2 * np.pi * np.round((angle[bus] - angle[parent[bus]]) / (2 * np.pi))
