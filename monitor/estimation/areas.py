"""Parts a grid's rotors into areas, where the machines' coupling is weakest."""

import numpy as np
from scipy.linalg import eigh

from swingwatch.arrays import Indices, Reals

# The most rotors of a grid that is kept whole, and of each area of a larger one. The filter's work for each rotor goes
# with the square of its area's size.
WHOLE, MOST_ROTORS = 60, 32


def areas(coupling: Reals) -> list[Indices]:
    """`coupling` is the size of the admittance between each two rotors."""
    return [np.arange(len(coupling))] if len(coupling) <= WHOLE else _halved(coupling)


def _halved(coupling: Reals) -> list[Indices]:
    """Along the Fiedler vector, at the cheapest cut that leaves a third on each side."""
    count = len(coupling)
    if count <= MOST_ROTORS:
        return [np.arange(count)]
    coupling = coupling + coupling.T + 1e-9
    np.fill_diagonal(coupling, 0)
    root = coupling.sum(axis=1) ** -0.5
    fiedler = root * eigh(root[:, None] * coupling * root, subset_by_index=(count - 2, count - 2))[1][:, 0]
    order = np.argsort(fiedler * np.sign(fiedler[np.abs(fiedler).argmax()]), kind="stable")
    ordered = coupling[np.ix_(order, order)]
    cuts, sizes = np.cumsum(np.triu(ordered).sum(axis=1) - np.tril(ordered).sum(axis=1))[:-1], np.arange(1, count)
    allowed = np.minimum(sizes, count - sizes) >= count // 3
    size = sizes[allowed][(cuts / (sizes * (count - sizes)))[allowed].argmin()]
    halves = np.sort(order[:size]), np.sort(order[size:])
    return [half[part] for half in halves for part in _halved(coupling[np.ix_(half, half)])]
