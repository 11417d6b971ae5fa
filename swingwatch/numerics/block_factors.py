"""Sparse factors of a bus matrix whose diagonal is linear only over the reals, as a Jacobian of loads is.

Each entry is a real 2×2 block, kept as its two columns (p, q): it takes z to p·Re z + q·Im z. In a flat array, block k
is at 2k and 2k + 1. The order of elimination and the fill are those of the complex factors.
"""

import numpy as np

from swingwatch.arrays import Phasors
from swingwatch.numerics.compiled import inner
from swingwatch.numerics.elimination import LARGEST_MULTIPLIER, Pattern
from swingwatch.numerics.simd import subtract_block_product


@inner
def applied(p: complex, q: complex, z: complex) -> complex:
    return complex(p.real * z.real + q.real * z.imag, p.imag * z.real + q.imag * z.imag)


@inner
def as_blocks(entries: Phasors, blocks: Phasors) -> None:
    for k in range(len(entries)):
        blocks[2 * k], blocks[2 * k + 1] = entries[k], complex(-entries[k].imag, entries[k].real)


@inner
def eliminate_blocks(pattern: Pattern, blocks: Phasors, factors: Phasors) -> bool:
    """`blocks` are in the order of `Pattern`, and are used up. `factors` gets L, U and the inverse pivots.

    Returns whether no multiplier is too large and the determinant is positive, as that of any complex matrix is.
    """
    starts, rows, count = pattern.starts, pattern.rows, len(pattern.rows)
    positive = True
    for column in range(len(starts) - 1):
        pivot = 2 * (2 * count + column)
        p, q = blocks[pivot], blocks[pivot + 1]
        determinant = p.real * q.imag - q.real * p.imag
        if not abs(determinant) > 0:
            return False
        positive, scale = positive == (determinant > 0), 1 / determinant
        p, q = complex(q.imag * scale, -p.imag * scale), complex(-q.real * scale, p.real * scale)
        factors[pivot], factors[pivot + 1] = p, q
        for k in range(starts[column], starts[column + 1]):
            first, second = applied(blocks[2 * k], blocks[2 * k + 1], p), applied(blocks[2 * k], blocks[2 * k + 1], q)
            if not first.real**2 + first.imag**2 + second.real**2 + second.imag**2 <= 2 * LARGEST_MULTIPLIER**2:
                return False
            factors[2 * k], factors[2 * k + 1] = first, second
        for k in range(starts[column], starts[column + 1]):
            _subtract(blocks, 2 * count + rows[k], factors, k, count + k)
            target = starts[rows[k]]
            for other in range(k + 1, starts[column + 1]):
                while rows[np.uint64(target)] != rows[np.uint64(other)]:
                    target += 1
                _subtract(blocks, target, factors, other, count + k)
                _subtract(blocks, count + target, factors, k, count + other)
    for k in range(count):
        pivot, upper = 2 * (2 * count + int(pattern.steps[count + k, 0])), 2 * (count + pattern.upward[k])
        for half in range(2):
            factors[2 * (count + k) + half] = applied(factors[pivot], factors[pivot + 1], blocks[upper + half])
    return positive


@inner
def _subtract(blocks: Phasors, target: int, factors: Phasors, left: int, right: int) -> None:
    subtract_block_product(blocks, 2 * target, factors, left, 2 * right)
    subtract_block_product(blocks, 2 * target + 1, factors, left, 2 * right + 1)


@inner
def substitute_blocks(pattern: Pattern, factors: Phasors, x: Phasors) -> None:
    """Turns the currents into the buses into their voltages."""
    steps, count = pattern.steps, np.uint64(len(pattern.rows))
    for k in range(count):
        subtract_block_product(x, steps[k, 0], factors, k, steps[k, 1])
    pivots = factors[4 * len(pattern.rows) :]
    for bus in range(len(x)):
        x[bus] = applied(pivots[2 * bus], pivots[2 * bus + 1], x[bus])
    for k in range(count, np.uint64(len(steps))):
        subtract_block_product(x, steps[k, 0], factors, k, steps[k, 1])
