"""Modes from the swing that follows an event, by a matrix pencil."""

from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.oscillations.finding import Finding, Shape
from monitor.oscillations.history import filled
from monitor.oscillations.poles import components, eigenvalues, persistent
from monitor.oscillations.resampling import ANGLE, RATE, VOLTAGE, Signals
from swingwatch.arrays import Indices

SMALLEST_JUMP, SHARPNESS = 0.004, 8.0
"""A jump is a fifth difference of a voltage of at least so many pu, and so many times those of 1 to 3 s away."""
FILLING_ERROR = 0.4
"""Of the largest change of an angle in one row: the fifth difference that the edge of a filled gap may show."""
SETTLING = RATE // 2
SHORTEST, LONGEST = 5 * RATE, 20 * RATE
COMPONENTS, ORDERS = 5, range(6, 22, 2)
CLEAR = 4.0
"""How many times what the fit leaves a mode must start at."""
NONLINEARITY = 0.1
"""Of the damping ratio: how far that of a large swing may be from a small one's."""


def jumps(signals: Signals, has_gaps: bool = False) -> Indices:
    """The rows at which the voltages jumped, as they do when anything is switched. The last 3 s are not yet judged."""
    rough = np.abs(np.diff(signals.changes[:, : signals.of(VOLTAGE).stop], 4, axis=0))
    by_bus = np.sort(np.nan_to_num(np.fmax(*np.hsplit(rough, 2))), axis=1)
    # What one PMU alone shows, where there are others, is a gap or a glitch of its own.
    rough, found = by_bus[:, : -1 if by_bus.shape[1] > 2 else None].max(axis=1, initial=0), list[int]()
    # What was filled into a gap is a little off, in proportion to the swing, and its edges must not pass for a jump.
    swing = np.abs(filled(signals.changes[:, signals.of(ANGLE)])).max(initial=0) if has_gaps else 0
    sizes = rough.tolist()
    for row in np.flatnonzero(rough[: -3 * RATE] > max(SMALLEST_JUMP, FILLING_ERROR * swing)).tolist():
        if row > RATE and sizes[row] > SHARPNESS * median(sizes[row + RATE : row + 3 * RATE]):
            before = sizes[max(row - 3 * RATE, 0) : row - RATE]
            if sizes[row] > SHARPNESS * median(before) or (found and row < found[-1] + RATE):
                found.append(row + 2)
    return np.array(found, np.int64)


def ringdown_modes(signals: Signals, jump: int) -> list[Finding]:
    rows = filled(signals.changes[jump + SETTLING :][:LONGEST])
    if len(rows) < SHORTEST or not (main := components(rows[:, signals.of(ANGLE)], COMPONENTS)).shape[1]:
        return []
    lagged = sliding_window_view(main, min(len(rows) // 3, 4 * RATE), axis=0)
    lagged = lagged.reshape(-1, lagged.shape[-1])
    basis = np.linalg.eigh(lagged.T @ lagged)[1][:, ::-1]
    orders = [order for order in ORDERS if order < len(basis) - 2]
    poles = persistent(eigenvalues(np.linalg.lstsq(basis[:-1, :k], basis[1:, :k])[0]) for k in orders)
    # A polynomial takes up the governors' slow answer, and with it any mode of too few cycles.
    t, degree = np.arange(len(rows)) / RATE, 2 + len(rows) // (5 * RATE)
    if not (poles := [pole for pole in poles if 2 * pole.hertz * t[-1] > degree + 1]):
        return []
    waves = np.exp(np.outer(t, [pole.value for pole in poles]))
    slow = np.polynomial.chebyshev.chebvander(2 * t / t[-1] - 1, degree)
    terms = np.hstack([waves.real, -waves.imag, slow])
    weights = np.linalg.lstsq(terms, rows)[0]
    left = (rows - terms @ weights)[:, signals.of(ANGLE)]
    found = []
    for k, pole in enumerate(poles):
        amplitudes = weights[k] + 1j * weights[len(poles) + k]
        strongest = np.abs(amplitudes[signals.of(ANGLE)]).argmax()
        size, noise = abs(amplitudes[strongest]), left[:, strongest].std()
        if size > CLEAR * noise:
            # What is left is mostly ambient motion, of which a second is one independent reading.
            fading = np.abs(waves[:, k])
            leverage = np.linalg.norm((t - t @ fading**2 / (fading @ fading)) * fading)
            fitted = noise * np.sqrt(2 * RATE) / (size * leverage * abs(pole.value))
            error = float(np.linalg.norm([fitted, pole.scatter, NONLINEARITY * pole.damping]))
            shape = Shape.of(signals, amplitudes, pole.hertz)
            found.append(Finding("ringdown", pole.hertz, pole.damping, error, shape, shape.megawatts))
    return [mode for mode in found if not any(_doubles(mode, other) for other in found)]


def _doubles(mode: Finding, other: Finding) -> bool:
    """A large swing's own square rings at twice its frequency, with the same damping ratio."""
    faint = np.abs(mode.shape.angle).max() < np.abs(other.shape.angle).max() / 4
    return faint and abs(mode.hertz / other.hertz - 2) < 0.03 and abs(mode.damping - other.damping) < 2 * mode.error
