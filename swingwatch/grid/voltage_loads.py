"""Constant-current and constant-power loads, which make the network nonlinear.

The linear network holds each as the admittance that it has at the operating point. What it then draws too much is
given back as a current c at its bus. With s = |v|², for n sources and m such loads:

    v = from_sources·w + impedance·c,     c = (nominal − current·s^−½ − power·s^−1)·v,     I = Y·w + to_sources·c

Below the knee each power of s is replaced by its tangent, so that at no voltage a load is a finite impedance.
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Phasors
from swingwatch.grid.compiled import inner, kernel

KNEE = 0.7**2
TOLERANCE = 1e-10
DEPTH = 20
"""How many past steps Anderson's acceleration remembers."""

# Rows of the workspace. GIVEN is c, and is kept between calls as the next first guess.
GIVEN, VOLTAGE, OPEN, GAIN, SLOPE, AROUND, KNOWN, _IMAGE, _LAST_IMAGE, _LAST_MISS, _START, _HISTORY = range(12)


class VoltageLoads(NamedTuple):
    bus: Indices
    nominal: Phasors
    current: Phasors
    power: Phasors
    from_sources: Phasors
    impedance: Phasors
    to_sources: Phasors


@kernel
def load_workspace(loads: VoltageLoads) -> Phasors:
    """Make one before a loop, and pass it to each `add_load_currents`."""
    return np.zeros((_HISTORY + 2 * DEPTH, len(loads.bus)), np.complex128)


@kernel
def add_load_currents(loads: VoltageLoads, emf: Phasors, currents: Phasors, work: Phasors) -> None:
    """Turn `currents` = Y·w into the sources' true currents. `work[VOLTAGE]` and `work[GIVEN]` then hold v and c."""
    open_voltages(loads, emf, work)
    for load in range(len(loads.bus)):
        work[_START, load] = work[GIVEN, load]
    if accelerate(loads, work, False, 0, TOLERANCE) < 0:
        # The solution that we followed has vanished in a voltage collapse. Creep to the next, as real loads would.
        for _ in range(40):
            for load in range(len(loads.bus)):
                work[GIVEN, load] = work[_START, load]
            for _ in range(50):
                _image(loads, work, False)
                for load in range(len(loads.bus)):
                    work[GIVEN, load] += 0.3 * (work[_IMAGE, load] - work[GIVEN, load])
                    work[_START, load] = work[GIVEN, load]
            if accelerate(loads, work, False, 0, TOLERANCE) >= 0:
                break
        else:
            for load in range(len(loads.bus)):
                work[GIVEN, load] = work[_START, load]
            _image(loads, work, False)
    add_given_currents(loads, work, currents)


@inner
def characteristics(square: float) -> tuple[float, float, float, float]:
    """s^−½ and s^−1, each followed by its slope; their tangents below the knee."""
    at = max(square, KNEE)
    inverse = 1 / at
    root = np.sqrt(inverse)
    root_slope, inverse_slope = -0.5 * root * inverse, -inverse * inverse
    return root + root_slope * (square - at), root_slope, inverse + inverse_slope * (square - at), inverse_slope


@inner
def excess_admittance(loads: VoltageLoads, load: int, voltage: complex) -> complex:
    """c/v: by how much the nominal admittance exceeds the one that draws the load's true current."""
    root, _, inverse, _ = characteristics(voltage.real**2 + voltage.imag**2)
    excess: complex = loads.nominal[load] - loads.current[load] * root - loads.power[load] * inverse
    return excess


@inner
def open_voltages(loads: VoltageLoads, emf: Phasors, work: Phasors) -> None:
    for load in range(len(loads.bus)):
        total = 0j
        for source in range(len(emf)):
            total += loads.from_sources[load, source] * emf[source]
        work[OPEN, load] = total


@inner
def add_given_currents(loads: VoltageLoads, work: Phasors, currents: Phasors) -> None:
    for source in range(len(currents)):
        total = 0j
        for load in range(len(loads.bus)):
            total += loads.to_sources[source, load] * work[GIVEN, load]
        currents[source] += total


@inner
def _image(loads: VoltageLoads, work: Phasors, linear: bool) -> float:
    """One pass c → v → c. Returns the squared size of the change."""
    miss = 0.0
    for load in range(len(loads.bus)):
        v = work[OPEN, load]
        for other in range(len(loads.bus)):
            v += loads.impedance[load, other] * work[GIVEN, other]
        if linear:
            along = (work[AROUND, load].conjugate() * v).real
            image = work[KNOWN, load] + work[GAIN, load] * v + work[SLOPE, load] * along
        else:
            image = excess_admittance(loads, load, v) * v
        work[VOLTAGE, load], work[_IMAGE, load] = v, image
        change = image - work[GIVEN, load]
        miss += change.real**2 + change.imag**2
    return miss


@inner
def accelerate(loads: VoltageLoads, work: Phasors, linear: bool, kept: int, tolerance: float) -> int:
    """Solve for c by Anderson's method, from `work[GIVEN]`. Returns how many steps it remembers, or -1 if it fails.

    With `linear`, the loads' law is c = KNOWN + GAIN·v + SLOPE·Re(conj(AROUND)·v), and the `kept` steps of an earlier
    call with another KNOWN still hold. The law involves conj(v), so all inner products are real.
    """
    size = len(loads.bus)
    for iteration in range(3 * DEPTH):
        if _image(loads, work, linear) <= tolerance**2:
            return kept
        if iteration:
            kept = _remember(work, kept % DEPTH)
        for load in range(size):
            work[_LAST_MISS, load] = work[_IMAGE, load] - work[GIVEN, load]
            work[_LAST_IMAGE, load] = work[GIVEN, load] = work[_IMAGE, load]
        for row in range(_HISTORY, _HISTORY + 2 * kept, 2):
            _subtract(work, GIVEN, _dot(work, row, _LAST_MISS), row + 1)
    return -1


@inner
def _remember(work: Phasors, kept: int) -> int:
    """Add the last step's change of miss and of image to the history, the former orthonormal to the others."""
    new = _HISTORY + 2 * kept
    for load in range(work.shape[1]):
        work[new, load] = work[_IMAGE, load] - work[GIVEN, load] - work[_LAST_MISS, load]
        work[new + 1, load] = work[_IMAGE, load] - work[_LAST_IMAGE, load]
    before = _dot(work, new, new)
    for row in range(_HISTORY, new, 2):
        overlap = _dot(work, row, new)
        _subtract(work, new, overlap, row)
        _subtract(work, new + 1, overlap, row + 1)
    after = _dot(work, new, new)
    if not after > 1e-8 * before:
        return 0
    for load in range(work.shape[1]):
        work[new, load] *= 1 / np.sqrt(after)
        work[new + 1, load] *= 1 / np.sqrt(after)
    return kept + 1


@inner
def _dot(work: Phasors, first: int, second: int) -> float:
    total = 0.0
    for load in range(work.shape[1]):
        total += (work[first, load].conjugate() * work[second, load]).real
    return total


@inner
def _subtract(work: Phasors, target: int, factor: float, row: int) -> None:
    for load in range(work.shape[1]):
        work[target, load] -= factor * work[row, load]
