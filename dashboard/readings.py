"""The measured quantities, as the page plots and lists them."""

from typing import Any

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.messages.measurements import Measured, ReadingTable

MAX_ANGLES = 100
MOST_ROWS = 100
"""Of each kind. A search reaches the others."""


def measured_row(measured: Measured, buses: int) -> Reals:
    """Frequency, its rate and its extremes; the extremes of voltage; then the angles of so many buses."""
    angles = [*measured.angles[:MAX_ANGLES], *[None] * MAX_ANGLES][: min(buses, MAX_ANGLES)]
    frequencies = measured.frequency_hz, measured.rocof, measured.lowest_hz, measured.highest_hz
    return np.array([*frequencies, measured.lowest_pu, measured.highest_pu, *angles], dtype=float)


def list_readings(readings: ReadingTable | None, words: str) -> dict[str, Any] | None:
    """Those whose names hold all these words. Voltages that are not normal come first."""
    if readings is None:
        return None
    wanted = words.casefold().split()
    voltages = sorted(readings.voltages, key=lambda one: (one.state == "normal", one.state == "dead"))
    listed = {}
    for kind, rows in (dict(readings) | {"voltages": voltages}).items():
        found = [row for row in rows if all(word in row.name.casefold() for word in wanted)]
        listed[kind] = {"rows": [row.model_dump() for row in found[:MOST_ROWS]], "more": max(len(found) - MOST_ROWS, 0)}
    return listed
