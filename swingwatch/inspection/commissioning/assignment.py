"""The cheapest way to give each channel a place of its own, and how much more the next best would cost."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

K = TypeVar("K", bound=Hashable)
P = TypeVar("P", bound=Hashable)

Choice: TypeAlias = tuple[P | None, P | None, float]
"""A channel's place, its place in the best assignment that denies it that one, and the extra cost of that."""

HOPELESS = 5.0
"""A place that costs this much more than none at all is not considered, which keeps the groups of rivals small."""
_BARRED = 1e9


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
        rows, best = linear_sum_assignment(matrix)
        total = matrix[rows, best].sum()
        for row, k in enumerate(members):
            kept, matrix[row, best[row]] = matrix[row, best[row]], _BARRED
            other = linear_sum_assignment(matrix)[1]
            chosen[channels[k]] = places[best[row]], places[other[row]], float(matrix[rows, other].sum() - total)
            matrix[row, best[row]] = kept
    return {each: chosen[each] for each in channels}
