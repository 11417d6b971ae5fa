"""How much of each bus's load is of each kind."""

import math
from functools import lru_cache

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.grid.model import Grid, LoadExponents, LoadMix, Terms
from swingwatch.grid.voltage_loads import KNEE


def load_shares(grid: Grid, voltages: Reals) -> Reals:
    """[6, bus]: current and power of the MW, the same of the Mvar, induction and frequency.

    The rest is impedance. That includes the induction motors, which the linear network holds at rest.
    """
    mixes, laws = {mix.bus: mix for mix in grid.loads}, {law.bus: law for law in grid.load_exponents}
    shares = np.zeros((len(grid.buses), 6))
    for place, bus in enumerate(grid.buses if mixes or laws else ()):
        if mix := mixes.get(bus.bus) or mixes.get(None):
            shares[place] = _of_mix(mix)
        elif law := laws.get(bus.bus) or laws.get(None):
            shares[place, :4] = _of_exponents(law, voltages[place] or 1.0)
    if grid.motors:
        shares *= beside_motors(grid)[:, [0, 0, 1, 1, 0, 0]]
    return shares.T


def beside_motors(grid: Grid) -> Reals:
    """[bus, 2]: the shares of the MW and of the Mvar that `Grid.motors` leave."""
    places, left = grid.bus_positions(), np.ones((len(grid.buses), 2))
    for motor in grid.motors:
        left[places[motor.bus]] -= motor.share, motor.reactive_share
    return left


@lru_cache(64)
def _of_mix(mix: LoadMix) -> tuple[float, ...]:
    static = 1 - mix.induction - mix.frequency - mix.motor
    reactive = (
        (static * mix.reactive.current, static * mix.reactive.power) if mix.reactive else (mix.current, mix.power)
    )
    return mix.current, mix.power, *reactive, mix.induction, mix.frequency


def _of_exponents(law: LoadExponents, voltage: float) -> tuple[float, ...]:
    return *_nearest_shares(law.active, voltage), *_nearest_shares(law.reactive, voltage)


def _nearest_shares(terms: Terms, voltage: float) -> tuple[float, float]:
    """The current and power shares that have the law's slope at `voltage`, and its value at 0.7 times that.

    They are exact for exponents of 0, 1 and 2, and may lie outside 0 to 1 for others.
    """
    low, drawn = math.sqrt(KNEE), [(a * voltage**n, n) for a, n in terms]
    whole = sum(part for part, _ in drawn)
    slope, value = sum(part * n for part, n in drawn) / whole, sum(part * low**n for part, n in drawn) / whole
    impedance = (value - 1 - slope * (low - 1)) / (low - 1) ** 2
    current = slope - 2 * impedance
    return round(current, 12), round(1 - impedance - current, 12)
