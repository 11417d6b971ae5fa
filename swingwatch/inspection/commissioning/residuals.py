"""Compares each channel with what the other channels and the grid make of it, and names the faults that explain it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.inspection.commissioning.exchanges import undo_swaps
from swingwatch.inspection.commissioning.metering import Meter
from swingwatch.inspection.commissioning.network_estimate import estimate_network
from swingwatch.inspection.commissioning.solved_case import SolvedCase
from swingwatch.inspection.commissioning.state_estimate import (
    CONTRADICTED,
)

EXPLAINED = 3.0
"""Standard deviations. A fault explains a reading if undoing it leaves no more than this."""
DEAD = 0.02
"""Of what is expected, the share below which a channel reads nothing."""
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
    estimate, partners = undo_swaps(heard, case, voltages, estimate)
    expected, spread = estimate.expected[: len(heard)], estimate.spread[: len(heard)]
    readings = np.array([meter.reading for meter in heard])
    deviations = np.abs(readings - expected) / spread
    suspects = np.flatnonzero(deviations > CONTRADICTED).tolist()
    partners = _swaps(heard, suspects, partners, case, expected, spread)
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


def _swaps(
    meters: Sequence[Meter],
    suspects: list[int],
    known: dict[int, int],
    case: SolvedCase,
    expected: Phasors,
    spread: Reals,
) -> dict[int, int]:
    """The `known` partners, and pairs of which each reads what is expected of the other, in volts or amperes."""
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
        # Less is asked of it if no fault of this channel alone explains the reading.
        least = 1 if _fault(meters[k], complex(expected[k]), float(spread[k])) == "misfit" else 2
        fits = (
            (np.maximum(*crossed) < EXPLAINED) & (is_current == is_current[k]) & (own > np.maximum(crossed[0], least))
        )
        pairs += [(crossed[0][j] + crossed[1][j] - own[j], k, j) for j in np.flatnonzero(fits).tolist()]
    partners = dict(known)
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
