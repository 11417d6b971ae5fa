"""The most probable changes of injection that would explain what no named event does.

With the whitened readings r = A·c + noise, and a Gaussian prior on the currents c, the estimate is a ridge regression.
The size of the prior is the one under which r is most probable. So load shedding, stalled motors and inverter plants
that ramp all reach the forecast with their power, though none of them has a name.
"""

from typing import NamedTuple

import numpy as np

from monitor.estimation.dynamic.estimate import squared_length
from monitor.estimation.model import Model
from monitor.topology.sensitivities import Sensitivities
from swingwatch.arrays import Phasors
from swingwatch.grid.events import Injections
from swingwatch.grid.model import BASE_MVA

SIZES = np.array([0.01, 0.03, 0.1, 0.3, 1.0])
"""The standard deviations on trial, as shares of each load. All loads also move together by as much."""
PLANTS = 3.0
"""How many times as far an inverter plant may move. It can stop altogether."""
MOST_BUSES = 100
"""The work goes with the square of the buses, so only those that could explain most are kept."""
STALLED = 4.0
"""The most that a load can add, as a multiple of itself: a motor's locked-rotor current."""
MATERIAL = 0.01
"""Of the grid's load. A smaller change in all is left to the filter, and to the next fit."""
LEAST = 0.5
"""MVA. A smaller injection is left out."""


class UnnamedFit(NamedTuple):
    injections: Injections
    """With those that the topology had already."""
    penalty: float
    """What the freedom of the fit adds to the misfit: the prior's term and the log-determinant."""


def fit_unnamed(model: Model, seen: Sensitivities, known: Injections) -> UnnamedFit:
    """One Gauss–Newton step from the injections that `seen` has. The prior is centred on those `known` before."""
    network, voltages = seen.network, seen.voltages
    load, plants = network.load_admittance, model.system.circuit.loads.netted * network.live
    inverters = model.system.circuit.inverters
    np.subtract.at(plants, inverters.bus, inverters.admittance * ~network.inverter_on * network.live[inverters.bus])
    present = _admittances(model, network.topology.injections)
    moved = (present - _admittances(model, known)) * voltages
    residual = seen.residual + moved @ seen.columns
    families = (load, 0 * plants), (0 * load, plants), (load, plants)
    fits = (_regress(seen, residual, *family) for family in (families if plants.any() else families[:1]))
    _, currents, penalty = min(fits, key=lambda fit: fit[0])
    after = voltages - network.driven_by(currents - moved)
    added = _admittances(model, known) + currents * after.conj() / np.maximum(np.abs(after) ** 2, 0.1)
    return UnnamedFit(_listed(model, _plausible(added, load, plants)), penalty)


def is_material(model: Model, old: Injections, new: Injections) -> bool:
    change = np.abs(_admittances(model, new) - _admittances(model, old)).sum()
    return bool(change > MATERIAL * np.abs(model.network(model.base).load_admittance).sum())


def _regress(seen: Sensitivities, residual: Phasors, load: Phasors, plants: Phasors) -> tuple[float, Phasors, float]:
    """The evidence, as −2·ln up to a constant; the currents out of the buses; and the penalty."""
    spread = np.hypot(np.abs(load), PLANTS * np.abs(plants)) * np.abs(seen.voltages)
    reach = spread * np.abs(seen.columns.conj() @ residual)
    kept = np.argsort(-reach, kind="stable")[: min(MOST_BUSES, np.count_nonzero(spread))]
    together = (load * seen.voltages)[kept] * np.abs(load).sum() / (np.abs(load[kept]).sum() + 1e-12)
    columns = np.c_[seen.columns[kept].T * spread[kept], together @ seen.columns[kept]]
    left, singular, right = np.linalg.svd(columns, full_matrices=False)
    along = left.conj().T @ residual
    gains = 1 + SIZES[:, None] ** 2 * singular**2 / 2
    evidences = squared_length(residual) + (np.abs(along) ** 2 * (1 / gains - 1) + 2 * np.log(gains)).sum(axis=1)
    best = int(evidences.argmin())
    steps = right.conj().T @ (along * singular * SIZES[best] ** 2 / 2 / gains[best])
    currents = np.zeros_like(load)
    currents[kept] = spread[kept] * steps[:-1] + together * steps[-1]
    return float(evidences[best]), currents, float(evidences[best]) - squared_length(residual - columns @ steps)


def _admittances(model: Model, injections: Injections) -> Phasors:
    admittances = np.zeros(len(model.grid.buses), np.complex128)
    for bus, mw, mvar in injections:
        admittances[model.system.circuit.bus_positions[bus]] = -complex(mw, -mvar) / BASE_MVA
    return admittances


def _plausible(added: Phasors, load: Phasors, plants: Phasors) -> Phasors:
    """No bus sheds more than its load, or loses more generation than it has."""
    size = STALLED * np.abs(load) + np.abs(plants)
    conductance = np.clip(added.real, -np.abs(load) - np.abs(plants) / 2, np.abs(load) + np.abs(plants))
    return np.asarray(conductance + 1j * np.clip(added.imag, -size, size))


def _listed(model: Model, added: Phasors) -> Injections:
    power = -added.conj() * BASE_MVA
    largest = np.argsort(-np.abs(power), kind="stable")[: 2 * MOST_BUSES].tolist()
    rows = ((model.grid.buses[k].bus, complex(power[k])) for k in largest if abs(power[k]) > LEAST)
    return tuple(sorted((bus, round(mva.real, 1), round(mva.imag, 1)) for bus, mva in rows))
