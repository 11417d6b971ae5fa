"""The swing equations on one network, as the kernels take them.

M·δ'' + D·δ' = Pm − Pe     for machines and Category I loads
D·δ' = Pm − Pe             for Category II loads
Pe + jQ = w·conj(I),   w = E·e^{jδ},   I = Y·w
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Reals
from swingwatch.grid.compiled import kernel
from swingwatch.grid.sources import FIXED, FREQUENCY_LOAD, MACHINE

LOSS_SPREAD = 2 * np.pi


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


@kernel
def multiply(admittance: Reals, emf: Reals, currents: Reals, term: int) -> None:
    """currents[term] = Y·emf[term]. Both are [term, 2, n]: real parts, then imaginary ones."""
    n = emf.shape[2]
    for i in range(n):
        currents[term, 0, i] = currents[term, 1, i] = 0.0
    for j in range(n):
        x, y = emf[term, 0, j], emf[term, 1, j]
        for i in range(n):
            g, b = admittance[j, 0, i], admittance[j, 1, i]
            currents[term, 0, i] += g * x - b * y
            currents[term, 1, i] += g * y + b * x


@kernel
def responses(swing: Swing) -> Reals:
    """[2, n]: 1/M for the rotors that have inertia, and 1/D for Category II loads; 0 for the others."""
    response = np.zeros((2, len(swing.role)))
    for i in range(len(swing.role)):
        if swing.role[i] == FREQUENCY_LOAD:
            response[1, i] = 1 / swing.damping[i]
        elif swing.role[i] != FIXED:
            response[0, i] = 1 / swing.inertia[i]
    return response


@kernel
def fastest_rate(swing: Swing, response: Reals) -> float:
    """About the largest eigenvalue that the equations can have, in 1/s."""
    fastest = 1e-3
    for i in range(len(swing.role)):
        stiffness = swing.magnitude[i] ** 2 * np.hypot(swing.admittance[i, 0, i], swing.admittance[i, 1, i])
        swinging = max(np.sqrt(stiffness * response[0, i]), swing.damping[i] * response[0, i])
        fastest = max(fastest, 1.3 * swinging, 1.3 * stiffness * response[1, i])
    return fastest


@kernel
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
        for i in range(len(speed)):
            if swing.island[i] == label:
                frame[i] = momentum / inertia


@kernel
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
