"""The topology, the operating point and the channels that fit a quiet spell best, whatever has been believed so far."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from monitor.estimation.cholesky import inverse
from monitor.estimation.metering import (
    NO_CURRENT,
    PLAIN_CURRENT,
    corroborated,
    metered_currents,
    metered_outputs,
    openings,
    outlets,
)
from monitor.estimation.model import Calibration, Model
from monitor.estimation.static.miswiring import likeliest_swap, swapped_channels, swapped_in_words
from monitor.estimation.static.power_flow_fit import (
    BLOCK,
    FlowFit,
    balanced,
    calibrated,
    fit_power_flow,
    sizes,
    surplus,
)
from monitor.estimation.static.quiet import Quiet
from swingwatch.arrays import Flags, Indices, Reals
from swingwatch.errors import InputError
from swingwatch.grid.events import Event, RestoreMachine, SwitchBranch
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.topology import Topology

MOST_REPAIRS, MOST_UNDONE = 6, 8
# The work of a fit goes with the cube of its channels. Those left out are still calibrated, and still show switching.
MOST_FITTED = 600
# A repair is tried only if, to first order, it would take this much off the cost.
PROMISING = 14.0
# A fit is not believed if it leaves a voltage this share off, or this many times the misfit that its errors allow.
WORST_VOLTAGE, WORST_MISFIT = 0.04, 10.0
# A channel is ignored only if it is off by this share.
WORST_READING = 0.04
# pu that a line which closes is expected to carry.
USUAL_FLOW = 5.0
# A unit starts from its metered power where that is further than this share of its size from its schedule.
OFF_SCHEDULE = 0.05
# Prior costs, as −2·ln of a probability: a switching that left no trace, one that only goes back to what the files
# say, and a bad channel.
UNSEEN_SWITCHING, BACK_TO_THE_FILES, BAD_CHANNEL = 25.0, 10.0, 12.0
# Two voltages have been tied to each other's buses.
SWAPPED = 14.0
# An operator's statement is wrong.
OVERRULING = 100.0


class Seed(NamedTuple):
    """A grid whose schedule is balanced in `base`, and a topology that it may be in now."""

    grid: Grid
    base: Topology
    topology: Topology


@dataclass(frozen=True, eq=False)
class Repair:
    """A new model, or the reason why none fits."""

    quiet: Quiet
    seeds: tuple[Seed, ...]
    fitted: tuple[Model, Calibration] | None
    ignored: Flags
    trouble: str = ""
    """What someone must mend."""


class RepairTrial(NamedTuple):
    topology: Topology
    ignored: Flags
    prior_cost: float


def repair(
    model: Model,
    quiet: Quiet,
    seeds: tuple[Seed, ...],
    stated: tuple[Event, ...] = (),
    *,
    switching: bool,
    suspect: Flags | None = None,
) -> Repair:
    """The seeds are one grid, and the first is preferred. Without `switching` its topology is taken as it is.

    What operators have `stated` is undone only on far stronger evidence than anything else. Only a `suspect`
    channel can be ignored, and not if other readings bear it out.
    """
    seed, none = seeds[0], np.zeros(model.channels.count, bool)
    suspect = ~none if suspect is None else suspect

    def fit(trial: RepairTrial, spell: Quiet = quiet, to_beat: float = np.inf) -> tuple[float, FlowFit] | None:
        if model.network(trial.topology).islands != 1:
            return None
        with suppress(InputError, RuntimeError, np.linalg.LinAlgError):
            grid = _dispatched(model, quiet, seed, trial.topology)
            overruling = trial.topology.after(grid, stated) != trial.topology
            trial = trial._replace(prior_cost=trial.prior_cost + OVERRULING * overruling)
            found = fit_power_flow(
                model,
                spell.thinned(MOST_FITTED, len(grid.buses)),
                grid,
                trial.topology,
                trial.ignored,
                to_beat - trial.prior_cost,
            )
            newly = (trial.ignored & ~best.ignored)[found.about.channels] if trial.ignored.any() else None
            if newly is None or not newly.any() or found.about.worst(newly) > WORST_READING:
                return found.cost + trial.prior_cost, found
        return None

    def cheapest(trials: Iterator[RepairTrial], to_beat: float = np.inf) -> tuple[float, FlowFit] | None:
        winner = None
        for trial in trials:
            if (found := fit(trial, to_beat=to_beat)) and found[0] < to_beat:
                winner, to_beat = found, found[0]
        return winner

    topologies = dict.fromkeys(seed.topology for seed in seeds)
    if switching:
        topologies |= dict.fromkeys([_as_metered(model, quiet, seed.topology)])
    first = cheapest(RepairTrial(topology, none, BACK_TO_THE_FILES * k) for k, topology in enumerate(topologies))
    if first is None and switching:
        first = cheapest(
            RepairTrial(topology, none, 0) for topology in islice(_undone(seed.grid, seed.topology), MOST_UNDONE)
        )
        if first is not None and (first[1].misfit > 2 or not _spans(model, quiet, seed.topology)):
            first = None
    if first is None:
        apart = model.network(seed.topology).islands != 1
        return Repair(quiet, seeds, None, none, "" if apart else "no power flow fits the measured voltages")
    best, trouble = first[1], ""
    swap = likeliest_swap(model, quiet)
    if swap and (exchanged := fit(RepairTrial(best.topology, none, SWAPPED), swap[1])) and exchanged[0] < best.cost:
        best, trouble = replace(exchanged[1], ignored=_with(none, swap[0])), swapped_in_words(model, swap[0])
    for _ in range(0 if trouble else MOST_REPAIRS):
        doubtful = suspect & ~corroborated(model, best.topology, quiet.channels, quiet.values)
        better = cheapest(_trials(model, quiet, best, switching, doubtful), best.cost)
        if better is None:
            break
        best = better[1]
    try:
        fitted = Model(best.grid, best.topology, fitted=True)
    except InputError:
        return Repair(quiet, seeds, None, none, "no power flow fits the measured voltages")
    calibration = calibrated(fitted, quiet, best.ignored)
    off = np.abs(calibration.offsets * ~best.ignored)[model.channels.voltages]
    if off.max() > WORST_VOLTAGE or best.misfit > WORST_MISFIT:
        bus = model.grid.buses[off.argmax()].bus
        return Repair(quiet, seeds, None, none, f"no power flow fits: the voltage at bus {bus} is {off.max():.0%} off")
    return Repair(quiet, seeds, (fitted, calibration), best.ignored, trouble or swapped_channels(model, best))


def _as_metered(model: Model, quiet: Quiet, topology: Topology) -> Topology:
    """With each branch switched, and each unit started or stopped, whose metered current plainly says so."""
    grid, conducting = model.grid, model.network(topology).conducting
    metered = np.fmax.reduce(metered_currents(model, quiet.channels, quiet.values), axis=1)
    expected = np.abs(model.rest[model.channels.flows]).reshape(-1, 2).min(axis=1)
    idle = np.flatnonzero(conducting & (metered < NO_CURRENT) & (expected > PLAIN_CURRENT))
    events = list(openings(model, topology, idle, quiet.channels, 0))
    events += [
        SwitchBranch.of(grid.branches[k], 0, close=True)
        for k in np.flatnonzero(~conducting & (metered > PLAIN_CURRENT))
    ]
    for branch, outlet in outlets(model).items():
        if metered[branch] > PLAIN_CURRENT and all(unit.name in topology.tripped for unit in outlet.units):
            events += (RestoreMachine(t=0, bus=unit.bus, id=unit.id) for unit in outlet.units)
    return topology.after(grid, events)


def _dispatched(model: Model, quiet: Quiet, seed: Seed, topology: Topology) -> Grid:
    """The seed's grid with each metered machine at its measured power, and the others making up the balance."""
    size, machines = sizes(seed.grid, model), list(seed.grid.machines)
    free = size.copy()
    for places, mw in metered_outputs(model, topology, quiet.channels, quiet.values):
        short, free[places] = mw - sum(machines[k].p_mw for k in places), 0.01 * size[places]
        for k in places if abs(short) > OFF_SCHEDULE * size[places].sum() * BASE_MVA else ():
            share = size[k] / size[places].sum()
            machines[k] = machines[k].model_copy(update={"p_mw": float(machines[k].p_mw + short * share)})
    grid = seed.grid.model_copy(update={"machines": tuple(machines)})
    return balanced(grid, topology, surplus(seed.grid, seed.base), free)


def _spans(model: Model, quiet: Quiet, topology: Topology) -> bool:
    """Islands that keep the same frequency are not apart after all; but that shows only with a PMU in each."""
    network = model.network(topology)
    return len({*network.bus_island[model.channels.bus[quiet.channels]].tolist()} - {-1}) == network.islands


def _undone(grid: Grid, topology: Topology) -> Iterator[Topology]:
    """With each of its departures from the files taken back."""
    for name in ("tripped", "opened", "closed", "load_factors", "shunts"):
        for item in getattr(topology, name):
            yield topology.model_copy(update={name: tuple(other for other in getattr(topology, name) if other != item)})


def _trials(model: Model, quiet: Quiet, fit: FlowFit, switching: bool, suspect: Flags) -> Iterator[RepairTrial]:
    """The repairs that promise most, by the generalised likelihood ratio of the currents that each would change."""
    about, topology, grid = fit.about, fit.topology, fit.grid
    precision = inverse(fit.moderate)
    weights, count = precision @ fit.residual, len(about.channels)

    def gains(columns: Reals, size: Reals) -> Reals:
        """For columns [row, 2, k] whose two amplitudes are of about this size."""
        flat = columns.reshape(len(weights), -1)
        gram = np.einsum("rak,rbk->kab", columns, (precision @ flat).reshape(columns.shape))
        along = (weights @ flat).reshape(2, -1).T
        solved = np.linalg.solve(gram + np.eye(2) / (size[:, None, None] ** 2 + 1e-12), along[..., None])[..., 0]
        return np.asarray((along * solved).sum(axis=1))

    def promising(gain: Reals, most: int) -> list[int]:
        return [k for k in np.argsort(-gain)[:most].tolist() if gain[k] > PROMISING]

    if switching:
        conducting = model.network(topology).conducting
        flows = np.where(conducting, 3 * np.abs(about.flows).max(axis=1), USUAL_FLOW)
        gain = np.concatenate([gains(columns, flows[block]) for block, columns in about.by_branch()])
        gain[_borne_out(model, quiet, about.channels, conducting)] = 0
        doubted = np.array([b.in_service for b in grid.branches]) != conducting
        for k in dict.fromkeys(promising(gain * doubted, 2) + promising(gain, 2)):
            event = SwitchBranch.of(grid.branches[k], 0, close=not conducting[k])
            prior_cost = BACK_TO_THE_FILES if doubted[k] else UNSEEN_SWITCHING
            yield RepairTrial(topology.after(grid, [event]), fit.ignored, prior_cost)
        blocks, places = np.split(about.by_bus, range(BLOCK, len(grid.buses), BLOCK), axis=2), grid.bus_positions()
        gain = np.concatenate([gains(columns, np.full(columns.shape[2], USUAL_FLOW)) for columns in blocks])
        at = [int(name.partition(":")[0]) for name in topology.tripped]
        undone = zip(at, _undone(grid, topology), strict=False)
        sized = [bus for bus, _ in (*topology.load_factors, *topology.shunts)]
        resized = zip(sized, list(_undone(grid, topology))[-len(sized) :], strict=False)
        ranked = sorted(
            ((gain[places[bus]], k, other) for k, (bus, other) in enumerate((*undone, *resized))), reverse=True
        )
        yield from (
            RepairTrial(other, fit.ignored, BACK_TO_THE_FILES) for worth, _, other in ranked[:2] if worth > PROMISING
        )
        running = np.array([m.name not in topology.tripped for m in grid.machines])
        lowered = weights @ about.by_bus[:, 0] < 0
        for k in promising((gain * lowered)[model.channels.bus[model.channels.machines]] * running, 1):
            tripped = tuple(sorted((*topology.tripped, grid.machines[k].name)))
            yield RepairTrial(topology.model_copy(update={"tripped": tripped}), fit.ignored, UNSEEN_SWITCHING)

    if fit.ignored.any():
        yield RepairTrial(topology, np.zeros_like(fit.ignored), 0)  # A later repair may have been the real cause.
    at_bus, believed = model.channels.bus[about.channels], ~fit.ignored[about.channels]
    voltages = np.flatnonzero((about.channels < len(grid.buses)) & believed)
    gain = gains(np.eye(2 * count).reshape(-1, 2, count), about.scale) * believed * suspect[about.channels]
    for row in promising(gain, 1) if len(voltages) > 2 else ():
        for rows in dict.fromkeys([(row,), tuple(np.flatnonzero(at_bus == at_bus[row]).tolist())]):
            yield RepairTrial(topology, _with(fit.ignored, about.channels[list(rows)]), BAD_CHANNEL)


def _borne_out(model: Model, quiet: Quiet, fitted: Indices, conducting: Flags) -> Flags:
    """By branch: whether a current that was left out of the fit shows it to be as it is believed."""
    others = ~np.isin(quiet.channels, fitted)
    metered = np.fmax.reduce(metered_currents(model, quiet.channels[others], quiet.values[others]), axis=1)
    return np.asarray(np.where(conducting, metered > NO_CURRENT, metered < NO_CURRENT))


def _with(ignored: Flags, channels: Indices) -> Flags:
    more = ignored.copy()
    more[channels] = True
    return more
