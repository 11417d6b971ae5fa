"""The machines whose model fitted worst."""

import numpy as np

from monitor.estimation.dynamic.estimate import ACCELERATION, REACTANCE
from monitor.estimation.dynamic.health import inertia_singled_out
from monitor.estimation.dynamic.rotors import Rotors
from swingwatch.arrays import Reals
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.messages.review import Misfit

MOST = 5
THROUGHOUT = 0.75
"""An inertia is quoted only if the data singled it out for this share of the swing."""
A_DEGREE = 0.01
"""A forecast's miss counts as so large an error of the data. It counts little, since it spreads to the neighbours."""


class Misfits:
    """The estimate mends each machine's data as it swings. Their mean over the swing, by its energy, is kept."""

    def __init__(self, grid: Grid) -> None:
        self._machines = grid.machines
        self._errors, self._weight = np.zeros((2, len(grid.machines))), 0.0
        self._singled_out = np.zeros(len(grid.machines))

    def add(self, rotors: Rotors) -> None:
        weight = float(rotors.slip @ rotors.slip)
        self._errors += weight * rotors.estimate.errors[[ACCELERATION, REACTANCE], : len(self._machines)]
        self._weight += weight
        self._singled_out += weight * inertia_singled_out(rotors)[: len(self._machines)]

    def worst(self, misses: Reals, names: Names) -> list[Misfit]:
        acceleration, reactance = np.nan_to_num(self._errors / (self._weight or 1))
        inertia = 1 / np.maximum(1 + acceleration, 0.1) - 1
        sizes = np.hypot(inertia, reactance) + A_DEGREE * np.nan_to_num(misses)
        return [
            Misfit(
                machine=names.machine(self._machines[k].name),
                inertia=round(inertia[k], 3) if self._singled_out[k] > THROUGHOUT * self._weight else None,
                reactance=round(reactance[k], 3) if self._errors.any() else None,
                miss=round(misses[k], 2) if np.isfinite(misses[k]) else None,
            )
            for k in np.argsort(-sizes, kind="stable")[:MOST].tolist()
            if sizes[k]
        ]
