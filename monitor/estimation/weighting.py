"""How far each reading is trusted, given that the network's data are wrong.

The model agrees with the readings at the operating point, so its errors grow with the departure from there. A load's
error is a current c at its bus, and a line's is a pair of currents at its ends. Each moves the readings by Z·c, so the
readings' covariance is R = noise + Z·Σ·Zᴴ. A plant whose own voltage and current are measured is then estimated from
those alone, since no such current elsewhere can imitate it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ztrsm, ztrsv
from scipy.linalg.lapack import zpotrf, ztrtri

from monitor.estimation import priors
from monitor.estimation.model import Model
from monitor.estimation.response import Response
from swingwatch.arrays import Phasors, Reals
from swingwatch.grid.network import Network

# The variance of a current that no PMU could tell from its noise.
NEGLIGIBLE = priors.LEAST_CURRENT_NOISE**2

# Shares of all the variance that are added to each channel's in turn, where rounding has swamped the smallest.
ROUNDING = (1e-12, 1e-9)


class Variances(NamedTuple):
    """Of complex errors."""

    channel: Reals
    bus: Reals
    branch: Reals


def variances(
    model: Model, network: Network, values: Phasors, noise: Reals, wander: float, doubt: float, missed: float = 0.0
) -> Variances:
    """Where every channel of the model reads `values`. Each load may be off by the share `wander`, and a voltage has
    lately `missed` its prediction by so many pu."""
    channels, plants = model.channels, model.system.circuit.inverters
    voltages = values[channels.voltages]
    turn = voltages * model.rest[channels.voltages].conj()
    turn /= np.maximum(np.abs(turn), 1e-12)
    departure = np.abs(values - model.rest * turn[channels.bus]) ** 2
    moved, flows = departure[channels.voltages], departure[channels.flows]
    gains = np.full(len(values), priors.CURRENT_GAIN**2)
    gains[channels.voltages] = priors.VOLTAGE_GAIN**2
    load, netted = np.abs(network.load_admittance) ** 2, np.abs(model.system.circuit.loads.netted) ** 2
    bus = (load + netted) * wander**2
    bus += (load * priors.LOAD_LAW**2 + netted * priors.INJECTION_LAW**2) * moved
    np.add.at(bus, channels.bus[channels.machines], priors.FLUX**2 * departure[channels.machines])
    bus *= doubt
    if len(plants.bus):
        np.add.at(bus, plants.bus, np.abs(priors.RINGING * missed * plants.admittance) ** 2)
        np.add.at(bus, network.source_bus, (priors.SHAKEN * model.inverter_share * missed / model.reactance) ** 2)
    if doubt > 1:
        bus += (doubt - 1) * priors.UNKNOWN_INJECTION**2 / (np.abs(network.near_impedances[0]) ** 2 + 1e-6)
    branch = doubt * priors.LINE_IMPEDANCE**2 * np.minimum(flows[::2], flows[1::2])
    return Variances((2 * noise**2 + gains * departure) * doubt**0.5, bus, branch)


def covariance(seen: Response, errors: Variances) -> Phasors:
    """R"""
    spread = seen.covariance(errors.bus, errors.branch * (errors.branch > NEGLIGIBLE / 10))
    spread[np.diag_indices(len(spread))] += errors.channel[seen.channels]
    return spread


class Whitener:
    """Maps errors of this covariance to ones whose real and imaginary parts have variance 1."""

    def __init__(self, spread: Phasors) -> None:
        self._root, failed = zpotrf(spread / 2, lower=True)
        for share in ROUNDING:
            if failed:
                self._root, failed = zpotrf(spread / 2 + share * spread.trace().real * np.eye(len(spread)), lower=True)

    def __call__(self, columns: Phasors) -> Phasors:
        if columns.ndim == 1:
            return np.asarray(ztrsv(self._root, columns, lower=1))
        return np.asarray(ztrsm(1, self._root, columns, lower=1))

    @cached_property
    def matrix(self) -> Phasors:
        return np.asarray(ztrtri(self._root, lower=1)[0])

    @property
    def volume(self) -> float:
        """The log-determinant of the covariance: the price of a vague prediction."""
        return 4 * float(np.log(np.abs(self._root.diagonal())).sum())
