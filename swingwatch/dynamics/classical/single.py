"""Y·w in single precision, for the late terms of the series: they are small, and it takes half the time and cache."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swingwatch.arrays import Reals
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.simd import WIDTH, aligned, load, single_zeros, store

FEWEST_ROTORS = 24
"""With fewer, the product is a small part of the work."""


class Single(NamedTuple):
    admittance: NDArray[np.float32]
    """As `Swing.admittance`, with an even number of columns. It is empty where it would gain nothing."""
    emf: NDArray[np.float32]
    """[2, column]: room for w."""


@kernel
def in_single_precision(admittance: Reals, wanted: bool) -> Single:
    rotors = admittance.shape[1]
    blocks, columns = len(admittance) if wanted and rotors >= FEWEST_ROTORS else 0, rotors + rotors % 2
    flat, given = aligned(blocks * columns * WIDTH).view(np.float32), admittance.reshape(len(admittance), -1)
    rows = flat.reshape(blocks, columns * 2 * WIDTH)
    for block in range(blocks):
        for k in range(given.shape[1]):
            rows[block, k] = given[block, k]
    return Single(flat.reshape(blocks, columns, 2, WIDTH), np.zeros((2, columns), np.float32))


@inner
def multiply_singly(single: Single, emf: Reals, currents: Reals, term: int, scale: float) -> None:
    """As `swing.multiply`. `scale` times the term must be within the range of single precision."""
    admittance, w = single
    for j in range(w.shape[1]):
        w[0, j], w[1, j] = emf[term, 0, j] * scale, emf[term, 1, j] * scale
    for block in range(len(admittance)):
        # Two columns at a time, so that no sum waits for the one before.
        gx = gy = bx = by = gx2 = gy2 = bx2 = by2 = single_zeros()
        for pair in range(w.shape[1] // 2):
            j = 2 * pair
            g, b = load(admittance, (block, j, 0, 0)), load(admittance, (block, j, 1, 0))
            gx, gy, bx, by = gx + g * w[0, j], gy + g * w[1, j], bx + b * w[0, j], by + b * w[1, j]
            j += 1
            g, b = load(admittance, (block, j, 0, 0)), load(admittance, (block, j, 1, 0))
            gx2, gy2, bx2, by2 = gx2 + g * w[0, j], gy2 + g * w[1, j], bx2 + b * w[0, j], by2 + b * w[1, j]
        store(currents, (term, 0, block * WIDTH), gx + gx2 - by - by2)
        store(currents, (term, 1, block * WIDTH), gy + gy2 + bx + bx2)
        for part in range(2):
            at = (term, part, block * WIDTH)
            store(currents, at, load(currents, at) * (1 / scale))
