"""Compares each channel with what the other channels and the grid make of it, and names the faults that explain it."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.inspection.commissioning.metering import Meter
from swingwatch.inspection.commissioning.network_estimate import equations, estimate_network
from swingwatch.inspection.commissioning.solved_case import SolvedCase
from swingwatch.inspection.commissioning.state_estimate import (
    CONTRADICTED,
    StaticEstimate,
    best_exchanges,
    estimate_state,
)

EXPLAINED = 3.0
"""Standard deviations. A fault explains a reading if undoing it leaves no more than this."""
DEAD = 0.02
"""Of what is expected, the share below which a channel reads nothing."""
TRIED, MOST_REFITS = 3, 30
"""The exchanges that are tried in full near one contradicted channel, and in all."""
TELLING = 0.5
"""A channel counts as checked if an error of this share of its reading would stand out."""

Finding = Literal["good", "unchecked", "silent", "dead", "swapped", "reversed", "scaled", "turned", "misfit"]


@dataclass(frozen=True)
class Residual:
    meter: Meter
    finding: Finding
    expected: complex = math.nan
    deviations: float = math.nan
    partner: Meter | None = None
    """The channel that it is swapped with."""


def find_residuals(meters: Sequence[Meter], case: SolvedCase) -> list[Residual]:
    """At least one voltage must have a reading."""
    heard = [meter for meter in meters if cmath.isfinite(meter.reading)]
    estimate, voltages = estimate_network(heard, case)
    estimate, partners = _hidden_swaps(heard, case, voltages, estimate)
    expected, spread = estimate.expected[: len(heard)], estimate.spread[: len(heard)]
    readings = np.array([meter.reading for meter in heard])
    deviations = np.abs(readings - expected) / spread
    suspects = np.flatnonzero(deviations > CONTRADICTED).tolist()
    partners = _swaps(heard, [k for k in suspects if k not in partners], case, expected, spread) | partners
    residuals = {}
    for k, meter in enumerate(heard):
        finding: Finding = "good" if EXPLAINED * spread[k] < TELLING * abs(meter.reading) + 0.1 else "unchecked"
        if k in partners:
            finding = "swapped"
        elif k in suspects:
            finding = _fault(meter, complex(expected[k]), float(spread[k]))
        partner = heard[partners[k]] if k in partners else None
        known = (complex(expected[k]), float(deviations[k])) if math.isfinite(spread[k]) else (math.nan, math.nan)
        residuals[id(meter)] = Residual(meter, finding, known[0], known[1], partner)
    return [residuals.get(id(meter)) or Residual(meter, "silent") for meter in meters]


def _hidden_swaps(
    meters: Sequence[Meter], case: SolvedCase, voltages: Phasors, estimate: StaticEstimate
) -> tuple[StaticEstimate, dict[int, int]]:
    """Two currents that are swapped at one bus still add up there, so the blame may fall on their neighbours.

    An exchange is accepted if at least two fewer readings are then contradicted.
    """
    meters, partners, refits = list(meters), dict[int, int](), 0
    currents: dict[int, list[int]] = defaultdict(list)
    for k, meter in enumerate(meters):
        currents[meter.bus] += [k] * (meter.outlet is not None)
    for suspect in np.flatnonzero(estimate.set_aside[: len(meters)]).tolist():
        if not estimate.set_aside[suspect] or refits >= MOST_REFITS:
            continue
        near = {meters[suspect].bus}
        for _ in range(2):
            near |= {outlet.far for bus in near for outlet in case.outlets[bus] if outlet.far is not None}
        local = [k for bus in sorted(near) for k in currents[bus] if k not in partners]
        if estimate.set_aside[local].sum() < 2:
            continue
        kept = ~estimate.set_aside
        # A reversed neighbour has its explanation, and would only draw the search towards itself.
        unexplained = (k for k in local if _fault(meters[k], estimate.expected[k], estimate.spread[k]) != "reversed")
        kept[list(unexplained)] = True
        pairs = [(i, j) for i, j in combinations(local, 2) if meters[i].bus == meters[j].bus and kept[i] and kept[j]]
        for one, other in best_exchanges(*equations(meters, case, voltages), kept, pairs)[:TRIED]:
            trial, refits = list(meters), refits + 1
            trial[one] = replace(meters[one], reading=meters[other].reading)
            trial[other] = replace(meters[other], reading=meters[one].reading)
            after = estimate_state(*equations(trial, case, voltages))
            if after.set_aside.sum() <= estimate.set_aside.sum() - 2 and not after.set_aside[[one, other]].any():
                meters, estimate, partners = trial, after, partners | {one: other, other: one}
                break
    return estimate, partners


def _swaps(
    meters: Sequence[Meter], suspects: list[int], case: SolvedCase, expected: Phasors, spread: Reals
) -> dict[int, int]:
    """Pairs of which each reads what is expected of the other, in volts or amperes."""
    bases = np.array([case.grid.buses[meter.bus].base_kv or 1 for meter in meters])
    is_current = np.array([meter.outlet is not None for meter in meters])
    scales = np.where(is_current, 1 / bases, bases)
    read, due, slack = np.array([meter.reading for meter in meters]) * scales, expected * scales, spread * scales
    slack = slack + np.where(is_current, 0.02, 0) * np.abs(due)
    own = np.abs(read - due) / slack
    pairs = []
    for k in suspects:
        crossed = np.abs(read[k] - due) / slack, np.abs(read - due[k]) / slack[k]
        # The other must itself fit better after the exchange, or any channel that nothing checks would do.
        fits = (np.maximum(*crossed) < EXPLAINED) & (is_current == is_current[k]) & (own > np.maximum(crossed[0], 2))
        pairs += [(crossed[0][j] + crossed[1][j] - own[j], k, j) for j in np.flatnonzero(fits).tolist()]
    partners: dict[int, int] = {}
    for _, one, other in sorted(pairs):
        if one not in partners and other not in partners:
            partners |= {one: other, other: one}
    return partners


def _fault(meter: Meter, expected: complex, spread: float) -> Finding:
    reading, slack = meter.reading, EXPLAINED * (math.sqrt(max(spread**2 - meter.error**2, 0)) + 0.02 * abs(expected))
    if abs(expected) < slack:
        return "misfit"
    if abs(reading + expected) < slack:
        return "reversed"
    # A reading in kA that is taken for amperes is tiny too, but unlike noise it keeps its angle.
    if reading and abs(cmath.rect(abs(expected), cmath.phase(reading)) - expected) < slack:
        return "scaled"
    if abs(reading) < DEAD * abs(expected):
        return "dead"
    return "turned" if abs(abs(reading) - abs(expected)) < slack / 2 else "misfit"
