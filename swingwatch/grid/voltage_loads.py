"""Constant-current and constant-power loads, which make the network nonlinear.

The linear network holds each as the admittance that it has at the operating point. What it then draws too much is
given back as a current c at its bus. With s = |v|², and sources w behind admittances y:

    Y_bus·v = y·w + c,     c = (nominal − current·s^−½ − power·s^−1)·v,     I = y·(w − v)

Each pass c → v → c is one substitution through the kept factors of Y_bus. Below the knee each power of s is replaced
by its tangent, so that at no voltage a load is a finite impedance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.triangles import Triangles, substitute

KNEE = 0.7**2
TOLERANCE = 1e-10
DEPTH = 20
"""How many past steps Anderson's acceleration remembers."""
SHRINKING = 0.1
"""A rough solution is at least this much nearer than its first guess, so its error stays small beside the motion."""

# Rows of `Workspace.loads`. GIVEN is c, and is kept between calls as the next first guess.
GIVEN, VOLTAGE, GAIN, SLOPE, AROUND, KNOWN, _IMAGE, _MISS, _LAST_IMAGE, _LAST_MISS, _START, _HISTORY = range(12)


class VoltageLoads(NamedTuple):
    """The loads, and the network that they and the rotors are on."""

    bus: Indices
    """Of each load, and then of each inverter plant if those inject their currents.

    A plant's c turns its current with the voltage: it is SLOPE times Re(conj(AROUND)·v), the latter kept within ±1.
    """
    nominal: Phasors
    current: Phasors
    power: Phasors
    source_bus: Indices
    source_admittance: Phasors
    triangles: Triangles


class Workspace(NamedTuple):
    loads: Phasors
    parts: Reals
    """The same rows, as real and imaginary parts."""
    places: NDArray[np.uint32]
    """`Triangles.places` of the loads' buses."""
    leeway: Reals
    """[1]: an error in c that is small beside its motion. A rough solution need not be nearer than that."""
    injected: Phasors
    """The currents of all sources, in the order of `Triangles.places[0]`."""
    solved: Phasors
    """The voltages, in the order of `Triangles.places[1]`."""


@kernel
def load_workspace(loads: VoltageLoads | None) -> Workspace:
    """Make one before a loop, and pass it to each `settle`."""
    count = buses = 0
    if loads is not None:
        count, buses = len(loads.bus), len(loads.triangles.pivots)
    rows, places = np.zeros((_HISTORY + 2 * DEPTH, count), np.complex128), np.zeros((2, count), np.uint32)
    if loads is not None:
        for load in range(count):
            for side in range(2):
                places[side, load] = loads.triangles.places[side, loads.bus[load]]
    injected, solved = np.zeros(buses, np.complex128), np.zeros(buses, np.complex128)
    return Workspace(rows, rows.view(np.float64), places, np.zeros(1), injected, solved)


@kernel
def solve_voltages(loads: VoltageLoads, emfs: Phasors, buses: Indices, injections: Phasors, rough: float) -> Phasors:
    """[k, bus], for each row of the internal voltages and of the currents into `buses`. `rough` is as in `settle`."""
    size, emf = len(loads.triangles.pivots), np.zeros((1, 2, emfs.shape[1]))
    space, found = load_workspace(loads), np.empty((len(emfs), size), np.complex128)
    space.leeway[0] = rough
    for k in range(len(emfs)):
        for i in range(emfs.shape[1]):
            emf[0, 0, i], emf[0, 1, i] = emfs[k, i].real, emfs[k, i].imag
        drive(loads, emf, 0, space)
        for i in range(len(buses)):
            inject(loads, buses[i], injections[k, i], space)
        settle(loads, space, rough)
        for bus in range(size):
            found[k, bus] = voltage_at(loads, bus, space)
    return found


@inner
def drive(loads: VoltageLoads, emf: Reals, term: int, space: Workspace) -> None:
    """Make the rotors the only sources, at `emf[term]`, which is [2, rotor] with the real parts first."""
    for place in range(len(space.injected)):
        space.injected[place] = 0
    for i in range(len(loads.source_bus)):
        current = loads.source_admittance[i] * complex(emf[term, 0, i], emf[term, 1, i])
        inject(loads, loads.source_bus[i], current, space)


@inner
def inject(loads: VoltageLoads, bus: int, current: complex, space: Workspace) -> None:
    space.injected[loads.triangles.places[0, bus]] += current


@inner
def voltage_at(loads: VoltageLoads, bus: int, space: Workspace) -> complex:
    voltage: complex = space.solved[loads.triangles.places[1, bus]]
    return voltage


@inner
def source_currents(loads: VoltageLoads, emf: Reals, term: int, space: Workspace, currents: Reals) -> None:
    """Fill `currents[term]` from the solution for `emf[term]`."""
    for i in range(len(loads.source_bus)):
        across = complex(emf[term, 0, i], emf[term, 1, i]) - voltage_at(loads, loads.source_bus[i], space)
        current = loads.source_admittance[i] * across
        currents[term, 0, i], currents[term, 1, i] = current.real, current.imag


@kernel
def settle(loads: VoltageLoads, space: Workspace, rough: float) -> None:
    """Solve the network for its present sources. An error of `rough` in c is enough, if that is above zero."""
    work = space.loads
    for load in range(len(loads.bus)):
        work[_START, load] = work[GIVEN, load]
    # If the solution that we followed has vanished in a voltage collapse, creep to the next, as real loads would.
    for _ in range(40):
        if accelerate(loads, space, False, 0, max(TOLERANCE, min(rough, space.leeway[0])), rough) >= 0:
            return
        for load in range(len(loads.bus)):
            work[GIVEN, load] = work[_START, load]
        for _ in range(50):
            _image(loads, space, False)
            for load in range(len(loads.bus)):
                work[GIVEN, load] += 0.3 * (work[_IMAGE, load] - work[GIVEN, load])
                work[_START, load] = work[GIVEN, load]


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
    excess: complex = loads.nominal[load] - scaled(loads.current[load], root) - scaled(loads.power[load], inverse)
    return excess


@kernel
def excess_admittances(loads: VoltageLoads, voltages: Phasors) -> Phasors:
    found = np.empty(len(voltages), np.complex128)
    for load in range(len(voltages)):
        found[load] = excess_admittance(loads, load, voltages[load])
    return found


@inner
def scaled(phasor: complex, factor: float) -> complex:
    """Numba would make the factor complex, and multiply by its zero."""
    return complex(phasor.real * factor, phasor.imag * factor)


@inner
def load_currents(loads: VoltageLoads, work: Phasors, currents: Phasors) -> None:
    """Fill `currents` with the c of each load and inverter plant at `work[VOLTAGE]`."""
    first = len(loads.nominal)
    for load in range(first):
        currents[load] = excess_admittance(loads, load, work[VOLTAGE, load]) * work[VOLTAGE, load]
    for plant in range(np.uint64(first), np.uint64(len(loads.bus))):
        along = (work[AROUND, plant].conjugate() * work[VOLTAGE, plant]).real
        currents[plant] = scaled(work[SLOPE, plant], min(max(along, -1.0), 1.0))


@inner
def _image(loads: VoltageLoads, space: Workspace, linear: bool) -> float:
    """One pass c → v → c. Returns the squared size of the change. Each loop is plain enough to vectorise."""
    work, parts, x, places, first = space.loads, space.parts, space.solved, space.places, len(loads.nominal)
    for place in range(len(x)):
        x[place] = space.injected[place]
    for load in range(len(loads.bus)):
        x[places[0, load]] += work[GIVEN, load]
    substitute(loads.triangles, x)
    for load in range(len(loads.bus)):
        work[VOLTAGE, load] = x[places[1, load]]
    for load in range(first if linear else 0):
        v = work[VOLTAGE, load]
        along = (work[AROUND, load].conjugate() * v).real
        work[_IMAGE, load] = work[KNOWN, load] + work[GAIN, load] * v + scaled(work[SLOPE, load], along)
    if not linear:
        load_currents(loads, work, work[_IMAGE])
    _difference(parts, _MISS, _IMAGE, GIVEN)
    return _dot(parts, _MISS, _MISS)


@inner
def accelerate(loads: VoltageLoads, space: Workspace, linear: bool, kept: int, tolerance: float, rough: float) -> int:
    """Solve for c by Anderson's method, from `work[GIVEN]`. Returns how many steps it remembers, or -1 if it fails.

    With `linear`, the loads' law is c = KNOWN + GAIN·v + SLOPE·Re(conj(AROUND)·v), and the `kept` steps of an earlier
    call with another KNOWN still hold. The law involves conj(v), so all inner products are real.
    """
    parts, enough = space.parts, tolerance**2
    for iteration in range(3 * DEPTH):
        miss = _image(loads, space, linear)
        if not iteration:
            enough = max(enough, min(rough**2, SHRINKING**2 * miss))
        if miss <= enough and not rough:
            return kept
        if iteration:
            kept = _remember(parts, kept % DEPTH)
        for k in range(parts.shape[1]):
            parts[_LAST_MISS, k] = parts[_MISS, k]
            parts[_LAST_IMAGE, k] = parts[GIVEN, k] = parts[_IMAGE, k]
        for row in range(_HISTORY, _HISTORY + 2 * kept, 2):
            _subtract(parts, GIVEN, _dot(parts, row, _MISS), row + 1)
        if miss <= enough:  # The next call starts from the better guess.
            return kept
    return -1


@inner
def _remember(parts: Reals, kept: int) -> int:
    """Add the last step's change of miss and of image to the history, the former orthonormal to the others."""
    new = _HISTORY + 2 * kept
    _difference(parts, new, _MISS, _LAST_MISS)
    _difference(parts, new + 1, _IMAGE, _LAST_IMAGE)
    before = _dot(parts, new, new)
    for row in range(_HISTORY, new, 2):
        overlap = _dot(parts, row, new)
        _subtract(parts, new, overlap, row)
        _subtract(parts, new + 1, overlap, row + 1)
    after = _dot(parts, new, new)
    if not after > 1e-8 * before:
        return 0
    factor = 1 / np.sqrt(after)
    for k in range(parts.shape[1]):
        parts[new, k] *= factor
        parts[new + 1, k] *= factor
    return kept + 1


@inner
def _dot(parts: Reals, first: int, second: int) -> float:
    total = 0.0
    for k in range(parts.shape[1]):
        total += parts[first, k] * parts[second, k]
    return total


@inner
def _difference(parts: Reals, target: int, first: int, second: int) -> None:
    for k in range(parts.shape[1]):
        parts[target, k] = parts[first, k] - parts[second, k]


@inner
def _subtract(parts: Reals, target: int, factor: float, row: int) -> None:
    for k in range(parts.shape[1]):
        parts[target, k] -= factor * parts[row, k]
