"""The transformers whose taps may move, and what a step of a tap does."""

from functools import lru_cache

import numpy as np

from monitor.estimation.metering import outlets
from monitor.estimation.model import Model
from swingwatch.arrays import Indices, Phasors


@lru_cache(2)
def tap_changers(model: Model) -> Indices:
    """Places among the branches. A unit's own transformer is left out, since its tap acts as the unit's set point."""
    kv, step_up = {bus.bus: bus.base_kv for bus in model.grid.buses}, outlets(model)
    branches = enumerate(model.grid.branches)
    return np.array(
        [k for k, b in branches if (b.tap != 1 or kv[b.from_bus] != kv[b.to_bus]) and k not in step_up], int
    )


def tap_currents(stamps: Phasors, voltages: Phasors) -> Phasors:
    """[branch, end]: what each end draws more for each share by which the ratio, which is at the from end, rises."""
    return np.asarray(-(stamps * ((2, 1), (1, 0)) * voltages[:, None, :]).sum(axis=2))
