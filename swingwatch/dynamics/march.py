"""Step through time with `series` or `rk4`, sample the motion and watch for the loss of synchronism."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.load_series import LoadSeries
from swingwatch.dynamics.rk4 import STEP, Step, expand_rk4
from swingwatch.dynamics.series import TERMS, expand_series
from swingwatch.dynamics.swing import LOSS_SPREAD, Swing, fastest_rate, responses, widest_spread
from swingwatch.grid.compiled import kernel
from swingwatch.grid.voltage_loads import VoltageLoads, load_workspace

SHORTEST = 0.02
"""Of the Runge-Kutta step. A series that holds for less has met a jump of the voltages, and RK4 steps across."""


@kernel
def march(
    swing: Swing, loads: VoltageLoads, motion: Reals, times: Reals, series: bool, stop_at_loss: bool
) -> tuple[int, float, int]:
    """`motion` is [2, k + 1, n], angles and speeds. Its last row holds the start, and then the end.

    Returns the number of samples filled, the time of the loss or -1, and the number of steps.
    """
    n, m, rows = len(swing.role), len(loads.bus), TERMS + 2
    angle, speed, response = np.zeros((rows, n)), np.zeros((rows, n)), responses(swing)
    emf, currents, slopes = np.zeros((rows, 2, n)), np.zeros((rows, 2, n)), np.zeros((4, 2, n))
    step = Step(angle, speed, emf, currents, slopes, response, np.zeros((2, n), np.complex128), load_workspace(loads))
    voltage, excess = np.zeros((rows, m), np.complex128), np.zeros((rows, m), np.complex128)
    load_series = LoadSeries(voltage, excess, np.zeros((rows, m)), np.zeros((rows, m)), np.zeros((rows, m)))
    frame, last = np.zeros(n), len(times)
    end, rate = times[last - 1] if last else 0.0, fastest_rate(swing, response)
    fixed = min(STEP, 2 / rate)
    if end > 0:
        fixed = end / np.ceil(end / fixed * (1 - 1e-12))

    t, filled, steps = 0.0, 0, 0
    loss = 0.0 if widest_spread(swing, motion[0, last]) > LOSS_SPREAD else -1.0
    while filled < last and times[filled] <= 0:
        for i in range(n):
            motion[0, filled, i], motion[1, filled, i] = motion[0, last, i], motion[1, last, i]
        filled += 1
    while filled < last and not (stop_at_loss and loss >= 0):
        for i in range(n):
            angle[0, i], speed[0, i] = motion[0, last, i], motion[1, last, i] if response[0, i] else 0.0
        # Past about 6/rate the truncated series would amplify rounding errors, even at rest.
        h, terms = expand_series(swing, loads, step, load_series, frame, 6 / rate) if series else 0.0, rows
        if not h > SHORTEST * fixed:
            h, terms = fixed / 8 if series else fixed, 4
            expand_rk4(swing, loads, step, h)
        reach = t + h
        if reach >= end * (1 - 1e-12):
            h, reach = end - t, end
        _evaluate(angle, speed, terms, h, motion, last)
        if loss < 0 and widest_spread(swing, motion[0, last]) > LOSS_SPREAD:
            early, late = 0.0, h
            for _ in range(20):
                _evaluate(angle, speed, terms, (early + late) / 2, motion, last)
                if widest_spread(swing, motion[0, last]) > LOSS_SPREAD:
                    late = (early + late) / 2
                else:
                    early = (early + late) / 2
            loss = t + late
            if stop_at_loss:
                h, reach = late, loss
            _evaluate(angle, speed, terms, h, motion, last)
        while filled < last and not times[filled] > reach:
            _evaluate(angle, speed, terms, times[filled] - t, motion, filled)
            filled += 1
        t, steps = reach, steps + 1
    return filled, loss, steps


@kernel
def _evaluate(angle: Reals, speed: Reals, terms: int, t: float, motion: Reals, row: int) -> None:
    for i in range(angle.shape[1]):
        motion[0, row, i], motion[1, row, i] = angle[terms - 1, i], speed[terms - 1, i]
    for k in range(terms - 2, -1, -1):
        for i in range(angle.shape[1]):
            motion[0, row, i] = motion[0, row, i] * t + angle[k, i]
            motion[1, row, i] = motion[1, row, i] * t + speed[k, i]
