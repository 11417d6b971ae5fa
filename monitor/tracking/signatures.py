"""What each possible event would do to the measured voltages, all at once and to first order in the loads.

Rotors cannot jump, so a jump in the voltages is the network's. Adding an admittance ΔY at the buses S moves them by
−Z[:, S]·(1 + ΔY·Z[S, S])⁻¹·ΔY·v[S], which needs only columns of the bus impedance matrix Z.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.tracking.plant import Plant
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.events import Event, Fault, ScaleLoad, SwitchBranch, TripMachine
from swingwatch.grid.topology import Topology

# A shunt is a fault only if it takes this share of its bus's voltage.
FAULT_SAG = 0.05
LARGEST_LOAD_FACTOR = 4.0


@dataclass(frozen=True, slots=True)
class Signature:
    """`event` explains the jump but for `misfit`."""

    event: Event
    misfit: float


class Jump:
    """The readings at `buses` are `residual` off what the sources `emf` give in `topology`."""

    def __init__(
        self,
        plant: Plant,
        topology: Topology,
        emf: Phasors,
        buses: Indices,
        residual: Phasors,
        whiten: Callable[[Phasors], Reals],
    ) -> None:
        self._plant, self._topology, self._emf, self._whiten = plant, topology, emf, whiten
        self._network = plant.network(topology)
        self._voltages = self._network.voltages(emf)
        self._z = self._network.impedance
        self._columns = -self._z[buses]
        self._residual = whiten(residual)

    def best(self, t: float, each: int) -> list[Signature]:
        """The best few of each kind."""
        loaded = np.flatnonzero(np.abs(self._plant.system.circuit.loads.impedance + self._network.load_admittance))
        kinds = (
            self.faults(t, np.flatnonzero(self._network.live), each),
            self.loads(t, loaded[self._network.live[loaded]], each),
            self.branches(t, np.arange(len(self._plant.grid.branches)), each),
            self._machines(t, each),
        )
        return [signature for kind in kinds for signature in kind]

    def faults(self, t: float, at: Indices, most: int, drawn: complex = 0) -> list[Signature]:
        """`drawn` is a current at those buses that the residual has already allowed for."""
        voltage, own = self._voltages[at], self._z[at, at]
        current, misfit = self._shunt(at, drawn)
        impedance = voltage / np.where(current == 0, 1e-12, current) - own
        impedance = np.clip(impedance.real, 0, 1e3) + 1j * np.clip(impedance.imag, 0, 1e3)
        misfits = misfit(voltage / (impedance + own))
        misfits[np.abs(impedance) > (1 - FAULT_SAG) * np.abs(impedance + own)] = np.inf
        buses, impedance = self._plant.grid.buses, impedance.round(5)
        return _least(
            misfits, most, lambda k: Fault(t=t, bus=buses[at[k]].bus, r=impedance[k].real, x=impedance[k].imag)
        )

    def loads(self, t: float, at: Indices, most: int, drawn: complex = 0) -> list[Signature]:
        voltage, own, unit = self._voltages[at], self._z[at, at], self._whole_load(at)
        current, misfit = self._shunt(at, drawn)
        numbers, factors = [self._plant.grid.buses[place].bus for place in at], dict(self._topology.load_factors)
        present = np.array([factors.get(number, 1.0) for number in numbers])
        factor = np.clip(present + (current / (voltage - own * current) / unit).real, 0, LARGEST_LOAD_FACTOR)
        added = (factor - present) * unit
        misfits = misfit(added * voltage / (1 + added * own))
        return _least(misfits, most, lambda k: ScaleLoad(t=t, bus=numbers[k], factor=round(factor[k], 3)))

    def drawn_by(self, event: Fault | ScaleLoad, place: int) -> complex:
        if isinstance(event, Fault):
            return complex(self._voltages[place] / (complex(event.r, event.x) + self._z[place, place]))
        step = event.factor - dict(self._topology.load_factors).get(event.bus, 1.0)
        added = step * self._whole_load(np.array([place]))[0]
        return complex(added * self._voltages[place] / (1 + added * self._z[place, place]))

    def branches(self, t: float, which: Indices, most: int) -> list[Signature]:
        """Each opens if it conducts, and closes if it does not."""
        wiring, conducting = self._plant.system.circuit.wiring, self._network.conducting[which]
        ends, added = wiring.ends[which], wiring.stamps[which] * np.where(conducting, -1, 1)[:, None, None]
        # The small extra keeps this regular where opening a branch leaves a bus with nothing at all.
        coupling = (1 + 1e-9) * np.eye(2) + added @ self._z[ends[:, :, None], ends[:, None, :]]
        currents = np.linalg.solve(coupling, added @ self._voltages[ends][:, :, None])[:, :, 0]

        def event(k: int) -> Event:
            branch = self._plant.grid.branches[which[k]]
            return SwitchBranch(
                t=t,
                kind="trip_branch" if conducting[k] else "close_branch",
                from_bus=branch.from_bus,
                to_bus=branch.to_bus,
                circuit=branch.circuit,
            )

        return _least(self._misfits((self._columns[:, ends] * currents).sum(axis=2)), most, event)

    def _machines(self, t: float, most: int) -> list[Signature]:
        machines, network = self._plant.grid.machines, self._network
        running = np.flatnonzero(network.island[: len(machines)] >= 0)
        at, admittance = network.source_bus[running], network.source_admittance[running]
        lost = network.currents(self._emf)[running] / (1 + 1e-9 - admittance * self._z[at, at])
        misfits = self._misfits(self._columns[:, at] * lost)
        return _least(
            misfits, most, lambda k: TripMachine(t=t, bus=machines[running[k]].bus, id=machines[running[k]].id)
        )

    def _whole_load(self, at: Indices) -> Phasors:
        """The admittance of each bus's load at a factor of 1."""
        plant, loads = self._plant, self._plant.system.circuit.loads
        factors = [plant.load_factor(plant.grid.buses[place].bus) for place in at]
        return (loads.impedance + loads.current + loads.power)[at] / factors

    def _shunt(self, at: Indices, drawn: complex) -> tuple[Phasors, Callable[[Phasors], Reals]]:
        """The current out of each bus that fits best, and the misfit of any other."""
        a, b = self._whiten(self._columns[:, at]), self._whiten(1j * self._columns[:, at])
        aa, ab, bb = (a * a).sum(axis=0), (a * b).sum(axis=0), (b * b).sum(axis=0)
        ar, br = self._residual @ a, self._residual @ b
        best = drawn + ((bb * ar - ab * br) + 1j * (aa * br - ab * ar)) / (aa * bb - ab**2 + 1e-30)

        def misfit(current: Phasors) -> Reals:
            left = self._residual[:, None] - a * (current - drawn).real - b * (current - drawn).imag
            return np.asarray((left**2).sum(axis=0))

        return best, misfit

    def _misfits(self, changes: Phasors) -> Reals:
        return np.asarray(((self._residual[:, None] - self._whiten(changes)) ** 2).sum(axis=0))


def _least(misfits: Reals, most: int, event: Callable[[int], Event]) -> list[Signature]:
    return [Signature(event(k), float(misfits[k])) for k in np.argsort(misfits)[:most] if np.isfinite(misfits[k])]
