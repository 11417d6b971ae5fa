"""A one-line diagram for any grid: where to draw each bus and machine."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.model import Grid, Inverter, Machine
from swingwatch.grid.names import Names

# Every pair of nodes up to 500 of them; beyond that, each node against fewer landmarks, at the same cost.
PAIRS = 250_000
ROUNDS = 120
MACHINE_LEAD = 0.7
MOST_LEVELS = 4
STATION = 0.15
"""How far apart the things at one place are drawn, as a share of the usual branch."""


def draw_grid(grid: Grid) -> dict[str, Any]:
    """Buses, machines and inverter plants with places in the plane, and branches by their buses' positions."""
    position = grid.bus_positions()
    buses = len(position)
    branches = [(position[branch.from_bus], position[branch.to_bus]) for branch in grid.branches]
    units: list[Machine | Inverter] = [*grid.machines, *grid.inverters]
    leads = [(position[unit.bus], buses + index) for index, unit in enumerate(units)]
    lengths = dict.fromkeys((tuple(sorted(ends)) for ends in branches), 1.0) | dict.fromkeys(leads, MACHINE_LEAD)
    edges, mapped = np.array(list(lengths), dtype=np.int64).reshape(-1, 2), _is_mapped(grid)
    nodes = buses + len(leads)
    places = _on_the_map(grid, nodes, edges) if mapped else _place(nodes, edges, np.array(list(lengths.values())))
    points = [{"x": round(place.real, 4), "y": round(place.imag, 4)} for place in _parted(places).tolist()]
    names = Names(grid)
    voltages = [min(grid.buses[k].base_kv for k in ends) for ends in branches]
    levels, captions = _levels(voltages)
    drawn = [
        {"name": unit.name, "label": names.machine(unit.name), "bus": position[unit.bus], **at}
        for unit, at in zip(units, points[buses:], strict=True)
    ]
    return {
        "name": grid.name,
        "mapped": mapped,
        "levels": captions,
        "buses": [
            {"bus": bus.bus, "name": bus.name, "label": names.bus(bus.bus), "kv": bus.base_kv, **at}
            for bus, at in zip(grid.buses, points, strict=False)
        ],
        "machines": drawn[: len(grid.machines)],
        "inverters": drawn[len(grid.machines) :],
        "branches": [
            {"name": branch.name, "label": names.branch(branch.name), "ends": ends, "in_service": branch.in_service}
            | {"level": next((k for k, least in enumerate(levels) if kv >= least), len(levels) - 1), "offset": offset}
            for branch, ends, kv, offset in zip(grid.branches, branches, voltages, _offsets(branches), strict=True)
        ],
    }


def _offsets(branches: list[tuple[int, int]]) -> list[float]:
    """How many spacings to the left of the straight line each is drawn, so that parallel circuits stand apart."""
    circuits = Counter(frozenset(ends) for ends in branches)
    drawn: Counter[frozenset[int]] = Counter()
    offsets = []
    for near, far in branches:
        pair = frozenset((near, far))
        offsets.append((drawn[pair] - (circuits[pair] - 1) / 2) * (1 if near < far else -1))
        drawn[pair] += 1
    return offsets


def _levels(voltages: list[float]) -> tuple[list[float], list[str]]:
    """The highest voltage and the commonest others, each as the least of its class; and what to call them."""
    counts = Counter(kv for kv in voltages if kv)
    highest = max(counts, default=0)
    commonest = [kv for kv, _ in counts.most_common() if kv != highest][: MOST_LEVELS - 1]
    levels = sorted([highest, *commonest], reverse=True)
    captions = []
    for above, level in zip([np.inf, *levels], levels, strict=False):
        members = [kv for kv in counts if kv < above and (kv >= level or level == levels[-1])] or [level]
        captions.append("–".join(f"{kv:g}" for kv in sorted({min(members), max(members)})) + " kV")
    return levels, captions


def _is_mapped(grid: Grid) -> bool:
    places = [(bus.latitude, bus.longitude) for bus in grid.buses if None not in (bus.latitude, bus.longitude)]
    return 2 * len(places) >= len(grid.buses) and len(set(places)) > 1


def _on_the_map(grid: Grid, nodes: int, edges: Indices) -> Phasors:
    """A node with no coordinates joins its neighbours."""
    north, east = np.array([(bus.latitude, bus.longitude) for bus in grid.buses], dtype=float).T
    places: Phasors = np.full(nodes, np.nan, dtype=np.complex128)
    places[: len(north)] = east * np.cos(np.radians(np.nanmean(north))) + 1j * north
    near, far = np.concatenate(edges.T), np.concatenate(edges.T[::-1])
    while (joining := np.isnan(places[near]) & ~np.isnan(places[far])).any():
        places[near[joining]] = places[far[joining]]
    places[np.isnan(places)] = np.nanmean(places)
    lengths = np.abs(places[near] - places[far])
    places -= places.mean()
    places /= np.median(lengths[lengths > 0]) if lengths.any() else 1
    return places


def _parted(places: Phasors) -> Phasors:
    """Nodes that share a place stand round it, on a sunflower's spiral."""
    seen: Counter[complex] = Counter()
    for node, cell in enumerate(np.round(places / STATION).tolist()):
        places[node] += STATION * np.sqrt(seen[cell]) * np.exp(2.4j * seen[cell])
        seen[cell] += 1
    return places


def _place(nodes: int, edges: Indices, lengths: Reals) -> Phasors:
    """Stress majorisation: distances in the plane come as near as they can to those along the branches."""
    if nodes < 3 or not len(edges):
        return np.exp(2j * np.pi * np.arange(nodes) / nodes)
    graph = coo_array((lengths, (edges[:, 0], edges[:, 1])), shape=(nodes, nodes)).tocsr()
    random = np.random.default_rng(0)
    landmarks = random.permutation(nodes)[: max(PAIRS // nodes, 20)]
    distance = dijkstra(graph, directed=False, indices=landmarks).T
    distance[np.isinf(distance)] = 0.7 * distance[np.isfinite(distance)].max() + 1

    # Classical scaling gives a start with no folds; the jitter parts nodes that it cannot tell apart.
    squares = distance**2
    axes, sizes, _ = np.linalg.svd(
        squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean(), full_matrices=False
    )
    places = axes[:, 0] * sizes[0] ** 0.5 + 1j * axes[:, 1] * sizes[1] ** 0.5
    places *= distance.max() / np.ptp(places.real)
    places += 0.1 * np.exp(2j * np.pi * random.random(nodes))

    weight = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    near, far, length = np.concatenate(edges.T), np.concatenate(edges.T[::-1]), np.tile(lengths, 2)
    total = weight.sum(axis=1) + np.bincount(near, length**-2, nodes)
    for _ in range(ROUNDS):
        pull = (weight * _wanted(places[:, None], places[landmarks], distance)).sum(axis=1)
        np.add.at(pull, near, _wanted(places[near], places[far], length) / length**2)
        places += 0.9 * (pull / total - places)

    # The panel is wider than it is high, so the grid's long axis lies flat.
    places -= places.mean()
    flat: Phasors = places * np.exp(-0.5j * np.angle((places**2).sum()))
    return flat


def _wanted(place: Phasors, other: Phasors, distance: Reals) -> Phasors:
    """Where a node would stand at the right distance from another, in the direction that it has now."""
    away = place - other
    wanted: Phasors = other + away * (distance / (np.abs(away) + 1e-9))
    return wanted
