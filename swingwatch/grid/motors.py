"""Induction motors at the operating point, from their equivalent circuits."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.errors import InputError
from swingwatch.grid.load_shares import beside_motors
from swingwatch.grid.model import BASE_MVA, Grid, MotorData
from swingwatch.grid.powerflow import PowerFlow

HEAVIEST = 0.9
"""Of the most power that a motor can draw at its voltage. One that is loaded beyond that is taken to be larger."""
_SLIPS = np.concatenate([[0], np.geomspace(1e-5, 1, 400)])


@dataclass(frozen=True, eq=False)
class Motors:
    """By motor, at rest. Admittances are on 100 MVA."""

    bus: Indices
    data: tuple[MotorData, ...]
    rating: Reals
    """In hundreds of MVA."""
    slip: Reals
    admittance: Phasors
    """The one that draws its current, which is part of `StaticLoads.impedance`."""
    norton: Phasors
    """1/(Ra + jX''), beside which its rotor's fluxes drive a current."""
    enlarged: tuple[int, ...]
    """The numbers of the buses whose motor could not carry its load."""


class Cages(NamedTuple):
    """The rotor's fluxes are ψ = Xm·i + L·i_r, for the stator's current i. All is on the motor's own base."""

    inverse: Reals
    """L⁻¹, [2, 2]. With one cage, the second's row and column are zero."""
    resistance: Reals
    coupling: Reals
    """k = Xm·L⁻¹·1, so that the voltage behind X'' is j·k·ψ."""
    subtransient: float


@lru_cache(256)
def cages(data: MotorData) -> Cages:
    first = data.xm + data.x1
    if data.r2:
        shared = first if data.common_x1 else data.xm
        inverse = np.linalg.inv([[first, shared], [shared, shared + data.x2]])
    else:
        inverse = np.array([[1 / first, 0], [0, 0]])
    coupling = data.xm * inverse.sum(axis=1)
    subtransient = data.xa + data.xm * (1 - coupling.sum())
    return Cages(inverse.astype(float), np.array([data.r1, data.r2]), coupling, subtransient)


def steady_admittance(data: MotorData, slip: Reals) -> Phasors:
    """Of the equivalent circuit, on the motor's own base."""
    second = slip / (data.r2 + 1j * slip * data.x2) if data.r2 else 0 * slip
    if data.common_x1:
        both = slip / data.r1 + second
        rotor = both / (1 + 1j * data.x1 * both)
    else:
        rotor = slip / (data.r1 + 1j * slip * data.x1) + second
    return np.asarray(1 / (data.ra + 1j * data.xa + 1 / (rotor - 1j / data.xm)))


@lru_cache(256)
def _rising_conductance(data: MotorData) -> Reals:
    """At `_SLIPS`, up to its first peak."""
    conductance = steady_admittance(data, _SLIPS).real
    falling = np.flatnonzero(np.diff(conductance) <= 0)
    return conductance[: falling[0] + 1] if len(falling) else conductance


def motors_at_rest(grid: Grid, flow: PowerFlow) -> Motors:
    """Those of `Grid.motors`, and then those of the load mixes. A load that draws no power has none."""
    rows, enlarged = [], []
    for place, share, data in _shares(grid):
        power, voltage = share * grid.buses[place].load_mw / BASE_MVA, abs(flow.voltages[place])
        if power <= 0 or not voltage:
            continue
        curve, wanted = _rising_conductance(data), 1 / (data.mva_per_mw * voltage**2)
        if wanted > HEAVIEST * curve[-1]:
            wanted = HEAVIEST * curve[-1]
            enlarged.append(grid.buses[place].bus)
        if wanted <= curve[0]:
            raise InputError(
                f"{grid.name}: the motor at bus {grid.buses[place].bus} draws less than its losses at no load; "
                "check its MVA base and its stator's resistance"
            )
        slip = np.interp([wanted], curve, _SLIPS[: len(curve)])
        # The rating follows from the slip, so that the motor draws its power exactly.
        own = complex(steady_admittance(data, slip)[0])
        rating = power / (own.real * voltage**2)
        rows.append((place, data, rating, slip[0], rating * own, rating / complex(data.ra, cages(data).subtransient)))
    bus, datas, ratings, slips, admittances, nortons = zip(*rows, strict=True) if rows else [()] * 6
    return Motors(
        np.array(bus, np.int64),
        tuple(datas),
        np.array(ratings, float),
        np.array(slips, float),
        np.array(admittances, complex),
        np.array(nortons, complex),
        tuple(enlarged),
    )


def _shares(grid: Grid) -> list[tuple[int, float, MotorData]]:
    """Each motor's place among the buses, its share of that bus's MW, and its data."""
    if not grid.has_motors:
        return []
    places, left, typical = grid.bus_positions(), beside_motors(grid)[:, 0], MotorData()
    found = [(places[motor.bus], motor.share, motor.data) for motor in grid.motors]
    mixes = {mix.bus: mix for mix in grid.loads}
    for place, bus in enumerate(grid.buses):
        if (mix := mixes.get(bus.bus) or mixes.get(None)) and mix.motor * left[place] > 1e-9:
            found.append((place, mix.motor * left[place], mix.motor_data or typical))
    return found
