"""The swing equations on one network, as the kernels take them.

M·δ'' + D·δ' = Pm − Pe     for machines and Category I loads
D·δ' = Pm − Pe             for Category II loads
Pe + jQ = w·conj(I),   w = E·e^{jδ},   I = Y·w
"""

import math
from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Reals
from swingwatch.grid.sources import FIXED, FREQUENCY_LOAD, MACHINE
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.simd import WIDTH, aligned, load, store, zeros

LOSS_SPREAD = 2 * np.pi

_TAYLOR = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(22))


class Swing(NamedTuple):
    """Arrays by rotor, at the size that the events have left each."""

    admittance: Reals
    """`Network.split_admittance`."""
    magnitude: Reals
    power: Reals
    inertia: Reals
    damping: Reals
    role: Indices
    island: Indices
    islands: int
    machines: int


def no_admittance(rotors: int) -> Reals:
    """What stands in for Y where the sparse network is solved. It still tells how arrays by rotor are padded."""
    return np.empty((-(-rotors // WIDTH), 0, 2, WIDTH))


@inner
def cos_sin(angle: float) -> tuple[float, float]:
    """To the rounding of the angle itself, from the series of its half. Unlike the C library's, it vectorises."""
    turns = angle * (0.5 / np.pi)
    half = (turns - np.rint(turns)) * np.pi
    cos = sin = 0.0
    for k in range(11):
        cos, sin = cos * half**2 + _TAYLOR[20 - 2 * k], sin * half**2 + _TAYLOR[21 - 2 * k]
    sin *= half
    return cos**2 - sin**2, 2 * cos * sin


@inner
def multiply(admittance: Reals, emf: Reals, currents: Reals, term: int) -> None:
    """currents[term] = Y·emf[term]. Both are [term, 2, rotor], real parts first. Pad `currents`, for speed."""
    whole = min(len(admittance), currents.shape[2] // WIDTH)
    for i in range(whole * WIDTH, admittance.shape[1]):
        total = 0j
        for j in range(admittance.shape[1]):
            total += entry(admittance, i, j) * complex(emf[term, 0, j], emf[term, 1, j])
        currents[term, 0, i], currents[term, 1, i] = total.real, total.imag
    for block in range(whole):
        gx = gy = bx = by = zeros()
        for j in range(admittance.shape[1]):
            g, b = load(admittance, (block, j, 0, 0)), load(admittance, (block, j, 1, 0))
            x, y = emf[term, 0, j], emf[term, 1, j]
            gx, gy, bx, by = gx + g * x, gy + g * y, bx + b * x, by + b * y
        store(currents, (term, 0, block * WIDTH), gx - by)
        store(currents, (term, 1, block * WIDTH), gy + bx)


@inner
def entry(admittance: Reals, row: int, column: int) -> complex:
    return complex(admittance[row // WIDTH, column, 0, row % WIDTH], admittance[row // WIDTH, column, 1, row % WIDTH])


@kernel
def responses(swing: Swing) -> Reals:
    """[5, rotor], padded: 1/M where there is inertia; 1/D for Category II loads; Pm; D; and E²/M or E²/D."""
    response = aligned(5 * len(swing.admittance) * WIDTH).reshape(5, -1)
    for i in range(len(swing.role)):
        if swing.role[i] == FREQUENCY_LOAD:
            response[1, i] = 1 / swing.damping[i]
        elif swing.role[i] != FIXED:
            response[0, i] = 1 / swing.inertia[i]
        response[2, i], response[3, i] = swing.power[i], swing.damping[i]
        response[4, i] = swing.magnitude[i] ** 2 * (response[0, i] + response[1, i])
    return response


@inner
def fastest_rate(swing: Swing, response: Reals) -> float:
    """About the largest eigenvalue that the equations can have, in 1/s."""
    fastest = 1e-3
    for i in range(len(swing.role)):
        fastest = max(fastest, rotor_rate(swing, response, i, entry(swing.admittance, i, i)))
    return fastest


@inner
def rotor_rate(swing: Swing, response: Reals, i: int, own_admittance: complex) -> float:
    stiffness = swing.magnitude[i] ** 2 * abs(own_admittance)
    swinging = max(np.sqrt(stiffness * response[0, i]), swing.damping[i] * response[0, i])
    return float(1.3 * max(swinging, stiffness * response[1, i]))


@inner
def frame_speeds(swing: Swing, speed: Reals, frame: Reals) -> None:
    """Fill `frame` with Ω by rotor: its island's centre-of-inertia speed, or 0 beside an infinite bus."""
    for label in range(swing.islands):
        momentum = inertia = 0.0
        for i in range(swing.machines):
            if swing.island[i] == label:
                if swing.role[i] == MACHINE:
                    momentum += swing.inertia[i] * speed[i]
                    inertia += swing.inertia[i]
                else:
                    inertia = np.inf
        for i in range(len(swing.role)):
            if swing.island[i] == label:
                frame[i] = momentum / inertia


@inner
def widest_spread(swing: Swing, angle: Reals) -> float:
    """The widest angle between two machines of one island."""
    widest = 0.0
    for label in range(swing.islands):
        low, high = np.inf, -np.inf
        for i in range(swing.machines):
            if swing.island[i] == label:
                low, high = min(low, angle[i]), max(high, angle[i])
        widest = max(widest, high - low)
    return widest
