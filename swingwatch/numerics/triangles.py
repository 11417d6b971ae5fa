"""The sparse factors of a bus admittance matrix, laid out for the kernels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.simd import WIDTH, aligned, load, store, subtract_product


class Triangles(NamedTuple):
    """L·D·U, with L and U as one list of steps x[row] −= value·x[column]. One flat loop has no branch to mispredict."""

    steps: NDArray[np.uint32]
    """[step, 2]: row and column. Unsigned, so that no index is checked for counting from the end."""
    values: Phasors
    lower: int
    """How many of the steps are L's."""
    pivots: Phasors
    """1/D."""
    places: NDArray[np.uint32]
    """[2, bus]: where in x its current goes, and where its voltage comes out."""


NO_TRIANGLES = Triangles(
    np.zeros((0, 2), np.uint32), np.zeros(0, complex), 0, np.zeros(0, complex), np.zeros((2, 0), np.uint32)
)


def lay_out(lu: Any) -> Triangles:
    """From SciPy's `SuperLU`."""
    lower, upper, pivots = lu.L.tocoo(), lu.U.tocoo(), 1 / lu.U.diagonal()
    down, up = np.flatnonzero(lower.row > lower.col), np.flatnonzero(upper.row < upper.col)[::-1]
    rows, columns = np.concatenate([lower.row[down], upper.row[up]]), np.concatenate([lower.col[down], upper.col[up]])
    return Triangles(
        steps=np.column_stack([rows, columns]).astype(np.uint32),
        values=np.concatenate([lower.data[down], upper.data[up] * pivots[upper.row[up]]]),
        lower=len(down),
        pivots=pivots,
        places=np.array([lu.perm_r, lu.perm_c], dtype=np.uint32),
    )


def transposed(triangles: Triangles) -> Triangles:
    """Of the transposed matrix, whose impedances' columns are the rows of this one's."""
    steps, values, lower, pivots, places = triangles
    return Triangles(steps[::-1, ::-1].copy(), values[::-1].copy(), len(values) - lower, pivots, places[::-1].copy())


@inner
def substitute(triangles: Triangles, x: Phasors) -> None:
    """Turns the currents into the buses into their voltages."""
    steps, values, lower, pivots, _ = triangles
    for k in range(lower):
        subtract_product(x, steps[k, 0], values, k, steps[k, 1])
    for k in range(len(pivots)):
        x[k] *= pivots[k]
    for k in range(np.uint64(lower), np.uint64(len(values))):
        subtract_product(x, steps[k, 0], values, k, steps[k, 1])


@kernel
def driven_voltages(triangles: Triangles, currents: Phasors) -> Phasors:
    """Z·currents"""
    x, voltages = np.empty_like(currents), np.empty_like(currents)
    for bus in range(len(x)):
        x[triangles.places[0, bus]] = currents[bus]
    substitute(triangles, x)
    for bus in range(len(x)):
        voltages[bus] = x[triangles.places[1, bus]]
    return voltages


def impedances(triangles: Triangles, rows: Indices, columns: Indices) -> Phasors:
    """Z[rows, columns]: the voltages at some buses for a unit current into each of some others."""
    found = np.empty((len(rows), len(columns)), np.complex128)
    _fill_impedances(triangles, triangles.places[1, rows], triangles.places[0, columns], found)
    return found


@kernel
def _fill_impedances(triangles: Triangles, rows: NDArray[np.uint32], columns: NDArray[np.uint32], z: Phasors) -> None:
    flat = aligned(2 * WIDTH * len(triangles.pivots))
    x = flat.reshape(-1, 2, WIDTH)
    for first in range(0, len(columns), WIDTH):
        for k in range(len(flat)):
            flat[k] = 0
        width = min(WIDTH, len(columns) - first)
        for lane in range(width):
            x[columns[first + lane], 0, lane] = 1
        _substitute_lanes(triangles, x, rows, z, first, width)


def driven_at(triangles: Triangles, into: Indices, currents: Phasors, buses: Indices) -> Phasors:
    """Z[buses, into]·currents, for many columns of currents."""
    found = np.empty((len(buses), currents.shape[1]), np.complex128)
    _fill_driven(
        triangles, triangles.places[1, buses], triangles.places[0, into], np.ascontiguousarray(currents), found
    )
    return found


@kernel
def _fill_driven(
    triangles: Triangles, rows: NDArray[np.uint32], into: NDArray[np.uint32], currents: Phasors, voltages: Phasors
) -> None:
    flat = aligned(2 * WIDTH * len(triangles.pivots))
    x = flat.reshape(-1, 2, WIDTH)
    for first in range(0, currents.shape[1], WIDTH):
        for k in range(len(flat)):
            flat[k] = 0
        width = min(WIDTH, currents.shape[1] - first)
        for k in range(len(into)):
            for lane in range(width):
                current = currents[k, first + lane]
                x[into[k], 0, lane], x[into[k], 1, lane] = current.real, current.imag
        _substitute_lanes(triangles, x, rows, voltages, first, width)


@inner
def _substitute_lanes(
    triangles: Triangles, x: Reals, rows: NDArray[np.uint32], found: Phasors, first: int, width: int
) -> None:
    """As `substitute`, for `WIDTH` columns at a time. Their `rows` go to the columns of `found` from `first` on."""
    steps, values, lower, pivots, _ = triangles
    for k in range(lower):
        _subtract_products(x, steps[k, 0], values[k], steps[k, 1])
    for k in range(len(pivots)):
        real, imaginary = load(x, (k, 0, 0)), load(x, (k, 1, 0))
        store(x, (k, 0, 0), real * pivots[k].real - imaginary * pivots[k].imag)
        store(x, (k, 1, 0), imaginary * pivots[k].real + real * pivots[k].imag)
    for k in range(lower, len(values)):
        _subtract_products(x, steps[k, 0], values[k], steps[k, 1])
    for k in range(len(rows)):
        for lane in range(width):
            found[k, first + lane] = complex(x[rows[k], 0, lane], x[rows[k], 1, lane])


@inner
def _subtract_products(x: Reals, row: int, value: complex, column: int) -> None:
    real, imaginary = load(x, (column, 0, 0)), load(x, (column, 1, 0))
    store(x, (row, 0, 0), load(x, (row, 0, 0)) - real * value.real + imaginary * value.imag)
    store(x, (row, 1, 0), load(x, (row, 1, 0)) - imaginary * value.real - real * value.imag)
