"""The power series in time of the paper's eq. 8, with O left free."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.load_series import LoadSeries, extend_loads, finish_loads, start_loads
from swingwatch.dynamics.rk4 import Step, settle_loads
from swingwatch.dynamics.swing import Swing, frame_speeds, multiply
from swingwatch.grid.compiled import kernel
from swingwatch.grid.voltage_loads import GIVEN, VoltageLoads

TERMS = 14
"""Of w and I. The angles get two more."""
TOLERANCE = 1e-6
"""Radians: the size of the last terms at the end of a step."""


@kernel
def expand_series(
    swing: Swing, loads: VoltageLoads, step: Step, load_series: LoadSeries, frame: Reals, longest: float
) -> float:
    """From row 0, fill the other rows of the angles and speeds. Returns how long they hold, or 0 if they do not.

    Each term follows from those before it, with products as convolutions:

        w' = j·(ω − Ω)·w,     I = Y·w,     M·ω' = Pm − Re(w·conj(I)) − D·ω

    w turns with its island's centre of inertia Ω, so that a drift of frequency does not shorten the step.
    """
    angle, speed, emf, currents, slopes, response, phasors, work = step
    n, kept = len(swing.role), 0
    frame_speeds(swing, speed[0], frame)
    for i in range(n):
        emf[0, 0, i], emf[0, 1, i] = swing.magnitude[i] * np.cos(angle[0, i]), swing.magnitude[i] * np.sin(angle[0, i])
        if not response[0, i]:
            speed[0, i] = 0.0
    for k in range(TERMS):
        multiply(swing.admittance, emf, currents, k)
        if len(loads.bus) and k == 0:
            settle_loads(loads, emf, currents, phasors, work)
            start_loads(loads, load_series, work)
        elif len(loads.bus):
            for i in range(n):
                phasors[0, i], phasors[1, i] = complex(emf[k, 0, i], emf[k, 1, i]), 0
            kept = extend_loads(loads, load_series, k, phasors, work, kept)
            if kept < 0:
                for load in range(len(loads.bus)):
                    work[GIVEN, load] = load_series.excess[0, load] * load_series.voltage[0, load]
                return 0.0
            for i in range(n):
                currents[k, 0, i] += phasors[1, i].real
                currents[k, 1, i] += phasors[1, i].imag
        share = 1 / (k + 1)
        for i in range(n):
            slopes[0, 0, i] = swing.power[i] if k == 0 else 0.0
        for j in range(k + 1):
            for i in range(n):
                slopes[0, 0, i] -= emf[j, 0, i] * currents[k - j, 0, i] + emf[j, 1, i] * currents[k - j, 1, i]
        for i in range(n):
            speed[k, i] += slopes[0, 0, i] * response[1, i]
            speed[k + 1, i] = (slopes[0, 0, i] - swing.damping[i] * speed[k, i]) * response[0, i] * share
            angle[k + 1, i] = speed[k, i] * share
            emf[k + 1, 0, i], emf[k + 1, 1, i] = frame[i] * emf[k, 1, i] * share, -frame[i] * emf[k, 0, i] * share
        for j in range(k + 1):
            for i in range(n):
                emf[k + 1, 0, i] -= speed[j, i] * emf[k - j, 1, i] * share
                emf[k + 1, 1, i] += speed[j, i] * emf[k - j, 0, i] * share
    last = before = 1e-300
    for i in range(n):
        angle[TERMS + 1, i], speed[TERMS + 1, i] = speed[TERMS, i] / (TERMS + 1), 0.0
        last, before = max(last, abs(angle[TERMS + 1, i])), max(before, abs(angle[TERMS, i]))
    h: float = min(longest, (TOLERANCE / last) ** (1 / (TERMS + 1)), (TOLERANCE / before) ** (1 / TERMS))
    return finish_loads(load_series, TERMS, h, work) if len(loads.bus) else h
