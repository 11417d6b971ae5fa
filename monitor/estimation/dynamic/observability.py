"""Which machines the PMUs see."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.estimation.dynamic.linear_estimator import LinearEstimator
from monitor.estimation.model import Model
from monitor.estimation.weighting import Variances
from swingwatch.arrays import Flags

# A machine is poorly seen if turning its rotor moves the readings by less than this, in pu for each radian, once
# turning the other rotors has mimicked it as well as it can. It is unseen if it does so even without that.
LEAST_SIGNAL = 0.03
# A current counts as the voltage that it drops across this many pu.
CURRENT_WEIGHT = 0.02
# A unit too small to move its own terminal voltage is still driven by it. Where that is measured, the estimate of such
# a unit is believed for so many seconds after an event. Nothing corrects it, so later it may have drifted.
FIRST_SWINGS = 3.0


@dataclass(frozen=True, slots=True)
class Observability:
    pmu_buses: tuple[int, ...] = ()
    poorly_seen: tuple[str, ...] = ()
    unseen: tuple[str, ...] = ()
    unwatched: tuple[str, ...] = ()
    """Of the unseen, those with no PMU at their own bus either."""

    def unknown(self, since_switching: float) -> tuple[str, ...]:
        """The machines whose estimate is no evidence of a loss."""
        return self.unwatched if since_switching < FIRST_SWINGS else self.unseen


def coverage(model: Model, heard: Flags) -> Observability:
    """In the model's own topology, from these channels."""
    return _coverage(model, heard.tobytes())


@lru_cache(1)
def _coverage(model: Model, heard: bytes) -> Observability:
    channels, names = np.flatnonzero(np.frombuffer(heard, bool)), model.system.names
    network, voltage = model.network(model.base), channels < model.channels.voltages.stop
    noise = np.full(model.channels.count, 2 * (LEAST_SIGNAL / CURRENT_WEIGHT) ** 2)
    noise[model.channels.voltages] = 2 * LEAST_SIGNAL**2
    errors = Variances(noise, np.zeros(len(model.grid.buses)), np.zeros(len(model.grid.branches)))
    machines = (np.arange(len(model.rating)) < len(names)).astype(np.float64)
    # With the others free, the share of each rotor's own motion that comes back to it; with them held, its signal.
    own, signal = (
        LinearEstimator(model, network, channels, errors, free).own_information()[: len(names)]
        for free in (machines, 0 * machines)
    )
    swings = (network.island[: len(names)] >= 0) & (model.inverse_inertia[: len(names)] > 0)
    poorly, unseen = (tuple(names[k] for k in np.flatnonzero(swings & faint)) for faint in (own < 0.4, signal < 1))
    buses = tuple(model.grid.buses[place].bus for place in channels[voltage])
    watched = {names[k] for k in np.flatnonzero(np.isin(network.source_bus[: len(names)], channels[voltage]))}
    return Observability(buses, poorly, unseen, tuple(name for name in unseen if name not in watched))
