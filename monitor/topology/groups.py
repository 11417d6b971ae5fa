"""Candidates of several changes at once: the groups that protection opens or trips together, and double faults."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from monitor.estimation.dynamic.sources import DrivingSources
from monitor.estimation.metering import unwatched_outlets
from monitor.estimation.model import Model
from monitor.topology import priors
from monitor.topology.candidates import CandidateChange
from monitor.topology.event_log import FaultLocation
from monitor.topology.sensitivities import POSITIONS, Sensitivities
from swingwatch.arrays import Indices, Phasors
from swingwatch.grid.difference import line_fault
from swingwatch.grid.events import Event, SwitchBranch, TripMachine

SUSPECT_LINES = 3
"""Groups are sought at the ends of so many lines that fit a fault best, and as many that fit the readings best."""
LARGEST_SUBSET = 4
"""Branches of one bus. Beyond that only the whole bus is tried, which bounds the work at a large station."""
MOST_BRANCHES = 12
"""At a bus with more, no group is sought."""
MOST_PLANTS = 24
"""Inverter plants that trip together by name. The power of any more is carried as an unnamed injection."""


class GroupSearch:
    """`sites` says where a fault that has just been on may have lain."""

    def __init__(
        self, model: Model, seen: Sensitivities, usual: float, t: float, sites: Mapping[int, FaultLocation]
    ) -> None:
        self._model, self._seen, self._usual, self._t, self._sites = model, seen, usual, t, sites
        self._network, self._ends = seen.network, model.channels.ends
        faulted = sorted(sites, key=lambda line: sites[line].cost)[:SUSPECT_LINES]
        self._buses = np.unique(self._ends[[*faulted, *seen.likeliest_lines(SUSPECT_LINES)]]).tolist()

    def branches_of_a_bus(self) -> Iterator[CandidateChange]:
        """A bus fault, a stuck breaker and a double circuit each open several branches that meet at one bus."""
        machine_buses = self._network.source_bus[self._network.scale > 0]
        unwatched = list(unwatched_outlets(self._model, self._seen.channels))
        for bus in self._buses:
            live = self._at(bus)
            branches = np.setdiff1d(live, unwatched)
            if not 2 <= len(branches) <= MOST_BRANCHES:
                continue
            sizes = sorted({*range(2, min(len(branches), LARGEST_SUBSET) + 1), len(branches)})
            groups = [list(group) for size in sizes for group in combinations(range(len(branches)), size)]
            opened = np.array([np.isin(np.arange(len(branches)), group) for group in groups])
            isolated = opened.all(axis=1) & (len(live) == len(branches)) & (bus not in machine_buses)
            misfits = self._seen.opening(branches, opened, bus, np.asarray(isolated))
            first = np.array([self._first_cost(branch) for branch in branches.tolist()])
            further = priors.SAME_BUS * np.sqrt(opened.sum(axis=1) - 1.0)
            prior_costs = np.where(opened, first, np.inf).min(axis=1) + further
            costs = np.nan_to_num(priors.costs_of(misfits, self._usual) + prior_costs, nan=np.inf)
            for k in np.argsort(costs, kind="stable")[:2].tolist():
                lines = (self._model.grid.branches[branch] for branch in branches[groups[k]])
                yield CandidateChange(costs[k], prior_costs[k], tuple(SwitchBranch.of(b, self._t) for b in lines))

    def units_of_a_station(self, sources: DrivingSources) -> Iterator[CandidateChange]:
        machines, network = self._model.grid.machines, self._network
        at, admittance = network.source_bus[: len(machines)], network.source_admittance[: len(machines)]
        stations = np.flatnonzero(np.bincount(at[admittance != 0], minlength=1) > 1)
        for bus in stations[np.argsort(-self._seen.alignment[stations], kind="stable")[:2]]:
            own = np.flatnonzero((at == bus) & (admittance != 0))
            currents = admittance[own] * sources.effective[own]
            for chosen, misfit in list(self._greedily(at[own], admittance[own], currents))[1:]:
                trips = (TripMachine(t=self._t, bus=machines[k].bus, id=machines[k].id) for k in own[chosen])
                yield self._candidate(misfit, priors.MACHINE + priors.SAME_STATION * (len(chosen) - 1), tuple(trips))

    def plants(self, sources: DrivingSources) -> Iterator[CandidateChange]:
        """A dip trips many inverter plants at once, since they have the same settings."""
        plants, resting = self._model.grid.inverters, self._model.system.circuit.inverters
        on = np.flatnonzero(self._network.inverter_on)
        at, admittance = resting.bus[on], resting.admittance[on]
        currents = sources.injected[on] + admittance * self._seen.voltages[at]
        for chosen, misfit in self._greedily(at, admittance, currents):
            trips = (TripMachine(t=self._t, bus=plants[k].bus, id=plants[k].id) for k in on[chosen])
            yield self._candidate(misfit, priors.MACHINE + priors.SAME_DIP * (len(chosen) - 1), tuple(trips))

    def double_faults(self) -> Iterator[CandidateChange]:
        """Two lines on one tower are struck at the same distance from the bus that they leave."""
        branches, along = self._model.grid.branches, POSITIONS[1:-1:3]
        for bus in self._buses:
            lines = [line for line in self._at(bus)[:MOST_BRANCHES].tolist() if self._network.conducting[line]]
            for pair in map(list, combinations([line for line in lines if branches[line].tap == 1], 2)):
                positions = np.where(self._ends[pair, 0] == bus, along[:, None], 1 - along[:, None])
                misfit, places, impedances = self._seen.double_fault(np.array(pair), positions)
                faults = zip(pair, places.tolist(), impedances.tolist(), strict=True)
                events = tuple(line_fault(branches[line], place, z, self._t) for line, place, z in faults)
                yield self._candidate(misfit, priors.LINE_FAULT + priors.SAME_TOWER, events)

    def _at(self, bus: int) -> Indices:
        return np.flatnonzero((self._ends == bus).any(axis=1) & self._network.stamps.any(axis=(1, 2)))

    def _first_cost(self, branch: int) -> float:
        site = self._sites.get(branch)
        return min(site.cost, priors.OTHER_LINE) if site else priors.OTHER_LINE if self._sites else priors.BRANCH

    def _greedily(self, buses: Indices, admittance: Phasors, currents: Phasors) -> Iterator[tuple[list[int], float]]:
        """Ever more of these sources taken away, the best one next, for as long as the misfit falls."""
        chosen, residual, misfit = list[int](), self._seen.residual, self._seen.unexplained
        alone = self._seen.columns[buses] * self._seen.drawn_alone(buses, admittance, currents)[:, None]
        while len(chosen) < min(len(buses), MOST_PLANTS):
            misfits = (np.abs(residual - alone) ** 2).sum(axis=1)
            misfits[chosen] = np.inf
            chosen = [*chosen, int(misfits.argmin())]
            residual = self._seen.without(buses[chosen], admittance[chosen], currents[chosen])
            before, misfit = misfit, float(np.vdot(residual, residual).real)
            if misfit >= before:
                return
            yield chosen, misfit

    def _candidate(self, misfit: float, prior_cost: float, events: tuple[Event, ...]) -> CandidateChange:
        return CandidateChange(priors.cost_of(misfit, self._usual) + prior_cost, prior_cost, events)
