"""The classical Runge-Kutta method, the paper's baseline."""

from typing import NamedTuple

from swingwatch.arrays import Reals
from swingwatch.dynamics.swing import Swing, cos_sin, multiply
from swingwatch.grid.voltage_loads import VoltageLoads, Workspace, drive, settle, source_currents
from swingwatch.numerics.compiled import inner
from swingwatch.numerics.simd import WIDTH, load, store

STEP = 0.01


class Step(NamedTuple):
    """The motion over one step as polynomials in time, a row for each power, and room to work them out."""

    motion: Reals
    """[2, term, rotor]: angles and speeds."""
    emf: Reals
    currents: Reals
    slopes: Reals
    response: Reals
    space: Workspace


@inner
def expand_rk4(swing: Swing, loads: VoltageLoads | None, step: Step, h: float) -> None:
    """From row 0, fill rows 1 to 3 with the cubic that ends on the Runge-Kutta step of length h."""
    motion, emf, currents, slopes, response, space = step
    n = len(swing.role)
    for stage in range(4):
        ahead = 0.0 if stage == 0 else h if stage == 3 else h / 2
        before = max(stage - 1, 0)
        for i in range(n):
            cos, sin = cos_sin(motion[0, 0, i] + ahead * slopes[before, 0, i])
            emf[0, 0, i], emf[0, 1, i] = swing.magnitude[i] * cos, swing.magnitude[i] * sin
        find_currents(swing, loads, emf, currents, space)
        for i in range(n):
            surplus = swing.power[i] - emf[0, 0, i] * currents[0, 0, i] - emf[0, 1, i] * currents[0, 1, i]
            turning = motion[1, 0, i] + ahead * slopes[before, 1, i] if response[0, i] else surplus * response[1, i]
            slopes[stage, 0, i] = turning
            slopes[stage, 1, i] = (surplus - swing.damping[i] * turning) * response[0, i]
    for i in range(0, n, WIDTH):
        for part in range(2):
            first, last = load(slopes, (0, part, i)), load(slopes, (3, part, i))
            middle = load(slopes, (1, part, i)) + load(slopes, (2, part, i))
            store(motion, (part, 1, i), first)
            store(motion, (part, 2, i), (middle - first * 1.5 - last * 0.5) * (1 / h))
            store(motion, (part, 3, i), (first - middle + last) * (2 / (3 * h * h)))
    for i in range(n):
        if response[1, i]:
            motion[1, 0, i], motion[1, 1, i], motion[1, 2, i] = (
                motion[0, 1, i],
                2 * motion[0, 2, i],
                3 * motion[0, 3, i],
            )


@inner
def find_currents(swing: Swing, loads: VoltageLoads | None, emf: Reals, currents: Reals, space: Workspace) -> None:
    """Term 0 of the currents, from that of the internal voltages."""
    if loads is None:
        multiply(swing.admittance, emf, currents, 0)
    else:
        drive(loads, emf, 0, space)
        settle(loads, space, 0.0)
        source_currents(loads, emf, 0, space, currents)
