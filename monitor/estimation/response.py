"""How some channels follow the emfs, and a current drawn from a bus or into an end of a branch."""

from functools import cached_property, lru_cache

import numpy as np

from monitor.estimation.model import Model
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.network import Network
from swingwatch.numerics.compiled import kernel
from swingwatch.numerics.triangles import driven_at


class Response:
    def __init__(self, model: Model, network: Network, channels: Indices) -> None:
        self.network, self.channels, self._all = network, channels, model.channels
        read = model.channels.matrix(network.stamps, channels, network.source_admittance)
        self._buses: Indices = np.unique(read.indices[network.live[read.indices]]).astype(np.int64)
        self._read = -read[:, self._buses]

    @cached_property
    def emf(self) -> Phasors:
        """[channel, rotor]"""
        network = self.network
        return self._all.of_emfs(
            network, self.channels, self._by_bus[network.source_bus].T * -network.source_admittance
        )

    @cached_property
    def _by_bus(self) -> Phasors:
        return self.network.impedance_sums(self._buses, self._read.T.toarray())

    def by_bus(self, mixing: Phasors) -> Phasors:
        """[bus, row], for the sums of the channels that are the rows of `mixing`."""
        return self.network.impedance_sums(self._buses, np.asarray(self._read.T @ mixing.T))

    @cached_property
    def metered(self) -> tuple[Indices, Indices]:
        """The rows that are branch currents, and which end each is. Such a row also reads the end's current itself."""
        rows = np.arange(*np.searchsorted(self.channels, (self._all.flows.start, self._all.flows.stop)))
        return rows, self.channels[rows] - self._all.flows.start

    def covariance(self, at_buses: Reals, in_branches: Reals) -> Phasors:
        """Z·Σ·Zᴴ, for currents of these variances out of each bus, and in at one end of a branch and out at the other.

        The product with Z is a substitution through the network's factors, so its cost goes with the buses alone.
        """
        currents, direct = _weigh(self._by_bus, at_buses, in_branches, self._all.ends, *self.metered)
        voltages = driven_at(self.network.triangles, np.arange(len(currents)), currents, self._buses)
        direct += np.asarray(self._read @ voltages)
        return direct


@kernel
def _weigh(
    by_bus: Phasors, at_buses: Reals, in_branches: Reals, ends: Indices, rows: Indices, metered: Indices
) -> tuple[Phasors, Phasors]:
    """Σ·Zᴴ as currents out of the buses [bus, channel], and what the metered `rows` read of them directly."""
    count = by_bus.shape[1]
    currents, direct = np.empty_like(by_bus), np.zeros((count, count), np.complex128)
    through, meters = np.empty(count, np.complex128), np.full(ends.size, -1)
    meters[metered] = rows
    for bus in range(len(by_bus)):
        for k in range(count):
            currents[bus, k] = complex(at_buses[bus] * by_bus[bus, k].real, -at_buses[bus] * by_bus[bus, k].imag)
    for branch in np.flatnonzero(in_branches):
        variance, (one, other) = in_branches[branch], ends[branch]
        for k in range(count):
            across = by_bus[one, k] - by_bus[other, k]
            through[k] = complex(variance * across.real, -variance * across.imag)
        for side in range(2):
            if meters[2 * branch + side] >= 0:
                through[meters[2 * branch + side]] += (1 - 2 * side) * variance
        for k in range(count):
            currents[one, k] += through[k]
        for k in range(count):
            currents[other, k] -= through[k]
        for side in range(2):
            for k in range(count if meters[2 * branch + side] >= 0 else 0):
                direct[meters[2 * branch + side], k] += (1 - 2 * side) * through[k]
    return currents, direct


@lru_cache(6)
def _response(model: Model, network: Network, channels: bytes) -> Response:
    return Response(model, network, np.frombuffer(channels, np.int64))


def response(model: Model, network: Network, channels: Indices) -> Response:
    return _response(model, network, channels.tobytes())
