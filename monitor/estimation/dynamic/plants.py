"""Each machine's internal voltage from one frame alone, with no model of its motion and little faith in the network."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.linear_estimator import LinearEstimator
from monitor.estimation.model import Model
from monitor.estimation.weighting import Variances
from swingwatch.arrays import Flags, Indices, Phasors
from swingwatch.grid.network import Network

# Each channel's error as a share, and the pu by which a current from nowhere may move each bus's own voltage.
CHANNEL_ERROR, UNKNOWN_INJECTION = 0.005, 0.01
# At a machine's bus that share of it, for the sake of rounding.
AT_A_MACHINE = 0.003
# Of an emf's real or imaginary part, before the frame.
VARIANCE = 0.5
# A machine is resolved if this share of its own internal voltage comes back, and is believed within these bounds.
RESOLVED, LOWEST_EMF, HIGHEST_EMF = 0.7, 0.4, 2.0


@dataclass(frozen=True, slots=True, eq=False)
class Plants:
    machines: Indices
    emf: Phasors
    """In the PMUs' reference."""


def read_plants(model: Model, network: Network, readings: Readings) -> Plants:
    """Generalised least squares. Where a plant's voltage and current are measured, it comes to V + jx'·I."""
    estimator, resolved = _estimator(model, network, readings.channels.tobytes())
    emf = VARIANCE * estimator.explain(readings.channels, readings.values).pull
    plausible = (np.abs(emf) > LOWEST_EMF) & (np.abs(emf) < HIGHEST_EMF)
    machines = np.flatnonzero((plausible & resolved & (network.island >= 0))[: len(model.grid.machines)])
    return Plants(machines, emf[machines])


@lru_cache(2)
def _estimator(model: Model, network: Network, channels: bytes) -> tuple[LinearEstimator, Flags]:
    heard, variances = np.frombuffer(channels, np.int64), np.full(len(model.rating), VARIANCE)
    estimator = LinearEstimator(model, network, heard, _errors(model, network), variances)
    return estimator, VARIANCE * estimator.own_information() > RESOLVED


def _errors(model: Model, network: Network) -> Variances:
    unknown = UNKNOWN_INJECTION**2 / (np.abs(network.near_impedances[0]) ** 2 + 1e-6)
    unknown[model.channels.bus[model.channels.machines]] *= AT_A_MACHINE**2
    return Variances((CHANNEL_ERROR * model.scale) ** 2, unknown, np.zeros(len(model.grid.branches)))
