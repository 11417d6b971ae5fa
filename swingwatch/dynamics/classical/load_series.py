"""Current and power loads as power series in time.

Their law is c = d(s)·v with s = |v|². Term k of c is linear in term k of v, with the same factors for every k.
"""

from typing import NamedTuple

from numba.extending import register_jitable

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
    scaled,
    source_currents,
)
from swingwatch.numerics.compiled import inner
from swingwatch.numerics.simd import WIDTH, aligned, load, store, zeros

PAST_KNEE = 0.005
"""How far s may run past the knee within a step. The two laws touch there, so they differ by its square."""
FIRST_TOLERANCE, EASING = 1e-8, 2.0
"""The network is solved for term k to within FIRST_TOLERANCE·EASING^k of its size. Over a step, each term adds less
than the one before by a greater factor, so that none adds more error than the first."""

# Rows of `LoadSeries.terms`: v, d, s, s^−½ and s^−1. A complex number has two rows, the real part first.
V, D, SQUARE, ROOT, INVERSE, _TERM_ROWS = 0, 2, 4, 5, 6, 7
# Rows of `LoadSeries.law`: the load's parts, the slopes of the powers of s, 1/s or 0 below the knee, and a term of c.
CURRENT, POWER, ROOT_SLOPE, INVERSE_SLOPE, BEND, C, _LAW_ROWS = 0, 2, 4, 5, 6, 7, 9


class LoadSeries(NamedTuple):
    """The loads are the last axis, which is padded to whole vectors."""

    terms: Reals
    """[term, row, load]"""
    law: Reals
    """[row, load]"""


@register_jitable
def empty_series(terms: int, loads: int) -> LoadSeries:
    width = -(-loads // WIDTH) * WIDTH
    return LoadSeries(
        aligned(terms * _TERM_ROWS * width).reshape(terms, _TERM_ROWS, width),
        aligned(_LAW_ROWS * width).reshape(_LAW_ROWS, width),
    )


@inner
def start_loads(loads: VoltageLoads, series: LoadSeries, work: Phasors) -> None:
    """Term 0, from the network's solution in `work`."""
    terms, law = series
    for i in range(len(loads.bus)):
        v, current, power = work[VOLTAGE, i], loads.current[i], loads.power[i]
        square, excess = v.real**2 + v.imag**2, excess_admittance(loads, i, v)
        root, root_slope, inverse, inverse_slope = characteristics(square)
        terms[0, V, i], terms[0, V + 1, i], terms[0, D, i], terms[0, D + 1, i] = (
            v.real,
            v.imag,
            excess.real,
            excess.imag,
        )
        terms[0, SQUARE, i], terms[0, ROOT, i], terms[0, INVERSE, i] = square, root, inverse
        law[CURRENT, i], law[CURRENT + 1, i] = current.real, current.imag
        law[POWER, i], law[POWER + 1, i] = power.real, power.imag
        law[ROOT_SLOPE, i], law[INVERSE_SLOPE, i] = root_slope, inverse_slope
        law[BEND, i] = inverse if square >= KNEE else 0.0
        work[AROUND, i], work[GAIN, i] = v, excess
        work[SLOPE, i] = -2 * v * (current * root_slope + power * inverse_slope)


@inner
def extend_loads(loads: VoltageLoads, series: LoadSeries, k: int, step: Step, kept: int) -> int:
    """From term k of w, find that of I. Returns as `accelerate` does."""
    (terms, law), work, size = series, step.space.loads, 0.0
    for i in range(len(loads.source_bus)):
        size += abs(step.emf[k, 0, i]) + abs(step.emf[k, 1, i])
    drive(loads, step.emf, k, step.space)
    _from_earlier_terms(terms, law, k)
    for i in range(len(loads.bus)):
        work[GIVEN, i], work[KNOWN, i] = 0, complex(law[C, i], law[C + 1, i])
        size += abs(law[C, i]) + abs(law[C + 1, i])
    kept = accelerate(loads, step.space, True, kept, FIRST_TOLERANCE * EASING**k * size, 0.0)
    source_currents(loads, step.emf, k, step.space, step.currents)
    for i in range(len(loads.bus)):
        terms[k, V, i], terms[k, V + 1, i] = work[VOLTAGE, i].real, work[VOLTAGE, i].imag
        work[GIVEN, i] = work[GAIN, i] * work[AROUND, i]
    _complete_term(terms, law, k)
    return kept


@inner
def finish_loads(series: LoadSeries, count: int, h: float, work: Phasors) -> float:
    """Shorten the step h until no load runs through its knee, and leave c at its end as the next first guess."""
    terms = series.terms
    for i in range(work.shape[1]):
        farthest = 0.0
        for k in range(count - 1, 0, -1):
            farthest = (farthest + abs(terms[k, SQUARE, i])) * h
        side = 1.0 if terms[0, SQUARE, i] >= KNEE else -1.0
        eighth = 9 if farthest < abs(terms[0, SQUARE, i] - KNEE) else 1
        while eighth <= 8:
            square = 0.0
            for k in range(count - 1, -1, -1):
                square = square * h * eighth / 8 + terms[k, SQUARE, i]
            if side * (square - KNEE) < -PAST_KNEE:
                h, eighth = h * (eighth - 0.5) / 8, 8
            else:
                eighth += 1
    for i in range(work.shape[1]):
        voltage = excess = 0j
        for k in range(count - 1, -1, -1):
            voltage = scaled(voltage, h) + complex(terms[k, V, i], terms[k, V + 1, i])
            excess = scaled(excess, h) + complex(terms[k, D, i], terms[k, D + 1, i])
        work[GIVEN, i] = excess * voltage
    return h


@inner
def _from_earlier_terms(terms: Reals, law: Reals, k: int) -> None:
    """Term k of s, of its powers, of d and of c, as if that of v were zero.

    For g = s^α, k·s₀·g_k = Σ (α·j − (k − j))·s_j·g_{k−j}, whose last term is k·s₀ times g's slope times s_k.
    """
    for i in range(0, terms.shape[2], WIDTH):
        square = root = inverse = real = imaginary = zeros()
        for j in range(1, k):
            x, y, s = load(terms, (k - j, V, i)), load(terms, (k - j, V + 1, i)), load(terms, (j, SQUARE, i))
            g, b = load(terms, (j, D, i)), load(terms, (j, D + 1, i))
            square = square + load(terms, (j, V, i)) * x + load(terms, (j, V + 1, i)) * y
            root = root + s * load(terms, (k - j, ROOT, i)) * (0.5 * j / k - 1)
            inverse = inverse - s * load(terms, (k - j, INVERSE, i))
            real, imaginary = real + g * x - b * y, imaginary + g * y + b * x
        store(terms, (k, SQUARE, i), zeros())
        store(terms, (k, ROOT, i), root * load(law, (BEND, i)))
        store(terms, (k, INVERSE, i), inverse * load(law, (BEND, i)))
        _add_to_square(terms, law, k, i, square)
        x, y = load(terms, (0, V, i)), load(terms, (0, V + 1, i))
        g, b = load(terms, (k, D, i)), load(terms, (k, D + 1, i))
        store(law, (C, i), real + g * x - b * y)
        store(law, (C + 1, i), imaginary + g * y + b * x)


@inner
def _complete_term(terms: Reals, law: Reals, k: int) -> None:
    """Once term k of v is known."""
    for i in range(0, terms.shape[2], WIDTH):
        along = load(terms, (0, V, i)) * load(terms, (k, V, i))
        along = along + load(terms, (0, V + 1, i)) * load(terms, (k, V + 1, i))
        _add_to_square(terms, law, k, i, along * 2.0)


@inner
def _add_to_square(terms: Reals, law: Reals, k: int, i: int, more: Reals) -> None:
    """Adds to term k of s for the loads from i on, and brings its powers and d up to date."""
    root = load(terms, (k, ROOT, i)) + load(law, (ROOT_SLOPE, i)) * more
    inverse = load(terms, (k, INVERSE, i)) + load(law, (INVERSE_SLOPE, i)) * more
    store(terms, (k, SQUARE, i), load(terms, (k, SQUARE, i)) + more)
    store(terms, (k, ROOT, i), root)
    store(terms, (k, INVERSE, i), inverse)
    for part in range(2):
        drawn = load(law, (CURRENT + part, i)) * root + load(law, (POWER + part, i)) * inverse
        store(terms, (k, D + part, i), zeros() - drawn)
