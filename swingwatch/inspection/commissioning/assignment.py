"""The cheapest way to give each channel a place of its own, and how much more the next best would cost."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components, dijkstra

from swingwatch.arrays import Indices, Reals

K = TypeVar("K", bound=Hashable)
P = TypeVar("P", bound=Hashable)

Choice: TypeAlias = tuple[P | None, P | None, float]
"""A channel's place, its place in the best assignment that denies it that one, and the extra cost of that.

Where the extra cost exceeds `HOPELESS`, it may be given as infinite, and the second place then means nothing.
"""

HOPELESS = 5.0
"""A place that costs this much more than none at all is not considered, which keeps the groups of rivals small."""
_BARRED = 1e9
_ROUNDING = 1e-9
"""It is added to each edge, so that rounding cannot make a tie into a cycle of negative cost."""


def assign(costs: Mapping[K, Mapping[P, float]], nowhere: Mapping[K, float]) -> dict[K, Choice[P]]:
    """`nowhere` is the cost of leaving each channel without a place."""
    channels = list(costs)
    options = [{p: cost for p, cost in costs[each].items() if cost < nowhere[each] + HOPELESS} for each in channels]
    numbers = {place: k for k, place in enumerate({place: None for own in options for place in own}, len(channels))}
    links = np.array([(k, numbers[place]) for k, own in enumerate(options) for place in own], int).reshape(-1, 2)
    size = len(channels) + len(numbers)
    graph = sparse.coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(size, size))
    labels = connected_components(graph, directed=False)[1][: len(channels)]
    chosen = {}
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label).tolist()
        places: list[P | None] = list({place: None for k in members for place in options[k]})
        columns = {place: column for column, place in enumerate(places)}
        matrix = np.full((len(members), len(places) + len(members)), _BARRED)
        for row, k in enumerate(members):
            matrix[row, len(places) + row] = nowhere[channels[k]]
            matrix[row, [columns[place] for place in options[k]]] = list(options[k].values())
        places += [None] * len(members)
        best = linear_sum_assignment(matrix)[1]
        for k, column, other, extra in zip(members, best, *_next_best(matrix, best), strict=True):
            chosen[channels[k]] = places[column], places[other], float(extra)
    return {each: chosen[each] for each in channels}


def _next_best(matrix: Reals, best: Indices) -> tuple[Indices, Reals]:
    """Each row's column in the best assignment that denies it its own, and the extra cost.

    That is the cheapest cycle through the row, in a graph whose edge from one row to another means taking the other's
    column. One more node stands for all free columns. Potentials make the weights positive for Dijkstra's method.
    """
    count = free = len(matrix)
    holders = np.full(matrix.shape[1], free)
    holders[best] = np.arange(count)
    rows, columns = np.nonzero(matrix < _BARRED)
    rows, columns = rows[columns != best[rows]], columns[columns != best[rows]]
    extra = matrix[rows, columns] - matrix[rows, best[rows]]
    # Of several edges from one row to the free columns, only the cheapest is kept.
    order = np.argsort(extra, kind="stable")
    order = order[np.unique((rows * (count + 1) + holders[columns])[order], return_index=True)[1]]
    rows, columns = rows[order], columns[order]
    tails, heads = np.r_[rows, np.full(count, free)], np.r_[holders[columns], np.arange(count)]
    weights, potentials = np.r_[extra[order], np.zeros(count)] + _ROUNDING, np.zeros(count + 1)
    while (lower := potentials[tails] + weights < potentials[heads]).any():
        np.minimum.at(potentials, heads[lower], (potentials[tails] + weights)[lower])
    weights = np.maximum(weights + potentials[tails] - potentials[heads], _ROUNDING)
    backwards = sparse.csr_array((weights, (heads, tails)), shape=(count + 1, count + 1))
    others, extras = best.copy(), np.full(count, np.inf)
    for row, edges in enumerate(np.split(np.arange(len(rows)), np.searchsorted(rows, np.arange(1, count)))):
        if len(edges):
            cycles = weights[edges] + dijkstra(backwards, indices=[row], limit=HOPELESS)[0, heads[edges]]
            others[row], extras[row] = columns[edges[cycles.argmin()]], cycles.min()
    return others, extras
