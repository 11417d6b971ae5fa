"""Fit the dispatch, the loads and the taps to a quiet spell, in one topology.

One reading cannot tell a channel's fixed error from a change of dispatch. So each cause is given a few sizes, the most
probable combination is chosen, and the operating point moves only as far as that one says.
"""

from cmath import phase
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import degrees
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from monitor.estimation import priors
from monitor.estimation.dynamic.estimate import stacked
from monitor.estimation.model import Calibration, Model
from monitor.estimation.static.departure import Departures
from monitor.estimation.static.quiet import Quiet
from monitor.estimation.taps import tap_changers, tap_currents
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.errors import InputError
from swingwatch.grid.admittance import Wiring
from swingwatch.grid.folding import fold
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.powerflow import PowerFlow, power_derivatives, solve_power_flow
from swingwatch.grid.topology import Topology
from swingwatch.numerics.triangles import driven_at, lay_out

# The error of a channel that is ignored, and that of a mean reading at best, as shares.
ANYTHING, FINEST = 0.3, 1e-4
# Newton's method ends once a step moves no machine, load or set point by this share.
MOST_STEPS, SETTLED = 10, 0.03
# How many times less sure than a schedule is the power that the files leave to the slack.
UNSCHEDULED = 5.0
# A fit with this misfit, or one that never settles, has distorted the dispatch. The seed is then a better
# place to look for the cause.
STRAINED = 3.0
# Errors in the lines' data move a current by this many times the share by which they move a voltage.
LOOSER_CURRENTS = 5.0
# Branches or buses whose columns are worked on at a time.
BLOCK = 512


class LinearisedFlow:
    """A power flow, and how the readings of a quiet spell depart from it and follow its data.

    Rows are the real parts of the voltages and branch currents, then their imaginary parts.
    """

    def __init__(
        self, model: Model, quiet: Quiet, grid: Grid, topology: Topology, flow: PowerFlow, size: Reals
    ) -> None:
        self._model, self._folded = model, fold(grid, topology)
        self._sharing = size * [machine.name not in topology.tripped for machine in grid.machines]
        self._wiring, every = Wiring.of(self._folded), model.channels
        self._stamps = self._wiring.stamps * self._wiring.in_service[:, None, None]
        self.voltages = flow.voltages
        self.flows = every.flowing(self._stamps, self.voltages)
        used = quiet.channels < every.flows.stop
        self.channels: Indices = quiet.channels[used]
        self.predicted: Phasors = np.r_[self.voltages, self.flows.ravel()][self.channels]
        self.scale = np.maximum(np.abs(self.predicted), 1)
        self.noise = np.hypot(1.5 * quiet.noise[used] / np.sqrt(quiet.frames), (FINEST + quiet.motion**2) * self.scale)
        measured = self.channels < every.voltages.stop
        apart = quiet.values[used][measured] * self.predicted[measured].conj()
        common = np.angle(apart.sum())
        self.read: Phasors = quiet.values[used] * np.exp(-1j * common)
        # In polar form, each PMU about its own voltage, since a distant one may be tens of degrees off.
        turns = np.zeros(len(self.voltages))
        turns[self.channels[measured]] = np.angle(apart * np.exp(-1j * common))
        turn = turns[every.bus[self.channels]]
        self.residual = stacked(self.read * np.exp(-1j * turn) - self.predicted * (1 - 1j * turn))

    def worst(self, suspect: Flags) -> float:
        """The share by which these rows are off at most, in the reference of the others. A current counts for less."""
        turn = np.angle(np.vdot((self.predicted / self.scale**2)[~suspect], self.read[~suspect]))
        scale = self.scale * np.where(self.channels < len(self.voltages), 1, LOOSER_CURRENTS)
        return float((np.abs(self.read * np.exp(-1j * turn) - self.predicted) / scale)[suspect].max())

    @cached_property
    def held(self) -> Flags:
        places, held = self._folded.bus_positions(), np.zeros(len(self.voltages), bool)
        held[[places[machine.bus] for machine in self._folded.machines]] = True
        return np.asarray(held & np.array([bus.kind != "pq" for bus in self._folded.buses]))

    @cached_property
    def by_bus(self) -> Reals:
        """[row, 2, bus]: for power put in; and for reactive power, or where the voltage is held its share.

        The machines take up any imbalance by size.
        """
        count, every, dead = len(self.voltages), self._model.channels, self.voltages == 0
        admittance = self._wiring.matrix(self._wiring.in_service)
        by_angle, by_magnitude = power_derivatives(admittance, np.where(dead, 1, self.voltages))
        by_share = by_magnitude @ sparse.diags(np.abs(self.voltages))
        live, free = sparse.diags(1.0 * ~dead), sparse.diags(1.0 * ~(self.held | dead))
        at, weights = every.bus[every.machines], self._sharing
        sharing = sparse.csc_matrix((-weights / weights.sum(), (at, np.zeros_like(at))), shape=(count, 1))
        anchor = sparse.csr_matrix(([1.0], ([0], [int(np.argmin(dead))])), shape=(1, count))
        blocks: list[list[Any]] = [
            [live @ by_share.real, live @ by_angle.real + sparse.diags(1.0 * dead), sharing],
            [free @ by_share.imag + sparse.diags(1.0 * (self.held | dead)), free @ by_angle.imag, None],
            [None, anchor, None],
        ]
        read = every.matrix(self._stamps, self.channels)
        near = np.unique(read.indices)
        rows = read[:, near].T.toarray() * self.voltages[near, None]
        # The matrix is real, so one complex solution holds both parts of a reading.
        factors = lay_out(splu(sparse.csc_array(sparse.bmat(blocks).T, dtype=np.complex128)))
        response = driven_at(factors, np.r_[near, count + near], np.r_[rows, 1j * rows], np.arange(2 * count))
        return np.asarray(np.ascontiguousarray(stacked(response.T)).reshape(-1, 2, count) * ~dead)

    def by_branch(self) -> Iterator[tuple[slice, Reals]]:
        """[row, 2, branch]: for a real and an imaginary current that enters at the from end and leaves at the other.

        It comes for a block of branches at a time, since a large grid's would take hundreds of megabytes.
        """
        every, count = self._model.channels, len(self.channels)
        rows = np.flatnonzero(self.channels >= every.flows.start)
        branches, sides = np.divmod(self.channels[rows] - every.flows.start, 2)

        def drawn(buses: Indices) -> Phasors:
            powers = self.by_bus.take(buses, axis=2)
            return np.asarray((powers[:, 0] - 1j * powers[:, 1] * ~self.held[buses]) * self.voltages[buses])

        for first in range(0, len(every.ends), BLOCK):
            ends, own = every.ends[first : first + BLOCK], (first <= branches) & (branches < first + BLOCK)
            through = drawn(ends[:, 1]) - drawn(ends[:, 0])
            columns = np.stack([through.real, through.imag], axis=1)
            for part in range(2):
                columns[part * count + rows[own], part, branches[own] - first] += 1 - 2 * sides[own]
            yield slice(first, first + BLOCK), columns

    @cached_property
    def by_tap(self) -> Reals:
        """[row, transformer]: for a share of each of `tap_changers`' ratio."""
        every, changers = self._model.channels, tap_changers(self._model)
        ends = every.ends[changers]
        drawn = tap_currents(self._stamps[changers], self.voltages[ends])
        power = -self.voltages[ends] * drawn.conj()
        columns = (self.by_bus[:, 0, ends] * power.real + self.by_bus[:, 1, ends] * power.imag * ~self.held[ends]).sum(
            axis=2
        )
        metered = (every.flows.start + 2 * changers[:, None] + (0, 1)).ravel()
        _, rows, which = np.intersect1d(self.channels, metered, return_indices=True)
        columns[rows, which // 2] += drawn.ravel()[which].real
        columns[len(self.channels) + rows, which // 2] += drawn.ravel()[which].imag
        return np.asarray(columns)

    def causes(self, spread: Reals) -> "sparse.csc_array[np.float64]":
        """What moves the columns of `by_bus`, for shares of: each machine's power; by bus its set point, its load, its
        injection and their vars; and the whole load."""
        count, free = len(self.voltages), ~self.held
        load = np.array([complex(bus.load_mw, bus.load_mvar) for bus in self._folded.buses]) / BASE_MVA
        netted = np.array([complex(bus.injection_mw, bus.injection_mvar) for bus in self._folded.buses]) / BASE_MVA
        at_buses = np.array(
            (
                1j * self.held * priors.SET_POINT,
                -(load.real + 1j * load.imag * free),
                netted.real + 1j * netted.imag * free,
                -1j * free * np.abs(load) * priors.POWER_FACTOR,
                1j * free * np.abs(netted) * priors.PLANT_VARS,
            )
        )
        at, machines = self._model.channels.bus[self._model.channels.machines], np.arange(len(spread))
        by_machine = sparse.csc_array((spread * (self._sharing > 0), (at, machines)), shape=(count, len(spread)))
        powers = sparse.hstack([by_machine, *map(sparse.diags_array, at_buses), sparse.csc_array(at_buses[1, :, None])])
        causes = sparse.csc_array(sparse.vstack([powers.real, powers.imag]))
        causes.eliminate_zeros()
        return causes

    def response(self, causes: "sparse.csc_array[np.float64] | Reals") -> Reals:
        """Of the readings, to each column of `causes` or to one mix of them."""
        return np.asarray(self.by_bus.reshape(len(self.residual), -1) @ causes)

    @cached_property
    def instruments(self) -> Reals:
        """The covariance that the channels' gains and the lines' impedances give."""
        gains = np.where(self.channels < len(self.voltages), priors.VOLTAGE_GAIN, priors.CURRENT_GAIN)
        spread, errors = np.diag(np.tile(gains * self.scale, 2) ** 2), np.abs(self.flows).min(axis=1)
        for block, columns in self.by_branch():
            lines = (columns * (errors[block] * priors.LINE_IMPEDANCE)).reshape(len(spread), -1)
            spread += lines @ lines.T / 2
        return spread


@dataclass(frozen=True, eq=False)
class FlowFit:
    grid: Grid
    topology: Topology
    ignored: Flags
    """By channel."""
    cost: float
    """−2·ln of the readings' probability, up to a constant."""
    misfit: float
    """For each degree of freedom, and so about 1 at most if the fit is good."""
    dispatch: float
    """The size that was chosen for the departures."""
    about: LinearisedFlow
    residual: Reals
    """From the seed."""
    moderate: Reals
    """The residual's covariance, had the departures been no more than usual."""


def sizes(grid: Grid, model: Model) -> Reals:
    """What a change of 100% means for each machine's power, in pu."""
    power = np.abs([machine.p_mw for machine in grid.machines]) / BASE_MVA
    return np.asarray(np.maximum(power, 0.1 * np.minimum(model.rating[: len(power)], power.sum())))


def fit_power_flow(
    model: Model, quiet: Quiet, seed: Grid, topology: Topology, ignored: Flags, to_beat: float = np.inf
) -> FlowFit:
    """Raises `InputError` if the seed has no power flow in this topology.

    It is given up once a step takes less than a third off what its cost is above the one `to_beat`.
    """
    size, flow = sizes(seed, model), solve_power_flow(fold(seed, topology))
    # What the files leave to the slack may be meant for it, or may be load that was added and never dispatched.
    unscheduled = _unscheduled(seed, topology, flow)
    grid = seed = _rescheduled(seed, unscheduled)
    slack = sizes(seed, model) * (np.abs(unscheduled) > 1e-3)
    spread = size + UNSCHEDULED * abs(unscheduled.sum()) / BASE_MVA * slack / max(slack.sum(), 1e-9)
    about = LinearisedFlow(model, quiet, grid, topology, flow, size)
    steps, before = np.zeros(len(seed.machines) + 5 * len(seed.buses) + 1), np.inf
    taps = np.zeros(len(changers := tap_changers(model)))
    for step in range(MOST_STEPS):
        causes = about.causes(spread)
        # Most buses lack most causes, and a large grid's slope would take hundreds of megabytes.
        present = np.union1d(np.flatnonzero(np.diff(causes.indptr)), [len(steps) - 1])
        slope, move = about.response(causes[:, present]), -steps
        residual = about.residual + slope @ steps[present] + about.by_tap @ taps
        noise = np.tile(np.where(ignored[about.channels], ANYTHING * about.scale, about.noise), 2)
        departures = Departures(slope, about.by_tap, stacked(1j * about.predicted), noise, about.instruments)
        found = departures.most_probable(residual)
        cost, misfit = found.cost, found.misfit / len(residual)
        move[present] += departures.steps(found)
        wanted = departures.tap_steps(found)
        if not step:
            at_the_seed = about, residual, departures.moderate(found)
        if not (move.any() or (wanted != taps).any()) or (cost > to_beat and before - cost < (cost - to_beat) / 2):
            break
        before = cost
        for share in (1, 0.5, 0.2):
            with suppress(InputError):
                moved = _moved(seed, topology, steps + share * move, spread, about.voltages)
                moved = _tapped(moved, changers, taps + share * (wanted - taps))
                grid, flow = _shared_slack(balanced(moved, topology, surplus(grid, topology), size), topology, size)
                break
        else:
            raise InputError("no power flow fits the measured voltages")
        about, steps = LinearisedFlow(model, quiet, grid, topology, flow, size), steps + share * move
        taps += share * (wanted - taps)
        if np.abs(move).max() < SETTLED:
            break
    restless = step == MOST_STEPS - 1 and np.abs(move).max() >= SETTLED
    if misfit > STRAINED or restless:
        return FlowFit(grid, topology, ignored, cost, misfit, found.dispatch, *at_the_seed)
    residual = about.residual + about.response(np.asarray(about.causes(spread) @ steps)) + about.by_tap @ taps
    return FlowFit(grid, topology, ignored, cost, misfit, found.dispatch, about, residual, departures.moderate(found))


def _unscheduled(grid: Grid, topology: Topology, flow: PowerFlow) -> Reals:
    """By machine, the MW that it gives beyond its schedule."""
    running = [machine.name not in topology.tripped for machine in grid.machines]
    beyond: Reals = (flow.machine_power.real * BASE_MVA - [machine.p_mw for machine in grid.machines]) * running
    return beyond


def _rescheduled(grid: Grid, moves: Reals) -> Grid:
    pairs = zip(grid.machines, moves.tolist(), strict=True)
    machines = (m.model_copy(update={"p_mw": m.p_mw + mw}) if abs(mw) > 1e-3 else m for m, mw in pairs)
    return grid.model_copy(update={"machines": tuple(machines)})


def _shared_slack(grid: Grid, topology: Topology, size: Reals) -> tuple[Grid, PowerFlow]:
    """With a change in the losses shared among the machines, as the slopes assume."""
    for left in (2, 1, 0):
        flow = solve_power_flow(fold(grid, topology))
        unscheduled = _unscheduled(grid, topology, flow)
        if not left or abs(unscheduled.sum()) < 1e-3 * BASE_MVA * size.max():
            break
        grid = balanced(grid, topology, surplus(grid, topology) + unscheduled.sum(), size)
    return _rescheduled(grid, unscheduled), flow


def _moved(grid: Grid, topology: Topology, steps: Reals, size: Reals, voltages: Phasors) -> Grid:
    count, places = len(grid.machines), grid.bus_positions()
    set_points, loads, netted, reactive, plant_vars = steps[count:-1].reshape(5, -1).tolist()
    machines = [
        m.model_copy(
            update={"p_mw": m.p_mw + mw, "v_set": m.v_set * float(np.exp(priors.SET_POINT * set_points[places[m.bus]]))}
        )
        if m.name not in topology.tripped
        else m
        for m, mw in zip(grid.machines, (steps[:count] * size * BASE_MVA).tolist(), strict=True)
    ]

    def injected(power: complex, place: int) -> complex:
        return complex(power * (1 + netted[place]) + 1j * abs(power) * plant_vars[place] * priors.PLANT_VARS)

    buses = []
    for place, (bus, own, var, voltage) in enumerate(zip(grid.buses, loads, reactive, voltages.tolist(), strict=True)):
        load = complex(bus.load_mw, bus.load_mvar)
        load = load * (1 + own + float(steps[-1])) + 1j * abs(load) * var * priors.POWER_FACTOR
        update = {"load_mw": load.real, "load_mvar": load.imag, "vm": abs(voltage) or 1, "va": degrees(phase(voltage))}
        power = injected(complex(bus.injection_mw, bus.injection_mvar), place)
        update |= {"injection_mw": power.real, "injection_mvar": power.imag}
        buses.append(bus.model_copy(update=update))
    inverters = [
        plant.model_copy(update={"p_mw": power.real, "q_mvar": power.imag})
        for plant in grid.inverters
        for power in [injected(complex(plant.p_mw, plant.q_mvar), places[plant.bus])]
    ]
    return grid.model_copy(update={"machines": tuple(machines), "buses": tuple(buses), "inverters": tuple(inverters)})


def _tapped(grid: Grid, changers: Indices, steps: Reals) -> Grid:
    branches = list(grid.branches)
    for k, factor in zip(changers.tolist(), np.exp(steps).tolist(), strict=True):
        branches[k] = branches[k].model_copy(update={"tap": branches[k].tap * factor})
    return grid.model_copy(update={"branches": tuple(branches)}) if steps.any() else grid


def surplus(grid: Grid, topology: Topology) -> float:
    """Of the scheduled MW over the load."""
    factors = dict(topology.load_factors)
    made = sum(machine.p_mw for machine in grid.machines if machine.name not in topology.tripped)
    made -= sum(plant.p_mw for plant in grid.inverters if plant.name in topology.tripped)
    return made + sum(bus.injection_mw - bus.load_mw * factors.get(bus.bus, 1) for bus in grid.buses)


def balanced(grid: Grid, topology: Topology, wanted: float, size: Reals) -> Grid:
    """With the running machines moved by `size` until the surplus is `wanted`, or the slack would take it all."""
    size, short = (
        size * [machine.name not in topology.tripped for machine in grid.machines],
        wanted - surplus(grid, topology),
    )
    if abs(short) < 1e-9 or not size.any():
        return grid
    return _rescheduled(grid, short * size / size.sum())


def calibrated(model: Model, quiet: Quiet, ignored: Flags) -> Calibration:
    """What is left between a fitted model and the spell is the channels' offsets, unless it is no more than noise."""
    channels, every = quiet.channels, model.channels
    believed = (channels < every.voltages.stop) & ~ignored[channels]
    turn = np.angle(np.vdot(model.rest[channels[believed]], quiet.values[believed]))
    left, voltages = quiet.values * np.exp(-1j * turn) - model.rest[channels], model.rest[every.bus[channels]]
    offsets, done = np.zeros(every.count, np.complex128), np.zeros(every.count, bool)
    if (np.abs(left) > 4.5 * quiet.noise / np.sqrt(quiet.frames))[~ignored[channels]].any():
        offsets[channels] = left * voltages.conj() / np.maximum(np.abs(voltages) ** 2, 0.25)
    offsets[ignored] = 0
    # A channel that joins later brings its fixed error with it.
    noise = 2 * priors.VOLTAGE_GAIN * model.scale
    noise[every.voltages.stop :] *= 4
    noise[channels], done[channels] = quiet.noise, True
    return Calibration(offsets, noise, done)
