"""Finds currents that are swapped at one bus. They still add up there, so the blame may fall elsewhere or nowhere."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from swingwatch.arrays import Phasors
from swingwatch.inspection.commissioning.metering import CURRENT_FLOOR, Meter
from swingwatch.inspection.commissioning.network_estimate import equation_buses, equations
from swingwatch.inspection.commissioning.solved_case import SolvedCase
from swingwatch.inspection.commissioning.state_estimate import (
    CONTRADICTED,
    StaticEstimate,
    estimate_state,
    exchanged_squares,
)

LEAST_GAIN = 8.0
"""By how much an exchange must lower the estimate's cost, which is a negative log likelihood."""
REACH = 2
"""Branches from a contradicted reading, within which the cause is sought."""
TRIED, MOST_REFITS, MOST_SUSPECTS = 3, 30, 100
"""The exchanges that are tried in full for one contradicted reading and in all, and the readings that are looked at."""


def undo_swaps(
    meters: Sequence[Meter], case: SolvedCase, voltages: Phasors, estimate: StaticEstimate
) -> tuple[StaticEstimate, dict[int, int]]:
    """The estimate with those readings exchanged, and the partner of each."""
    meters, partners, refits = list(meters), dict[int, int](), 0
    rejected: set[tuple[int, int]] = set()
    system = equations(meters, case, voltages)
    for suspects, pairs in list(_searches(meters, case, estimate)):
        if refits >= MOST_REFITS or not estimate.set_aside[suspects].all():
            continue
        kept = ~estimate.set_aside
        kept[suspects] = True
        pairs = [
            pair for pair in pairs if kept[list(pair)].all() and pair not in rejected and not partners.keys() & pair
        ]
        squares = exchanged_squares(*system, kept, pairs)
        # Other readings may stop being contradicted too, which only the full estimate shows.
        bound = estimate.squares + (len(suspects) * CONTRADICTED**2 if suspects else -LEAST_GAIN)
        for one, other in sorted((pair for pair in pairs if squares[pair] < bound), key=squares.__getitem__)[:TRIED]:
            if one in partners or other in partners:
                continue
            trial, refits = list(meters), refits + 1
            trial[one] = replace(meters[one], reading=meters[other].reading)
            trial[other] = replace(meters[other], reading=meters[one].reading)
            after = estimate_state(*(changed := equations(trial, case, voltages)))
            if after.cost <= estimate.cost - LEAST_GAIN and not after.set_aside[[one, other]].any():
                meters, system, estimate, partners = trial, changed, after, partners | {one: other, other: one}
            else:
                rejected.add((one, other))
    return estimate, partners


def _searches(
    meters: Sequence[Meter], case: SolvedCase, estimate: StaticEstimate
) -> Iterator[tuple[list[int], list[tuple[int, int]]]]:
    """Contradicted readings, the case's own among them, with the pairs that may be the cause. Last come all pairs."""
    currents: dict[int, list[int]] = defaultdict(list)
    for k, meter in enumerate(meters):
        # An open line reads nothing, and moves the flows beside it much as a swap would.
        currents[meter.bus] += [k] * (meter.outlet is not None and abs(meter.reading) > CURRENT_FLOOR)
    pairs = {bus: list(combinations(own, 2)) for bus, own in currents.items()}
    both = [pair for own in pairs.values() for pair in own if estimate.set_aside[list(pair)].all()]
    yield from ((list(pair), [pair]) for pair in both[:MOST_SUSPECTS])
    buses = equation_buses(meters, case)
    for suspect in np.flatnonzero(estimate.set_aside).tolist()[:MOST_SUSPECTS]:
        near = {buses[suspect]}
        for _ in range(REACH):
            near |= {outlet.far for bus in near for outlet in case.outlets[bus] if outlet.far is not None}
        yield [suspect], [pair for bus in sorted(near) for pair in pairs.get(bus, ())]
    yield [], [pair for own in pairs.values() for pair in own]
