"""Everything that a PMU can read, in one numbering: bus voltages, then branch currents, then machines' currents."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from monitor.feed.sample import Sample
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.dynamics.system import System
from swingwatch.grid.network import Network


@dataclass(frozen=True, slots=True, eq=False)
class Readings:
    t: float
    channels: Indices
    """Ascending."""
    values: Phasors

    def without_rows(self, rows: Indices) -> "Readings":
        return Readings(self.t, np.delete(self.channels, rows), np.delete(self.values, rows))

    def without(self, ignored: Flags) -> "Readings":
        kept = ~ignored[self.channels]
        return self if kept.all() else Readings(self.t, self.channels[kept], self.values[kept])


class Channels:
    def __init__(self, system: System) -> None:
        self._grid = grid = system.grid
        self.ends = system.circuit.wiring.ends
        self.voltages = slice(0, len(grid.buses))
        self.flows = slice(self.voltages.stop, self.voltages.stop + self.ends.size)
        self.machines = slice(self.flows.stop, self.flows.stop + len(grid.machines))
        self.count = self.machines.stop
        buses, at = np.arange(len(grid.buses)), system.circuit.sources.bus[: len(grid.machines)]
        self.bus: Indices = np.concatenate((buses, self.ends.ravel(), at))
        """Where each is measured."""
        self._far: Indices = np.concatenate((buses, self.ends[:, ::-1].ravel(), at))

    def read(self, sample: Sample) -> Readings:
        channels = np.concatenate((sample.buses, sample.ends + self.flows.start, sample.machines + self.machines.start))
        return Readings(sample.t, channels, np.concatenate((sample.voltages, sample.flows, sample.currents)))

    def flowing(self, stamps: Phasors, voltages: Phasors) -> Phasors:
        """[branch, 2]: the currents into each end."""
        flows: Phasors = stamps[:, :, 0] * voltages[self.ends[:, :1]] + stamps[:, :, 1] * voltages[self.ends[:, 1:]]
        return flows

    def values(self, network: Network, voltages: Phasors, emf: Phasors) -> Phasors:
        """What every channel would read."""
        count = self.machines.stop - self.machines.start
        currents = (emf[:count] - voltages[self.bus[self.machines]]) * network.source_admittance[:count]
        return np.concatenate((voltages, self.flowing(network.stamps, voltages).ravel(), currents))

    def matrix(
        self, stamps: Phasors, channels: Indices, sources: Phasors | None = None
    ) -> "sparse.csr_array[np.complex128]":
        """[channel, bus]: what these channels read of the bus voltages, with the emfs at zero."""
        entries = np.zeros((self.count, 2), np.complex128)
        entries[self.voltages, 0] = 1
        entries[self.flows] = stamps[:, (0, 0, 1, 1), (0, 1, 1, 0)].reshape(-1, 2)
        if sources is not None:
            entries[self.machines, 0] = -sources[: self.count - self.machines.start]
        places, starts = np.c_[self.bus[channels], self._far[channels]], 2 * np.arange(len(channels) + 1)
        return sparse.csr_array(
            (entries[channels].ravel(), places.ravel(), starts), (len(channels), self.voltages.stop)
        )

    def of_emfs(self, network: Network, channels: Indices, rows: Phasors) -> Phasors:
        """[channel, rotor]: how the readings follow the internal voltages. For voltages these are rows of H (eq. 2).

        `rows` is the part that goes through the bus voltages.
        """
        own = np.flatnonzero(channels >= self.machines.start)
        rotors = channels[own] - self.machines.start
        rows[own, rotors] += network.source_admittance[rotors]
        return rows

    def scale(self, values: Phasors) -> Reals:
        """By channel, what its errors are shares of."""
        scale: Reals = np.maximum(np.abs(values), 1)
        scale[self.voltages] = 1
        return scale

    def name(self, channel: int) -> str:
        grid, number = self._grid, self._grid.buses[self.bus[channel]].bus
        if channel < self.flows.start:
            return f"the voltage at bus {number}"
        if channel < self.machines.start:
            return f"the current from bus {number} into branch {grid.branches[(channel - self.flows.start) // 2].name}"
        return f"the current of machine {grid.machines[channel - self.machines.start].name}"
