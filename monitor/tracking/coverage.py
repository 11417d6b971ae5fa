"""Which machines the PMUs see well."""

from functools import lru_cache

from monitor.tracking.estimate import regularised_inverse
from monitor.tracking.plant import Plant

# A machine is poorly seen if turning its rotor moves the readings by less than this, in pu for each radian, once
# turning the other rotors has mimicked it as well as it can.
LEAST_SIGNAL = 0.03


@lru_cache(1)
def poorly_seen(plant: Plant, buses: tuple[int, ...]) -> tuple[str, ...]:
    """In the plant's own topology, from PMUs at these places."""
    names, network = plant.system.names, plant.network(plant.base)
    rows = network.voltage_map[list(buses), : len(names)]
    # The share of each rotor's own motion that a regularised inverse gives back to it.
    own = (regularised_inverse(rows, LEAST_SIGNAL) * rows.T).sum(axis=1)
    swings = (network.island[: len(names)] >= 0) & (plant.inverse_inertia[: len(names)] > 0)
    return tuple(name for name, poor in zip(names, swings & (own.real < 0.4), strict=True) if poor)
