"""The paper's method: one closed form after another, each up to the boundary of its validity region."""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.classical.boundary import Piece, boundary, sample
from swingwatch.dynamics.classical.closed_form import ClosedForm
from swingwatch.dynamics.classical.linearised import (
    Linearised,
    expand_exponential,
    linear_rate,
    linearise,
    linearise_at,
    matrix_norm,
    network_part,
)
from swingwatch.dynamics.swing import LOSS_SPREAD, Swing, fastest_rate, widest_spread
from swingwatch.grid.network import Network
from swingwatch.grid.voltage_loads import VoltageLoads
from swingwatch.numerics.compiled import kernel

LOAD_EMPHASIS = 10.0
"""An error in O only moves w off its circle, which the projection undoes. One in a load's admittance changes the real
power, and stays in the angles. So it counts this many times over in O2."""
ILL_CONDITIONED = 1e6
"""Modes this much larger than their sum cancel too many digits, and e^{Tt} is applied directly to the end."""

_DONE, _RENEWAL, _MODES = range(3)
_TIME, _FILLED, _LOSS, _SEGMENTS, _SPAN = range(5)


class Chaining(NamedTuple):
    o1_limit: float = 0.1
    o2_limit: float = 0.01
    patience: float = 20.0
    """A segment goes on by its modes once it has lasted this many of T's shortest time constants. Until then it is
    cheaper to apply e^{Tt} to z directly, which gives the same closed form. With 0, every T is decomposed."""


def chain(
    swing: Swing, network: Network, motion: Reals, times: Reals, stop_at_loss: bool, chaining: Chaining
) -> tuple[int, float, int]:
    """Takes and returns what `march` does."""
    progress, need = np.array([0, 0, -1, 1, np.inf]), _RENEWAL
    settings = Chaining(*map(float, chaining)), stop_at_loss
    while need != _DONE:
        if need == _RENEWAL:
            linear = linearise_at(swing, network, motion[0, -1], motion[1, -1], LOAD_EMPHASIS)
        modes = _modes(swing, linear) if need == _MODES else np.zeros((0, 0), dtype=np.complex128)
        need = _follow(swing, network.loads, linear, modes, need == _MODES, motion, times, progress, *settings)
    return int(progress[_FILLED]), float(progress[_LOSS]), int(progress[_SEGMENTS])


def _modes(swing: Swing, linear: Linearised) -> Phasors:
    """w_i(t) = Σ table[i, k]·exp(table[n, k]·t). The last column is the constant part. Empty if ill-conditioned."""
    form = ClosedForm.assembled(swing, linear)
    modes = form.modes()
    table = np.zeros((len(swing.role) + 1, len(modes.eigenvalues) + 1), dtype=np.complex128)
    table[:-1, -1] = (linear.terms[0, 0] + 1j * linear.terms[0, 1])[: len(swing.role)]
    table[form.rotors, :-1] = modes.vectors[form.positions] * modes.coefficients
    table[form.rotors, -1] = modes.offset[form.positions]
    usable = np.abs(table).max() < ILL_CONDITIONED and np.abs(modes.at(0) - form.start).max(initial=0) < 1e-8
    table[-1, :-1] = modes.eigenvalues
    return table if usable else table[:, :0].copy()


@kernel
def _follow(
    swing: Swing,
    loads: VoltageLoads,
    linear: Linearised,
    modes: Phasors,
    decomposed: bool,
    motion: Reals,
    times: Reals,
    progress: Reals,
    chaining: Chaining,
    stop_at_loss: bool,
) -> int:
    """Go on from `progress` until the end, or until a segment needs LAPACK for its loads or its modes."""
    n, last, filled = len(swing.role), len(times), int(progress[_FILLED])
    piece = Piece(modes, np.zeros(2), np.zeros(n), np.zeros((2, 2, motion.shape[2])), np.zeros(n))
    network_norm, network_rate = network_part(swing, linear), fastest_rate(swing, linear.response)
    norm, rate, age = matrix_norm(swing, linear, network_norm), linear_rate(linear, network_rate), 0.0
    by_modes, need, angle, speed = modes.shape[1] > 0, _DONE, motion[0, last], motion[1, last]
    if progress[_LOSS] < 0 and widest_spread(swing, angle) > LOSS_SPREAD:
        progress[_LOSS] = 0
    while filled < last and not (stop_at_loss and progress[_LOSS] >= 0 and times[filled] > progress[_LOSS]):
        if not decomposed and age * rate >= chaining.patience:
            need = _MODES
            break
        t, left = progress[_TIME], max(times[last - 1] - progress[_TIME], 0.0)
        span = min(2 / rate, progress[_SPAN], left)
        piece.clock[0], piece.clock[1] = age, 0 if by_modes else expand_exponential(linear, span * rate)
        for i in range(n):
            piece.angle[i] = motion[0, last, i]
        h, crossed = boundary(swing, loads, linear, piece, span, chaining.o1_limit, chaining.o2_limit * norm)
        sample(linear, piece, h, motion, last)
        if progress[_LOSS] < 0 and widest_spread(swing, angle) > LOSS_SPREAD:
            early, late = 0.0, h
            for _ in range(20):
                sample(linear, piece, (early + late) / 2, motion, last)
                if widest_spread(swing, angle) > LOSS_SPREAD:
                    late = (early + late) / 2
                else:
                    early = (early + late) / 2
            progress[_LOSS] = t + late
            if stop_at_loss:
                h, crossed = late, False
            sample(linear, piece, h, motion, last)
        progress[_TIME] = times[last - 1] if h == left else t + h
        while filled < last and not times[filled] > progress[_TIME]:
            sample(linear, piece, times[filled] - t, motion, filled)
            filled += 1
        age += h
        progress[_SPAN] = 1.5 * age if crossed else 2 * progress[_SPAN]
        if crossed:
            progress[_SEGMENTS] += 1
            if len(loads.bus):
                need = _RENEWAL
                break
            linearise(swing, linear, angle, speed)
            norm, rate = matrix_norm(swing, linear, network_norm), linear_rate(linear, network_rate)
            age, by_modes, decomposed = 0.0, False, False
        else:
            sample(linear, piece, h, motion, last)
            for i in range(n):
                for part in range(2):
                    linear.terms[0, part, i], linear.terms[1, part, i] = piece.z[0, part, i], piece.z[1, part, i]
    progress[_FILLED] = filled
    return need
