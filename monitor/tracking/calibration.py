"""Fit the dispatch, the load and the PMUs' errors to a quiet spell.

One reading cannot tell a PMU's fixed error from a change of dispatch. So each account of the readings is given a few
sizes, the most probable combination is chosen, and the operating point moves only as far as that account says.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from monitor.tracking.estimate import stacked
from monitor.tracking.plant import TRACE, Plant, fold
from monitor.tracking.quiet import Quiet
from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.errors import InputError
from swingwatch.grid.admittance import bus_admittance
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.powerflow import power_derivatives, solve_power_flow
from swingwatch.grid.topology import Topology

# Standard deviations on trial, as shares: each machine's and load's own change, the whole load's, a channel's error.
DISPATCH = (0.0, 0.01, 0.03, 0.1, 0.3)
LOAD_LEVEL = (0.0, 0.1)
CHANNEL = (0.0, 0.006)
# −2·ln of the odds against moving the dispatch or the load, where channel errors, which every PMU has, would do.
SURPRISE = 5.0
# A voltage set point moves this much less than a power.
SET_POINT = 0.2
# Beyond these the fit is not believed: a channel's error, and a machine's change as a share of its rating.
WORST_CHANNEL, WORST_DISPATCH = 0.04, 0.6


@dataclass(frozen=True, slots=True)
class Calibration:
    """A new plant, or the reason why none fits."""

    quiet: Quiet
    start: Grid
    plant: Plant | None
    trouble: str = ""


def departure(quiet: Quiet, gains: Phasors, voltages: Phasors) -> Phasors:
    """log(reading / model) at each PMU, less their common turn."""
    ratio = quiet.voltages / gains[quiet.buses] / np.where(voltages == 0, 1, voltages)[quiet.buses]
    live = (voltages[quiet.buses] != 0) & (ratio != 0)
    return np.log(np.where(live, ratio * np.exp(-1j * np.angle(ratio[live].sum())), 1))


def precision(quiet: Quiet) -> float:
    """The standard deviation of a mean reading, with that of the calibration before it."""
    return float(np.hypot(1.5 * quiet.noise / np.sqrt(quiet.frames), 1e-4))


def agrees(quiet: Quiet, gains: Phasors, voltages: Phasors) -> bool:
    return bool(np.abs(departure(quiet, gains, voltages)).max() < 4.5 * precision(quiet))


def calibrate(plant: Plant, quiet: Quiet, start: Grid, topology: Topology, emf: Phasors | None) -> Calibration:
    """The fit starts from `start`, or after an event from the estimate's internal voltages `emf`."""
    seed = start if emf is None else _as_estimated(plant, topology, emf)
    grid, steps = seed, None
    new = np.tile(~plant.calibrated[quiet.buses], 2)
    try:
        for _ in range(3):
            folded = fold(grid, topology)
            voltages = solve_power_flow(folded).voltages
            if steps is None and agrees(quiet, plant.gains, voltages):
                break
            sizes = _sizes(seed, plant.rating)
            slope = _sensitivity(folded, voltages, quiet, sizes)
            residual = stacked(departure(quiet, plant.gains, voltages)) + (0 if steps is None else slope @ steps)
            steps = _most_probable(slope, residual, precision(quiet), new)
            grid = _moved(seed, topology, steps, sizes)
        fitted = Plant(grid, topology)
    except (InputError, RuntimeError):
        return Calibration(quiet, start, None, "no power flow fits the measured voltages")

    fitted.gains, fitted.calibrated = plant.gains.copy(), plant.calibrated.copy()
    fitted.calibrated[quiet.buses] = True
    if not agrees(quiet, plant.gains, fitted.rest_voltages):
        fitted.gains[quiet.buses] *= np.exp(departure(quiet, plant.gains, fitted.rest_voltages))
    errors = np.abs(np.log(fitted.gains))
    moves = np.array([abs(a.p_mw - b.p_mw) for a, b in zip(grid.machines, seed.machines, strict=True)])
    moves /= BASE_MVA * plant.rating[: len(moves)]
    if errors.max() > WORST_CHANNEL:
        trouble = f"the voltage at bus {grid.buses[errors.argmax()].bus} is {errors.max():.0%} off any power flow"
    elif moves.max() > WORST_DISPATCH:
        trouble = f"machine {grid.machines[moves.argmax()].name} is far from its dispatch, or a branch near it is open"
    else:
        return Calibration(quiet, start, fitted)
    return Calibration(quiet, start, None, trouble)


def _sizes(grid: Grid, rating: Reals) -> Reals:
    """What a change of 100% means for each machine's power, in pu."""
    power = np.abs([machine.p_mw for machine in grid.machines]) / BASE_MVA
    sizes: Reals = np.maximum(power, 0.1 * np.minimum(rating[: len(power)], power.sum()))
    return sizes


def _sensitivity(grid: Grid, voltages: Phasors, quiet: Quiet, sizes: Reals) -> Reals:
    """d log v at the PMUs for shares of: each machine's power, each bus's set point, each bus's load, the whole load.

    The machines share any imbalance by size.
    """
    count, places = len(grid.buses), grid.bus_positions()
    at = np.array([places[machine.bus] for machine in grid.machines])
    held = np.zeros(count, bool)
    held[at] = True
    held &= np.array([bus.kind != "pq" for bus in grid.buses])
    dead = voltages == 0
    by_angle, by_magnitude = power_derivatives(bus_admittance(grid), np.where(dead, 1, voltages))
    by_share = by_magnitude @ sparse.diags(np.abs(voltages))
    live, free = sparse.diags(1.0 * ~dead), sparse.diags(1.0 * ~(held | dead))
    sharing = sparse.csc_matrix((-sizes / sizes.sum(), (at, np.zeros_like(at))), shape=(count, 1))
    anchor = sparse.csr_matrix(([1.0], ([0], [int(np.argmin(dead))])), shape=(1, count))
    blocks: list[list[Any]] = [
        [live @ by_share.real, live @ by_angle.real + sparse.diags(1.0 * dead), sharing],
        [free @ by_share.imag + sparse.diags(1.0 * (held | dead)), free @ by_angle.imag, None],
        [None, anchor, None],
    ]
    chosen = np.zeros((2 * count + 1, 2 * len(quiet.buses)))
    chosen[np.r_[quiet.buses, count + quiet.buses], np.arange(chosen.shape[1])] = 1
    response = splu(sparse.csc_array(sparse.bmat(blocks).T)).solve(chosen).T
    by_power, by_reactive = response[:, :count] * ~dead, response[:, count:-1]
    load = np.array([complex(bus.load_mw, bus.load_mvar) for bus in grid.buses]) / BASE_MVA
    by_load = -by_power * load.real - by_reactive * load.imag * ~(held | dead)
    return np.column_stack((by_power[:, at] * sizes, by_reactive * held * SET_POINT, by_load, by_load.sum(axis=1)))


def _most_probable(slope: Reals, residual: Reals, noise: float, new: Flags) -> Reals:
    """Only the channels that are `new` may have errors: the others have been calibrated."""
    own, level = slope[:, :-1] @ slope[:, :-1].T, np.outer(slope[:, -1], slope[:, -1])
    turn = np.repeat([0.0, 1.0], len(residual) // 2)
    accounts = []
    for dispatch, load, channel in product(DISPATCH, LOAD_LEVEL, CHANNEL if new.any() else (0.0,)):
        spread = dispatch**2 * own + load**2 * level + np.outer(turn, turn)
        factor = cho_factor(spread + np.diag(noise**2 + channel**2 * new))
        weights = cho_solve(factor, residual)
        cost = residual @ weights + 2 * np.log(np.diag(factor[0])).sum() + SURPRISE * (bool(dispatch) + bool(load))
        accounts.append((cost, dispatch, load, weights))
    _, dispatch, load, weights = min(accounts, key=lambda account: account[0])
    steps: Reals = weights @ slope * np.r_[np.full(slope.shape[1] - 1, dispatch**2), load**2]
    return steps


def _moved(grid: Grid, topology: Topology, steps: Reals, sizes: Reals) -> Grid:
    count, places = len(grid.machines), grid.bus_positions()
    set_points, loads = steps[count:-1].reshape(2, -1)
    loads = loads + steps[-1]
    factors = dict(topology.load_factors)
    added = sum(bus.load_mw * factors.get(bus.bus, 1) * share for bus, share in zip(grid.buses, loads, strict=True))
    sizes = sizes * [machine.name not in topology.tripped for machine in grid.machines]
    powers = steps[:count] * sizes * BASE_MVA
    powers += (added - powers.sum()) * sizes / sizes.sum()
    machines = [
        m.model_copy(update={"p_mw": m.p_mw + power, "v_set": m.v_set * np.exp(SET_POINT * set_points[places[m.bus]])})
        for m, power in zip(grid.machines, powers.tolist(), strict=True)
    ]
    buses = [
        bus.model_copy(update={"load_mw": bus.load_mw * (1 + share), "load_mvar": bus.load_mvar * (1 + share)})
        for bus, share in zip(grid.buses, loads.tolist(), strict=True)
    ]
    return grid.model_copy(update={"machines": tuple(machines), "buses": tuple(buses)})


def _as_estimated(plant: Plant, topology: Topology, emf: Phasors) -> Grid:
    """The grid whose power flow in `topology` is the estimated state."""
    grid, network = plant.grid, plant.network(topology)
    voltages, count = network.voltages(emf), len(grid.machines)
    at = network.source_bus[:count]
    supplied = voltages[at] * network.currents(emf)[:count].conj() * BASE_MVA
    drawn = -voltages * np.asarray(bus_admittance(grid, topology) @ voltages).conj() * BASE_MVA
    np.add.at(drawn, at, supplied)
    factors = dict(topology.load_factors)
    buses = []
    for bus, voltage, net in zip(grid.buses, voltages.tolist(), drawn.tolist(), strict=True):
        update = {"vm": abs(voltage), "va": float(np.angle(voltage, deg=True))} if voltage else {}
        if voltage and (bus.load_mw or bus.load_mvar) and factors.get(bus.bus, 1) > TRACE:
            load = (net + complex(bus.injection_mw, bus.injection_mvar)) / factors.get(bus.bus, 1)
            update |= {"load_mw": load.real, "load_mvar": load.imag}
        buses.append(bus.model_copy(update=update))
    machines = [
        machine
        if machine.name in topology.tripped
        else machine.model_copy(update={"p_mw": power.real, "q_mvar": power.imag, "v_set": abs(voltage)})
        for machine, power, voltage in zip(grid.machines, supplied.tolist(), voltages[at].tolist(), strict=True)
    ]
    return grid.model_copy(update={"machines": tuple(machines), "buses": tuple(buses)})
