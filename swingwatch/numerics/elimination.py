"""Factorises a bus admittance matrix. All of a grid's topologies share the order of elimination and its fill."""

from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from swingwatch.arrays import Indices, Phasors
from swingwatch.errors import InputError
from swingwatch.numerics.compiled import kernel
from swingwatch.numerics.triangles import NO_TRIANGLES, Triangles, impedances, lay_out

LARGEST_MULTIPLIER = 1e3
"""Past it, reactances nearly cancel at some bus, and the pivots are chosen afresh."""


class Graph(Protocol):
    """Branches between numbered buses, and a shunt at each bus."""

    @property
    def ends(self) -> Indices: ...
    @property
    def shunts(self) -> Phasors: ...
    def __hash__(self) -> int: ...
    def assembled(self, stamps: Phasors, shunts: Phasors, /) -> Any: ...


class Pattern(NamedTuple):
    """The entries below the diagonal, by column. The values are those, their mirror images, and the diagonal."""

    starts: Indices
    rows: Indices
    of_stamps: Indices
    """Where each entry of the branches' stamps, flattened, is added to the values."""
    upward: Indices
    """The entries by falling row, as the back substitution takes their mirror images."""
    steps: NDArray[np.uint32]
    places: NDArray[np.uint32]


_NONE = np.zeros(0, np.int64)
NO_PATTERN = Pattern(_NONE, _NONE, _NONE, _NONE, NO_TRIANGLES.steps, NO_TRIANGLES.places)


def superlu(matrix: Any, pivoting: float = 0.1) -> Any:
    """SciPy's factors of a matrix with the network's pattern. Supernodes would only pad so sparse a one with zeros."""
    return splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, relax=1, panel_size=1, options={"SymmetricMode": True}
    )


def factorise(wiring: Graph, stamps: Phasors, shunts: Phasors) -> Triangles:
    """Of `wiring.assembled(stamps, shunts)`. Raises `InputError` if that is singular."""
    pattern = pattern_of(wiring)
    values, pivots, sound = _eliminate(pattern, entries_of(wiring, stamps, shunts))
    if sound:
        return Triangles(pattern.steps, values, len(pattern.rows), pivots, pattern.places)
    try:
        return lay_out(superlu(wiring.assembled(stamps, shunts)))
    except RuntimeError:
        raise InputError(
            "the network has no solution: its reactances cancel. Check the shunts, series capacitors and machines"
        ) from None


def entries_of(wiring: Graph, stamps: Phasors, shunts: Phasors) -> Phasors:
    """Of `wiring.assembled(stamps, shunts)`, in the order of its `Pattern`."""
    return _assemble(pattern_of(wiring), stamps.ravel(), wiring.shunts + shunts)


def near_impedances(wiring: Graph, triangles: Triangles) -> tuple[Phasors, Phasors]:
    """Of the inverse Z, its diagonal and the [branch, 2, 2] blocks among each branch's ends, without the rest."""
    buses, ends = np.arange(len(triangles.pivots)), wiring.ends
    pattern = pattern_of(wiring)
    if triangles.steps is not pattern.steps:
        z = impedances(triangles, buses, buses)
        return z.diagonal().copy(), z[ends[:, :, None], ends[:, None, :]]
    entries = _invert_on_pattern(pattern, triangles.values, triangles.pivots)
    return entries[-len(buses) :][pattern.places[0]], entries[pattern.of_stamps].reshape(-1, 2, 2)


@lru_cache(8)
def pattern_of(wiring: Graph) -> Pattern:
    return _pattern(wiring.ends.tobytes(), len(wiring.shunts))


@lru_cache(8)
def _pattern(branch_ends: bytes, size: int) -> Pattern:
    """The order is SuperLU's for a matrix with an entry for every branch, open or closed."""
    ends = np.frombuffer(branch_ends, np.int64).reshape(-1, 2)
    graph = sparse.csc_array((np.ones(2 * len(ends)), (ends.ravel(), ends[:, ::-1].ravel())), (size, size))
    place = superlu((sparse.diags_array(graph.sum(axis=0) + 1) - graph).tocsc()).perm_c.astype(np.int64)
    # A column hands its other rows on to the first of them. The factors' own entries may underflow, and so be missing.
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in np.sort(place[ends]).tolist():
        below[column].add(row)
    for column, own in enumerate(below):
        own.discard(column)
        if own:
            below[min(own)] |= own
    counts = [len(own) for own in below]
    rows, columns = np.array([row for own in below for row in sorted(own)], np.int64), np.repeat(range(size), counts)
    i, j = place[ends[:, [0, 0, 1, 1]]].ravel(), place[ends[:, [0, 1, 0, 1]]].ravel()
    found = np.searchsorted(columns * size + rows, np.minimum(i, j) * size + np.maximum(i, j))
    upward = np.argsort(-rows, kind="stable")
    steps = np.concatenate([np.column_stack([rows, columns]), np.column_stack([columns, rows])[upward]])
    return Pattern(
        starts=np.concatenate([[0], np.cumsum(counts)]).astype(np.int64),
        rows=rows,
        of_stamps=np.where(i == j, 2 * len(rows) + i, found + len(rows) * (i < j)),
        upward=upward.astype(np.int64),
        steps=steps.astype(np.uint32),
        places=np.array([place, place], dtype=np.uint32),
    )


@kernel
def _assemble(pattern: Pattern, stamps: Phasors, shunts: Phasors) -> Phasors:
    entries = np.zeros(2 * len(pattern.rows) + len(shunts), np.complex128)
    for k in range(len(stamps)):
        entries[pattern.of_stamps[k]] += stamps[k]
    for bus in range(len(shunts)):
        entries[2 * len(pattern.rows) + pattern.places[0, bus]] += shunts[bus]
    return entries


@kernel
def _eliminate(pattern: Pattern, entries: Phasors) -> tuple[Phasors, Phasors, bool]:
    """With no search for pivots. Returns `Triangles.values` and `pivots`, and whether to trust them."""
    starts, rows, count = pattern.starts, pattern.rows, len(pattern.rows)
    values = np.zeros(2 * count, np.complex128)
    lower, upper, pivots = entries[:count], entries[count : 2 * count], entries[2 * count :]
    for column in range(len(pivots)):
        if pivots[column] == 0:
            return values, pivots, False
        pivots[column] = 1 / pivots[column]
        for k in range(starts[column], starts[column + 1]):
            values[k] = lower[k] * pivots[column]
            if not values[k].real ** 2 + values[k].imag ** 2 <= LARGEST_MULTIPLIER**2:
                return values, pivots, False
        for k in range(starts[column], starts[column + 1]):
            pivots[rows[k]] -= values[k] * upper[k]
            target = starts[rows[k]]
            for other in range(k + 1, starts[column + 1]):
                while rows[target] != rows[other]:
                    target += 1
                lower[target] -= values[other] * upper[k]
                upper[target] -= values[k] * upper[other]
    for k in range(count):
        values[count + k] = upper[pattern.upward[k]] * pivots[pattern.steps[count + k, 0]]
    return values, pivots.copy(), True


@kernel
def _invert_on_pattern(pattern: Pattern, values: Phasors, pivots: Phasors) -> Phasors:
    """Takahashi's recurrence: Z wherever the factors have an entry, which needs no other entry of Z."""
    starts, rows, count = pattern.starts, pattern.rows, len(pattern.rows)
    entries, mirrored = np.zeros(2 * count + len(pivots), np.complex128), np.empty(count, np.complex128)
    lower, upper, diagonal = entries[:count], entries[count : 2 * count], entries[2 * count :]
    for k in range(count):
        mirrored[pattern.upward[k]] = values[count + k]
    for column in range(len(pivots) - 1, -1, -1):
        for k in range(starts[column], starts[column + 1]):
            lower[k] -= diagonal[rows[k]] * values[k]
            upper[k] -= mirrored[k] * diagonal[rows[k]]
            pair = starts[rows[k]]
            for other in range(k + 1, starts[column + 1]):
                while rows[pair] != rows[other]:
                    pair += 1
                lower[other] -= lower[pair] * values[k]
                lower[k] -= upper[pair] * values[other]
                upper[other] -= mirrored[k] * upper[pair]
                upper[k] -= mirrored[other] * lower[pair]
        diagonal[column] = pivots[column]
        for k in range(starts[column], starts[column + 1]):
            diagonal[column] -= mirrored[k] * lower[k]
    return entries
