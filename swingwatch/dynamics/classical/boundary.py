"""The search along a closed form for the boundary of its validity region."""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.classical.linearised import Linearised, change_of_matrix, constraint_drift, sum_exponential
from swingwatch.dynamics.swing import Swing
from swingwatch.grid.voltage_loads import VoltageLoads
from swingwatch.numerics.compiled import inner

SHORTEST = 1e-5
"""Seconds. Where the voltages jump, T changes at once, and the search would never leave the spot."""


class Piece(NamedTuple):
    """A stretch of one closed form, short enough that no rotor turns by half a circle within it."""

    modes: Phasors
    clock: Reals
    """The age of the modes at its start; and the number of terms of e^{Tt}·z, or 0 to use the modes."""
    angle: Reals
    """At its start."""
    z: Reals
    speed: Reals


@inner
def boundary(
    swing: Swing,
    loads: VoltageLoads,
    linear: Linearised,
    piece: Piece,
    span: float,
    o1_limit: float,
    change_limit: float,
) -> tuple[float, bool]:
    """When O1 or ‖δT‖F comes within 3% of its limit, and True; or `span` and False. By false position."""
    early, early_share, late, late_share, t = 0.0, 0.0, span, 0.0, span
    for attempt in range(30):
        _evaluate(linear, piece, t)
        for i in range(len(swing.role)):
            onto_circle = swing.magnitude[i] / np.sqrt(piece.z[0, 0, i] ** 2 + piece.z[0, 1, i] ** 2)
            linear.present[0, 0, i] = piece.z[0, 0, i] * onto_circle
            linear.present[0, 1, i] = piece.z[0, 1, i] * onto_circle
        share = constraint_drift(swing.magnitude, linear.response, piece.z) / o1_limit
        if share <= 1:
            share = max(share, change_of_matrix(loads, linear, piece.speed) / change_limit)
        if not share > 1 and (attempt == 0 or share > 0.97):
            return t, share > 0.97
        if share > 1:
            late, late_share = t, share
        else:
            early, early_share = t, share
        if late - early < SHORTEST:
            break
        t = early + (late - early) * min(max((0.985 - early_share) / (late_share - early_share), 0.05), 0.95)
    return late, True


@inner
def sample(linear: Linearised, piece: Piece, t: float, motion: Reals, row: int) -> None:
    """The angles and speeds in the synchronous frame, `t` into the piece."""
    _evaluate(linear, piece, t)
    z, start = piece.z, linear.terms
    for i in range(len(piece.angle)):
        across = start[0, 0, i] * z[0, 1, i] - start[0, 1, i] * z[0, 0, i]
        along = start[0, 0, i] * z[0, 0, i] + start[0, 1, i] * z[0, 1, i]
        moves = linear.response[4, i] > 0
        motion[0, row, i] = piece.angle[i] + (_angle(across, along) + linear.diagonal[2, i] * t if moves else 0.0)
        motion[1, row, i] = piece.speed[i] if moves else 0.0


@inner
def _angle(across: float, along: float) -> float:
    """arctan2, by its series where that is exact to 1e-14, as it mostly is: this is the method's costliest line."""
    if not abs(across) < 0.06 * along:
        return float(np.arctan2(across, along))
    x = across / along
    return x * (1 - x * x * (1 / 3 - x * x * (1 / 5 - x * x * (1 / 7 - x * x / 9))))


@inner
def _evaluate(linear: Linearised, piece: Piece, t: float) -> None:
    z, modes, n = piece.z, piece.modes, len(piece.angle)
    if piece.clock[1]:
        sum_exponential(linear.terms, int(piece.clock[1]), t, z)
    else:
        for i in range(n):
            z[0, 0, i] = z[0, 1, i] = z[1, 0, i] = z[1, 1, i] = 0.0
        for k in range(modes.shape[1]):
            grown = np.exp(modes[n, k] * (piece.clock[0] + t))
            for i in range(n):
                w = modes[i, k] * grown
                rate = w * modes[n, k]
                z[0, 0, i] += w.real
                z[0, 1, i] += w.imag
                z[1, 0, i] += rate.real
                z[1, 1, i] += rate.imag
    for i in range(n):
        turning = (z[0, 0, i] * z[1, 1, i] - z[0, 1, i] * z[1, 0, i]) / (z[0, 0, i] ** 2 + z[0, 1, i] ** 2)
        piece.speed[i] = linear.diagonal[2, i] + turning
