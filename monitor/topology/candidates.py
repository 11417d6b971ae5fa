"""Candidate events from one topology, weighted by priors from typical relay sequences and ranked by sensitivity."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from monitor.estimation.dynamic.sources import DrivingSources
from monitor.estimation.metering import unwatched_outlets
from monitor.estimation.model import Model
from monitor.topology import priors
from monitor.topology.event_log import FaultLocation
from monitor.topology.sensitivities import CLOSED, CLOSED_ENDS, FROM_ALONE, OPEN, POSITIONS, TO_ALONE, Sensitivities
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.grid.difference import line_fault, switching
from swingwatch.grid.events import Event, Fault, RestoreMachine, ScaleLoad, SwitchShunt, TripMachine
from swingwatch.grid.model import BASE_MVA

# How many of each kind are proposed, and along how many lines a fault is looked for.
EACH, LINES = 3, 24


class CandidateChange(NamedTuple):
    cost: float
    prior_cost: float
    """The part of the cost that does not come from the readings."""
    events: tuple[Event, ...]

    def after(self, prior_cost: float) -> "CandidateChange":
        """On top of changes that cost so much."""
        return CandidateChange(self.cost + prior_cost, self.prior_cost + prior_cost, self.events)


class CandidateSearch:
    """`sites` says where a fault that has just been on may have lain, and `reclosable` which lines have just opened."""

    def __init__(
        self,
        model: Model,
        sensitivities: Sensitivities,
        sources: DrivingSources,
        usual: float,
        t: float,
        sites: Mapping[int, FaultLocation],
        reclosable: Flags,
    ) -> None:
        self._model, self._grid, self._network, self._sources = model, model.grid, sensitivities.network, sources
        self._topology = topology = self._network.topology
        self._sensitivities, self._usual, self._t, self._sites, self._reclosable = (
            sensitivities,
            usual,
            t,
            sites,
            reclosable,
        )
        self._state = np.where(self._network.conducting, CLOSED, OPEN)
        for name, bus in topology.open_ends:
            place = model.system.circuit.wiring.positions[name]
            self._state[place] = TO_ALONE if bus == self._grid.branches[place].from_bus else FROM_ALONE
        self.found: dict[int, FaultLocation] = {}
        """Where a new fault may lie, once `faults` has been asked."""

    def nothing(self, prior_cost: float) -> CandidateChange:
        return CandidateChange(
            prior_cost + priors.cost_of(self._sensitivities.unexplained, self._usual), prior_cost, ()
        )

    def switchings(self, *, closing: bool = True) -> Iterator[CandidateChange]:
        """Of any branch but a faulted line, and but a unit's outlet that is better described as the unit's trip."""
        positions = self._model.system.circuit.wiring.positions
        unwatched = unwatched_outlets(self._model, self._sensitivities.channels)
        spared = [positions[name] for name, *_ in self._topology.line_faults]
        spared += [branch for branch in unwatched if self._state[branch] == CLOSED and branch not in self._sites]
        prior_costs = np.full((4, len(self._state)), priors.BRANCH)
        prior_costs[:, self._reclosable & (self._state == OPEN)] = priors.RECLOSING
        prior_costs[[FROM_ALONE, TO_ALONE]] += priors.ONE_END
        prior_costs[:2, self._state >= FROM_ALONE] = priors.OTHER_END
        if self._sites:
            prior_costs[OPEN, self._state == CLOSED], prior_costs[[FROM_ALONE, TO_ALONE]] = priors.OTHER_LINE, np.inf
            prior_costs[CLOSED] = priors.OTHER_LINE  # No breaker closes in the instant in which a fault is cleared.
            for place, site in self._sites.items():
                prior_costs[OPEN, place] = min(site.cost, prior_costs[OPEN, place])
        if not closing:
            prior_costs[CLOSED] = prior_costs[:, self._state == OPEN] = np.inf
        prior_costs[self._state, np.arange(len(self._state))] = prior_costs[:, spared] = np.inf
        count = len(self._state)
        yield from self._best(
            self._sensitivities.branches().ravel(),
            prior_costs.ravel(),
            lambda k: self._switch(k % count, k // count),
            2 * EACH,
        )

    def machines(self, returning: Phasors | None) -> Iterator[CandidateChange]:
        """Those that run trip, and those that have tripped return with the emfs `returning`, if given."""
        machines, sources = self._grid.machines, self._model.system.circuit.sources
        count = len(machines)
        off = np.array([machine.name in self._topology.tripped for machine in machines])
        admittance = np.where(off, sources.admittance[:count], -self._network.source_admittance[:count])
        emf = self._sources.effective[:count]
        misfits = self._sensitivities.sources(
            sources.bus[:count], admittance, emf if returning is None else np.where(off, returning, emf)
        )

        def event(k: int) -> tuple[Event, ...]:
            return ((RestoreMachine if off[k] else TripMachine)(t=self._t, bus=machines[k].bus, id=machines[k].id),)

        yield from self._best(
            misfits, np.where(off, np.inf if returning is None else priors.RETURNING, priors.MACHINE), event
        )

    def inverters(self) -> Iterator[CandidateChange]:
        """Those that run trip, and those that have tripped since the operating point return."""
        plants, resting, on = self._grid.inverters, self._model.system.circuit.inverters, self._network.inverter_on
        if not plants:
            return
        injected = self._sources.injected[: len(plants)]
        back = -resting.admittance * self._sensitivities.voltages[resting.bus]
        misfits = self._sensitivities.injections(
            resting.bus, resting.admittance * np.where(on, 1, -1), np.where(on, injected, -back)
        )

        def event(k: int) -> tuple[Event, ...]:
            return ((TripMachine if on[k] else RestoreMachine)(t=self._t, bus=plants[k].bus, id=plants[k].id),)

        yield from self._best(misfits, np.where(on, priors.MACHINE, priors.RETURNING), event)

    def loads_and_shunts(self) -> Iterator[CandidateChange]:
        t, loads, numbers = self._t, self._model.system.circuit.loads, [bus.bus for bus in self._grid.buses]
        at_rest, now = (dict(topology.load_factors) for topology in (self._model.base, self._topology))
        whole = (loads.impedance + loads.current + loads.power) / [
            self._model.load_factor(bus) if bus in at_rest else 1 for bus in numbers
        ]
        misfits, factor = self._sensitivities.loads(whole, np.array([now.get(bus, 1.0) for bus in numbers]))
        yield from self._best(
            misfits, priors.LOAD, lambda k: (ScaleLoad(t=t, bus=numbers[k], factor=round(factor[k], 3)),)
        )
        misfits, susceptance = self._sensitivities.shunts()
        mvar = np.clip(susceptance * BASE_MVA, -1e5, 1e5).round(1)
        yield from self._best(misfits, priors.SHUNT, lambda k: (SwitchShunt(t=t, bus=numbers[k], mvar=mvar[k]),))

    def faults(self) -> Iterator[CandidateChange]:
        """New ones: at a bus, along a line, or on a line that is closed onto them."""
        misfits, impedance = self._sensitivities.bus_faults()
        buses, impedance = self._grid.buses, impedance.round(5)
        least = priors.cost_of(misfits.min(), self._usual)
        yield from self._best(
            misfits,
            priors.BUS_FAULT,
            lambda k: (Fault(t=self._t, bus=buses[k].bus, r=impedance[k].real, x=impedance[k].imag),),
        )
        lines = np.union1d(self._sensitivities.likeliest_lines(LINES), np.flatnonzero(self._reclosable))
        lines = lines[(self._state[lines] == CLOSED) | self._reclosable[lines]]
        if not len(lines):
            return
        live, everywhere = self._state[lines] == CLOSED, np.tile(POSITIONS, (len(lines), 1))
        short = np.array(
            [priors.NOT_A_LINE * (b.tap != 1 or b.b == 0) for b in map(self._grid.branches.__getitem__, lines)]
        )
        prior_costs = np.where(live, priors.LINE_FAULT + short, priors.RECLOSING + priors.STILL_FAULTED)
        fitted = self._sensitivities.line_faults(CLOSED, lines, everywhere)
        costs = priors.costs_of(fitted[0], self._usual)
        costs += short * (np.minimum(fitted[1], 1 - fitted[1]) > 0) - min(least, costs.min(), 1e30)
        sites = zip(lines.tolist(), fitted[1].tolist(), fitted[2].tolist(), costs.tolist(), strict=True)
        self.found = {line: FaultLocation(*site) for line, *site in sites if site[-1] < 2 * priors.OTHER_LINE}
        yield from self._on_lines(CLOSED, lines, fitted, prior_costs)
        if not live.all():
            for state in (FROM_ALONE, TO_ALONE):
                fitted = self._sensitivities.line_faults(state, lines[~live], everywhere[~live])
                yield from self._on_lines(state, lines[~live], fitted, prior_costs[~live] + priors.NEAR_END_FIRST)

    def half_cleared(self) -> Iterator[CandidateChange]:
        """The fault that has been on is fed from one end of its line."""
        lines = np.array([line for line in self._sites if self._state[line] != OPEN], np.int64)
        if not len(lines):
            return
        positions, impedances, costs = (
            np.array(column) for column in zip(*map(self._sites.__getitem__, lines), strict=True)
        )
        for state in (FROM_ALONE, TO_ALONE):
            for known, prior_cost in ((impedances, 0), (None, priors.OTHER_IMPEDANCE)):
                fitted = self._sensitivities.line_faults(state, lines, positions[:, None], known)
                yield from self._on_lines(state, lines, fitted, costs + priors.NEAR_END_FIRST + prior_cost)

    def _on_lines(
        self, state: int, lines: Indices, fitted: tuple[Reals, Reals, Phasors], prior_costs: Reals
    ) -> Iterator[CandidateChange]:
        misfits, positions, impedances = fitted

        def events(k: int) -> tuple[Event, ...]:
            fault = line_fault(self._grid.branches[lines[k]], float(positions[k]), complex(impedances[k]), self._t)
            return (*self._switch(lines[k], state), fault)

        return self._best(misfits, prior_costs, events)

    def _switch(self, place: int, state: int) -> tuple[Event, ...]:
        branch = self._grid.branches[place]
        wanted = {
            bus for bus, closed in zip((branch.from_bus, branch.to_bus), CLOSED_ENDS[state], strict=True) if closed
        }
        return tuple(switching(branch, self._topology.closed_ends(branch), wanted, self._t))

    def _best(
        self, misfits: Reals, prior_costs: Reals | float, events: Callable[[int], tuple[Event, ...]], most: int = EACH
    ) -> Iterator[CandidateChange]:
        prior_costs = np.broadcast_to(prior_costs, misfits.shape)
        costs = np.nan_to_num(priors.costs_of(misfits, self._usual) + prior_costs, nan=np.inf, posinf=np.inf)
        for k in np.argsort(costs, kind="stable")[:most].tolist():
            if np.isfinite(costs[k]):
                yield CandidateChange(float(costs[k]), float(prior_costs[k]), events(k))
