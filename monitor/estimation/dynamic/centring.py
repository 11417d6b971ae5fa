"""Angles and speeds against each island's centre of inertia."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from swingwatch.arrays import Indices, Reals
from swingwatch.dynamics.system import System
from swingwatch.grid.network import Network
from swingwatch.grid.sources import FIXED, MACHINE


@dataclass(frozen=True, eq=False)
class Centring:
    """A linear map of the rotors' values. It gives zero for a rotor that is no running machine."""

    island: Indices
    """Of each running machine, and -1 for the other rotors."""
    weights: Reals
    """[island, rotor]: the shares of its inertia. An island with an infinite bus has none."""

    def __call__(self, values: Reals) -> Reals:
        """The rotors are the last axis."""
        return np.asarray((values - (values @ self.weights.T)[..., self.island]) * (self.island >= 0))

    def transposed(self, row: Reals) -> Reals:
        """The row whose product with the values is that of `row` with the centred ones."""
        members = self.island == np.arange(len(self.weights))[:, None]
        return np.asarray(row * (self.island >= 0) - members @ row @ self.weights)


@lru_cache(4)
def centring(system: System, network: Network) -> Centring:
    machines, weights = network.role == MACHINE, np.zeros((max(network.islands, 1), len(network.role)))
    for label in range(network.islands):
        own = network.island == label
        if not (network.role[own] == FIXED).any():
            inertia = system.inertia * (own & machines)
            weights[label] = inertia / inertia.sum()
    return Centring(np.where(machines, network.island, -1), weights)
