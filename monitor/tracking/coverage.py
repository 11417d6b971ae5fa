"""Which machines the PMUs see well."""

from monitor.tracking.estimate import regularised_inverse
from monitor.tracking.plant import Plant
from swingwatch.arrays import Indices
from swingwatch.grid.network import Network

# A machine is poorly seen if turning its rotor moves the readings by less than this, in pu for each radian, once
# turning the other rotors has mimicked it as well as it can.
LEAST_SIGNAL = 0.03


def poorly_seen(plant: Plant, network: Network, buses: Indices) -> tuple[str, ...]:
    names = plant.system.names
    rows = network.voltage_map[buses, : len(names)]
    # The share of each rotor's own motion that a regularised inverse gives back to it.
    own = (regularised_inverse(rows, LEAST_SIGNAL) * rows.T).sum(axis=1)
    swings = (network.island[: len(names)] >= 0) & (plant.inverse_inertia[: len(names)] > 0)
    return tuple(name for name, poor in zip(names, swings & (own.real < 0.4), strict=True) if poor)
