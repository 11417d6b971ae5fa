"""L·D·Lᴴ of a Hermitian matrix that has a 2 × 2 block wherever the bus admittance matrix has an entry.

It shares the network's order of elimination. No pivot is sought: each diagonal block is [[g, ȳ], [y, −σ]] with g and σ
positive, which elimination preserves. Everything here is in that order, and not in the buses' own.
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.simd import WIDTH, aligned, load, store, zeros


class Blocks(NamedTuple):
    starts: Indices
    rows: Indices
    """As `Pattern` has them."""
    lower: Phasors
    """[entry, 2, 2]"""
    diagonal: Phasors
    """[column, 2, 2]"""


Block = tuple[complex, complex, complex, complex]
Lanes = tuple[Reals, Reals, Reals, Reals]
"""The real and imaginary parts of a block's two entries, for `WIDTH` columns."""


@inner
def _block(blocks: Phasors, k: int) -> Block:
    at = np.uint64(k)
    return blocks[at, 0, 0], blocks[at, 0, 1], blocks[at, 1, 0], blocks[at, 1, 1]


@inner
def _adjoint(m: Block) -> Block:
    return m[0].conjugate(), m[2].conjugate(), m[1].conjugate(), m[3].conjugate()


@inner
def _times(m: Block, first: complex, second: complex) -> tuple[complex, complex]:
    return m[0] * first + m[1] * second, m[2] * first + m[3] * second


@inner
def _subtract_product(target: Phasors, k: int | np.uint64, left: Block, right: Block) -> None:
    at, (a, c), (b, d) = np.uint64(k), _times(left, right[0], right[2]), _times(left, right[1], right[3])
    target[at, 0, 0] -= a
    target[at, 0, 1] -= b
    target[at, 1, 0] -= c
    target[at, 1, 1] -= d


@kernel
def eliminate(matrix: Blocks) -> None:
    """In place: `lower` becomes L, and `diagonal` D⁻¹."""
    starts, rows, lower, diagonal = matrix
    own = np.empty((len(diagonal), 2, 2), np.complex128)
    for column in range(len(diagonal)):
        first, end = starts[column], starts[column + 1]
        g, y, sigma = diagonal[column, 0, 0].real, diagonal[column, 1, 0], -diagonal[column, 1, 1].real
        share = 1 / (g * sigma + y.real**2 + y.imag**2)
        g, y, sigma = g * share, y * share, sigma * share
        diagonal[column, 0, 0], diagonal[column, 0, 1] = sigma, y.conjugate()
        diagonal[column, 1, 0], diagonal[column, 1, 1] = y, -g
        for k in range(first, end):
            for i in range(2):
                left, right = own[k - first, i, 0], own[k - first, i, 1] = lower[k, i, 0], lower[k, i, 1]
                lower[k, i, 0], lower[k, i, 1] = left * sigma + right * y, left * y.conjugate() - right * g
        for k in range(first, end):
            right = _adjoint(_block(own, k - first))
            _subtract_product(diagonal, rows[k], _block(lower, k), right)
            target = np.uint64(starts[rows[k]])
            for other in range(np.uint64(k + 1), np.uint64(end)):
                while rows[target] != rows[other]:
                    target += np.uint64(1)
                _subtract_product(lower, target, _block(lower, other), right)


@kernel
def substitute(factors: Blocks, x: Phasors) -> None:
    """Solves for `x` [column, 2] in place."""
    starts, rows, lower, pivots = factors
    for column in range(len(pivots)):
        first, second = x[column, 0], x[column, 1]
        for k in range(starts[column], starts[column + 1]):
            top, bottom = _times(_block(lower, k), first, second)
            x[rows[k], 0] -= top
            x[rows[k], 1] -= bottom
    for column in range(len(pivots) - 1, -1, -1):
        first, second = _times(_block(pivots, column), x[column, 0], x[column, 1])
        for k in range(starts[column], starts[column + 1]):
            top, bottom = _times(_adjoint(_block(lower, k)), x[rows[k], 0], x[rows[k], 1])
            first, second = first - top, second - bottom
        x[column, 0], x[column, 1] = first, second


@kernel
def inverse_among(factors: Blocks, columns: Indices, vectors: Phasors) -> Phasors:
    """Bᴴ·K⁻¹·B, where column j of B is zero but for `vectors[j]` in the block `columns[j]`.

    Only the paths from those blocks to the root of the elimination tree take part, `WIDTH` columns at a time.
    """
    starts, rows, lower, pivots = factors
    count = len(columns)
    reach = np.flatnonzero(_paths(factors, columns))
    slots = np.zeros(len(pivots), np.int64)
    for slot in range(len(reach)):
        slots[reach[slot]] = slot
    flat, found = aligned(len(reach) * 4 * WIDTH), np.empty((count, count), np.complex128)
    x = flat.reshape(-1, 4, WIDTH)
    for first in range(0, count, WIDTH):
        width = min(WIDTH, count - first)
        for k in range(len(flat)):
            flat[k] = 0
        for lane in range(width):
            for part in range(2):
                slot, value = slots[columns[first + lane]], vectors[first + lane, part]
                x[slot, 2 * part, lane], x[slot, 2 * part + 1, lane] = value.real, value.imag
        touched = _paths(factors, columns[first : first + width])
        for slot in range(len(reach)):
            column = reach[slot]
            if touched[column]:
                own, (a, b, c, d) = _lanes(x, slot), _block(pivots, column)
                for k in range(starts[column], starts[column + 1]):
                    _put(x, slots[rows[k]], _less(_lanes(x, slots[rows[k]]), _block(lower, k), own))
                _put(x, slot, _less((zeros(), zeros(), zeros(), zeros()), (-a, -b, -c, -d), own))
        for slot in range(len(reach) - 1, -1, -1):
            own = _lanes(x, slot)
            for k in range(starts[reach[slot]], starts[reach[slot] + 1]):
                own = _less(own, _adjoint(_block(lower, k)), _lanes(x, slots[rows[k]]))
            _put(x, slot, own)
        for j in range(count):
            at, top, bottom = x[slots[columns[j]]], vectors[j, 0].conjugate(), vectors[j, 1].conjugate()
            for lane in range(width):
                upper, under = complex(at[0, lane], at[1, lane]), complex(at[2, lane], at[3, lane])
                found[j, first + lane] = top * upper + bottom * under
    return found


@kernel
def _paths(factors: Blocks, columns: Indices) -> Flags:
    """A column's parent is its first row."""
    on = np.zeros(len(factors.diagonal), np.bool_)
    for column in columns:
        while not on[column]:
            on[column] = True
            if factors.starts[column] < factors.starts[column + 1]:
                column = factors.rows[factors.starts[column]]
    return on


@inner
def _lanes(x: Reals, slot: int) -> Lanes:
    return load(x, (slot, 0, 0)), load(x, (slot, 1, 0)), load(x, (slot, 2, 0)), load(x, (slot, 3, 0))


@inner
def _put(x: Reals, slot: int, lanes: Lanes) -> None:
    store(x, (slot, 0, 0), lanes[0])
    store(x, (slot, 1, 0), lanes[1])
    store(x, (slot, 2, 0), lanes[2])
    store(x, (slot, 3, 0), lanes[3])


@inner
def _less(total: Lanes, m: Block, x: Lanes) -> Lanes:
    """total − m·x"""
    a, b, c, d = x
    return (
        total[0] - a * m[0].real + b * m[0].imag - c * m[1].real + d * m[1].imag,
        total[1] - b * m[0].real - a * m[0].imag - d * m[1].real - c * m[1].imag,
        total[2] - a * m[2].real + b * m[2].imag - c * m[3].real + d * m[3].imag,
        total[3] - b * m[2].real - a * m[2].imag - d * m[3].real - c * m[3].imag,
    )
