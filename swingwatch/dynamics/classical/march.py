"""Step through time with `series` or `rk4`, sample the motion and watch for the loss of synchronism."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.load_series import empty_series
from swingwatch.dynamics.classical.rk4 import STEP, Step, expand_rk4
from swingwatch.dynamics.classical.series import TERMS, expand_series
from swingwatch.dynamics.classical.single import in_single_precision
from swingwatch.dynamics.swing import LOSS_SPREAD, Swing, fastest_rate, responses, widest_spread
from swingwatch.grid.voltage_loads import VoltageLoads, load_workspace
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.simd import WIDTH, aligned, load, store, zeros

SHORTEST = 0.02
"""Of the Runge-Kutta step. A series that holds for less has met a jump of the voltages, and RK4 steps across."""


@kernel
def march(
    swing: Swing, loads: VoltageLoads | None, motion: Reals, times: Reals, series: bool, stop_at_loss: bool
) -> tuple[int, float, int]:
    """`motion` is [2, k + 1, rotor], padded: angles and speeds. Its last row holds the start, and then the end.

    Returns the number of samples filled, the time of the loss or -1, and the number of steps. Without `loads`, their
    code is not even compiled.
    """
    n, width, rows, last = len(swing.role), motion.shape[2], TERMS + 2, len(times)
    room = aligned(8 * rows * width).reshape(4, rows, 2, width)
    emf, currents, slopes, frame = room[0], room[1], room[2], room[3, 0, 0]
    terms, response = aligned(2 * rows * width).reshape(2, rows, width), responses(swing)
    step = Step(terms, emf, currents, slopes, response, load_workspace(loads))
    load_series = empty_series(rows, step.space.loads.shape[1])
    end, rate = times[last - 1] if last else 0.0, fastest_rate(swing, response)
    single = in_single_precision(swing.admittance, series and loads is None)
    fixed = min(STEP, 2 / rate)
    if end > 0:
        fixed = end / np.ceil(end / fixed * (1 - 1e-12))

    t, filled, steps, angle = 0.0, 0, 0, motion[0, last]
    loss = 0.0 if widest_spread(swing, angle) > LOSS_SPREAD else -1.0
    while filled < last and times[filled] <= 0:
        for i in range(n):
            motion[0, filled, i], motion[1, filled, i] = angle[i], motion[1, last, i]
        filled += 1
    while filled < last and not (stop_at_loss and loss >= 0):
        for i in range(n):
            terms[0, 0, i], terms[1, 0, i] = angle[i], motion[1, last, i] if response[0, i] else 0.0
        # Past about 6/rate the truncated series would amplify rounding errors, even at rest.
        h, count = expand_series(swing, single, loads, step, load_series, frame, 6 / rate) if series else 0.0, rows
        if not h > SHORTEST * fixed:
            h, count = fixed / 8 if series else fixed, 4
            expand_rk4(swing, loads, step, h)
        reach = t + h
        if reach >= end * (1 - 1e-12):
            h, reach = end - t, end
        _evaluate(terms, count, h, motion, last)
        if loss < 0 and widest_spread(swing, angle) > LOSS_SPREAD:
            early, late = 0.0, h
            for _ in range(20):
                _evaluate(terms, count, (early + late) / 2, motion, last)
                if widest_spread(swing, angle) > LOSS_SPREAD:
                    late = (early + late) / 2
                else:
                    early = (early + late) / 2
            loss = t + late
            if stop_at_loss:
                h, reach = late, loss
            _evaluate(terms, count, h, motion, last)
        while filled < last and not times[filled] > reach:
            _evaluate(terms, count, times[filled] - t, motion, filled)
            filled += 1
        t, steps = reach, steps + 1
    return filled, loss, steps


@inner
def _evaluate(terms: Reals, count: int, t: float, motion: Reals, row: int) -> None:
    for i in range(0, terms.shape[2], WIDTH):
        angle = speed = zeros()
        for k in range(count - 1, -1, -1):
            angle, speed = angle * t + load(terms, (0, k, i)), speed * t + load(terms, (1, k, i))
        store(motion, (0, row, i), angle)
        store(motion, (1, row, i), speed)
