"""Weigh the events that could be behind one sample: shortlist by signature, then run each through the filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.signals import Sample
from monitor.tracking.estimate import Estimate, Innovation
from monitor.tracking.rotor_filter import RotorFilter
from monitor.tracking.signatures import Jump
from swingwatch.grid.events import ClearFault, Event, Fault, ScaleLoad, SwitchBranch, TripMachine
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology

# −2·ln of how likely each event is beforehand, against a fault's clearing by itself. A fitted size costs extra.
SURPRISE = {Fault: 16.0, ScaleLoad: 16.0, SwitchBranch: 12.0, TripMachine: 12.0, ClearFault: 0.0}
BRANCH_AT_THE_FAULT = 1.0


@dataclass(frozen=True, slots=True)
class Account:
    events: tuple[Event, ...]
    innovation: Innovation
    cost: float
    """−2·ln of its probability, up to a constant."""


class Inquiry:
    """What happened at `t` to a grid in `topology`? `prior` gives the estimate at the sample for each network."""

    def __init__(
        self, rotors: RotorFilter, topology: Topology, t: float, sample: Sample, prior: Callable[[Network], Estimate]
    ) -> None:
        self._rotors, self._plant, self._topology, self._t, self._prior = rotors, rotors.plant, topology, t, prior
        self._sample = Sample(sample.t, sample.buses, sample.voltages)
        self._places = self._plant.system.circuit.bus_positions
        self._faulted = [fault[0] for fault in topology.faults]
        self._most = 3 if rotors.plant.large else 6

    @property
    def clearing(self) -> tuple[Event, ...]:
        return tuple(ClearFault(t=self._t, bus=bus) for bus in self._faulted)

    def accounts(self) -> list[Account]:
        """The most probable first. One of them is that nothing happened."""
        t, most = self._t, self._most
        accounts, listed = [], []
        for start in dict.fromkeys([(), self.clearing]):
            plain, jump = self._try(start)
            accounts.append(plain)
            signatures = jump.best(t, most)
            if start:
                at_fault = np.isin(self._plant.system.circuit.wiring.ends, [self._places[b] for b in self._faulted])
                signatures += jump.branches(t, np.flatnonzero(at_fault.any(axis=1)), most)
            volume = plain.innovation.volume
            listed += [(s.misfit + volume + self._surprise((*start, s.event)), (*start, s.event)) for s in signatures]
        ranked = dict.fromkeys(events for _, events in sorted(listed, key=lambda item: item[0]))
        accounts += [self._refined(events) for events in list(ranked)[:most]]
        return sorted(accounts, key=lambda account: account.cost)

    def _try(self, events: tuple[Event, ...], measured_from: int | None = None) -> tuple[Account, Jump]:
        """The account, and what it leaves as a jump from the grid after its first `measured_from` events."""
        plant, rotors = self._plant, self._rotors
        after = plant.network(self._topology.after(plant.grid, events))
        prior = self._prior(after)
        innovation = rotors.compare(prior, after, self._sample)
        account = Account(events, innovation, innovation.misfit + innovation.volume + self._surprise(events))
        topology = self._topology.after(plant.grid, events[:measured_from])
        emf = rotors.sources(prior, after).effective
        return account, Jump(plant, topology, emf, self._sample.buses, innovation.residual, innovation.whiten)

    def _refined(self, events: tuple[Event, ...]) -> Account:
        """Fit a fault's impedance or a load's factor again, now that the rotors have moved under it."""
        best, jump = self._try(events, -1)
        for _ in range(2):
            last = best.events[-1]
            if not isinstance(last, Fault | ScaleLoad):
                break
            place = self._places[last.bus]
            fit = jump.faults if isinstance(last, Fault) else jump.loads
            again = fit(last.t, np.array([place]), 1, jump.drawn_by(last, place))
            if not again:
                break
            account, jump = self._try((*events[:-1], again[0].event), -1)
            if account.cost > best.cost - 1:
                return min(best, account, key=lambda tried: tried.cost)
            best = account
        return best

    def _surprise(self, events: tuple[Event, ...]) -> float:
        return sum(
            BRANCH_AT_THE_FAULT
            if isinstance(event, SwitchBranch)
            and event.kind == "trip_branch"
            and (event.from_bus in self._faulted or event.to_bus in self._faulted)
            else SURPRISE[type(event)]
            for event in events
        )
