"""The classical Runge-Kutta method, the paper's baseline."""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.swing import Swing, multiply
from swingwatch.grid.compiled import kernel
from swingwatch.grid.voltage_loads import VoltageLoads, add_load_currents

STEP = 0.01


class Step(NamedTuple):
    """The motion over one step as polynomials in time, a row for each power, and room to work them out."""

    angle: Reals
    speed: Reals
    emf: Reals
    currents: Reals
    slopes: Reals
    response: Reals
    phasors: Phasors
    work: Phasors


@kernel
def expand_rk4(swing: Swing, loads: VoltageLoads, step: Step, h: float) -> None:
    """From row 0, fill rows 1 to 3 with the cubic that ends on the Runge-Kutta step of length h."""
    angle, speed, emf, currents, slopes, response, phasors, work = step
    n = len(swing.role)
    for stage in range(4):
        ahead = 0.0 if stage == 0 else h if stage == 3 else h / 2
        before = max(stage - 1, 0)
        for i in range(n):
            turned = angle[0, i] + ahead * slopes[before, 0, i]
            emf[0, 0, i], emf[0, 1, i] = swing.magnitude[i] * np.cos(turned), swing.magnitude[i] * np.sin(turned)
        multiply(swing.admittance, emf, currents, 0)
        if len(loads.bus):
            settle_loads(loads, emf, currents, phasors, work)
        for i in range(n):
            surplus = swing.power[i] - emf[0, 0, i] * currents[0, 0, i] - emf[0, 1, i] * currents[0, 1, i]
            turning = speed[0, i] + ahead * slopes[before, 1, i] if response[0, i] else surplus * response[1, i]
            slopes[stage, 0, i] = turning
            slopes[stage, 1, i] = (surplus - swing.damping[i] * turning) * response[0, i]
    for i in range(n):
        for part, terms in enumerate((angle, speed)):
            first, middle, last = slopes[0, part, i], slopes[1, part, i] + slopes[2, part, i], slopes[3, part, i]
            terms[1, i] = first
            terms[2, i] = (middle - 1.5 * first - 0.5 * last) / h
            terms[3, i] = (first - middle + last) * 2 / (3 * h * h)
        if response[1, i]:
            speed[0, i], speed[1, i], speed[2, i] = angle[1, i], 2 * angle[2, i], 3 * angle[3, i]


@kernel
def settle_loads(loads: VoltageLoads, emf: Reals, currents: Reals, phasors: Phasors, work: Phasors) -> None:
    """Add what current and power loads change to term 0 of the currents."""
    for i in range(emf.shape[2]):
        phasors[0, i], phasors[1, i] = complex(emf[0, 0, i], emf[0, 1, i]), 0
    add_load_currents(loads, phasors[0], phasors[1], work)
    for i in range(emf.shape[2]):
        currents[0, 0, i] += phasors[1, i].real
        currents[0, 1, i] += phasors[1, i].imag
