"""Signs that angles are not in the unit that they are taken in."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.grid.model import Grid

RADIAN = math.degrees(1)
_UNLIKE = 15
"""No dispatch spreads the angles this many times more, or less, than the case's does."""
_LEAST_SPREAD = 3.0
"""Degrees. A case whose measured buses lie closer than this says nothing."""


def in_one_turn_of_radians(angles: Sequence[float]) -> bool:
    return any(all(low - 0.01 < a < low + math.tau + 0.01 for a in angles) for low in (-math.pi, 0))


def wraps_as_radians(angles: Sequence[float]) -> bool:
    """Of one phasor's readings, in order."""
    wraps = any(abs(abs(later - earlier) - math.tau) < 0.1 for earlier, later in pairwise(angles))
    return wraps and in_one_turn_of_radians(angles)


def units_in_a_degree(grid: Grid, angles: Mapping[int, Sequence[float]]) -> float:
    """1, unless the first readings by bus are spread quite unlike the case's angles, as radians are."""
    first = {bus: readings[0] for bus, readings in angles.items() if readings}
    if len(first) < 2 or grid.unmodelled:
        return 1
    measured = np.array(list(first.values()))
    within_a_turn = all(in_one_turn_of_radians(readings) for readings in angles.values())
    if within_a_turn:
        measured = np.unwrap(measured - measured[0])
    spread = float(np.ptp(measured))
    if not (0 < spread < math.tau or 360 < spread < 1e12):
        return 1
    expected = _solved_angles(grid, list(first))
    if np.ptp(expected) < _LEAST_SPREAD:
        return 1
    ratio = spread / float(np.ptp(expected))
    alike = len(first) > 2 and np.corrcoef(measured, expected)[0, 1] > 0.9
    if ratio < 1 / _UNLIKE and (alike or (within_a_turn and ratio > 1 / RADIAN / 4)):
        return ratio
    # Each column of a historian may have been unwrapped by a different number of turns.
    fits_as_degrees = abs(np.exp(1j * np.radians(measured - expected)).mean()) > 0.9
    return ratio if ratio > _UNLIKE and alike and not fits_as_degrees else 1


def _solved_angles(grid: Grid, buses: list[int]) -> Reals:
    from swingwatch.grid.powerflow import solve_power_flow

    places = grid.bus_positions()
    voltages = solve_power_flow(grid).voltages[[places[bus] for bus in buses]]
    return np.asarray(np.angle(voltages * voltages.sum().conjugate(), deg=True))
