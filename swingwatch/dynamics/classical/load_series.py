"""Current and power loads as power series in time.

Their law is c = d(s)·v with s = |v|². Term k of c is linear in term k of v, with the same factors for every k.
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.classical.rk4 import Step
from swingwatch.grid.voltage_loads import (
    AROUND,
    GAIN,
    GIVEN,
    KNEE,
    KNOWN,
    SLOPE,
    VOLTAGE,
    VoltageLoads,
    accelerate,
    characteristics,
    drive,
    excess_admittance,
    source_currents,
)
from swingwatch.numerics.compiled import inner

PAST_KNEE = 0.005
"""How far s may run past the knee within a step. The two laws touch there, so they differ by its square."""


class LoadSeries(NamedTuple):
    """[term, load]: v, d, s, s^−½ and s^−1."""

    voltage: Phasors
    excess: Phasors
    square: Reals
    root: Reals
    inverse: Reals


@inner
def start_loads(loads: VoltageLoads, series: LoadSeries, work: Phasors) -> None:
    """Term 0, from the network's solution in `work`."""
    for load in range(len(loads.bus)):
        v = work[VOLTAGE, load]
        square = v.real**2 + v.imag**2
        root, root_slope, inverse, inverse_slope = characteristics(square)
        series.square[0, load], series.root[0, load], series.inverse[0, load] = square, root, inverse
        series.voltage[0, load] = work[AROUND, load] = v
        series.excess[0, load] = work[GAIN, load] = excess_admittance(loads, load, v)
        work[SLOPE, load] = -2 * v * (loads.current[load] * root_slope + loads.power[load] * inverse_slope)


@inner
def extend_loads(loads: VoltageLoads, series: LoadSeries, k: int, step: Step, kept: int) -> int:
    """From term k of w, find that of I. Returns as `accelerate` does."""
    work, size = step.space.loads, 0.0
    for i in range(len(loads.source_bus)):
        size += abs(step.emf[k, 0, i]) + abs(step.emf[k, 1, i])
    drive(loads, step.emf, k, step.space)
    for load in range(len(loads.bus)):
        work[GIVEN, load] = 0
        work[KNOWN, load] = _term(loads, series, k, load, 0j)
        size += abs(work[KNOWN, load])
    kept = accelerate(loads, step.space, True, kept, 1e-8 * size, 0.0)
    source_currents(loads, step.emf, k, step.space, step.currents)
    for load in range(len(loads.bus)):
        _term(loads, series, k, load, work[VOLTAGE, load])
        work[GIVEN, load] = series.excess[0, load] * series.voltage[0, load]
    return kept


@inner
def finish_loads(series: LoadSeries, terms: int, h: float, work: Phasors) -> float:
    """Shorten the step h until no load runs through its knee, and leave c at its end as the next first guess."""
    for load in range(work.shape[1]):
        side = 1.0 if series.square[0, load] >= KNEE else -1.0
        eighth = 1
        while eighth <= 8:
            square = 0.0
            for k in range(terms - 1, -1, -1):
                square = square * h * eighth / 8 + series.square[k, load]
            if side * (square - KNEE) < -PAST_KNEE:
                h, eighth = h * (eighth - 0.5) / 8, 8
            else:
                eighth += 1
    for load in range(work.shape[1]):
        voltage = excess = 0j
        for k in range(terms - 1, -1, -1):
            voltage, excess = voltage * h + series.voltage[k, load], excess * h + series.excess[k, load]
        work[GIVEN, load] = excess * voltage
    return h


@inner
def _term(loads: VoltageLoads, series: LoadSeries, k: int, load: int, v: complex) -> complex:
    """Term k of c, given that of v. For g = s^α, k·s₀·g_k = Σ (α·j − (k − j))·s_j·g_{k−j}."""
    voltage, excess, square, root, inverse = series
    voltage[k, load] = v
    square[k, load] = root[k, load] = inverse[k, load] = 0.0
    for j in range(k + 1):
        square[k, load] += (voltage[j, load] * np.conj(voltage[k - j, load])).real
    if square[0, load] >= KNEE:
        for j in range(1, k + 1):
            ratio = square[j, load] / square[0, load]
            root[k, load] += (0.5 * j / k - 1) * ratio * root[k - j, load]
            inverse[k, load] -= ratio * inverse[k - j, load]
    else:
        _, root_slope, _, inverse_slope = characteristics(KNEE)
        root[k, load], inverse[k, load] = root_slope * square[k, load], inverse_slope * square[k, load]
    excess[k, load] = -loads.current[load] * root[k, load] - loads.power[load] * inverse[k, load]
    given = 0j
    for j in range(k + 1):
        given += excess[j, load] * voltage[k - j, load]
    return given
