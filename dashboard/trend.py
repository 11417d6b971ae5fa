"""The last minute of what the monitor observed, ready to be sent."""

from base64 import b64encode
from collections import deque
from itertools import islice
from typing import Any

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.messages.verdicts import Forecast, Observed
from swingwatch.stability.reference import LARGEST, Reference, as_table, sample

SECONDS = 60
# Far above any swing of a rotor, and all that a plot can show.
SAMPLES_A_SECOND = 30
SAMPLES_A_SECOND_ON_LARGE_GRIDS = 10
LARGE_GRID_MACHINES = 100
MEASURED_A_SECOND = 10


def pack(values: Reals) -> bytes:
    return np.clip(values, -LARGEST, LARGEST).astype("<f4").tobytes()


class RecentRows:
    """The latest rows of numbers, each with its time."""

    def __init__(self, rate: int) -> None:
        self.count = 0
        self._rows: deque[tuple[float, bytes]] = deque(maxlen=SECONDS * rate)

    def add_row(self, t: float, row: Reals) -> None:
        self._rows.append((t, pack(row)))
        self.count += 1

    def since(self, count: int) -> dict[str, Any]:
        """The rows after the first `count` that were ever added, as far as they are still held."""
        fresh = list(islice(reversed(self._rows), max(self.count - count, 0)))[::-1]
        data = b64encode(b"".join(row for _, row in fresh)).decode()
        return {"count": self.count, "keep": self._rows.maxlen, "times": [t for t, _ in fresh], "data": data}


class Trend(RecentRows):
    """A row holds each machine's angle, speed and terminal voltage, then error, O1, O2, lowest voltage, crossings."""

    def __init__(self, machines: int) -> None:
        rate = SAMPLES_A_SECOND if machines <= LARGE_GRID_MACHINES else SAMPLES_A_SECOND_ON_LARGE_GRIDS
        super().__init__(rate)
        self.crossings = 0
        self._least_step = 0.9 / rate
        self._voltages = np.full(machines + 1, np.nan)
        self._predicted: tuple[Forecast, Reference, Reals] | None = None

    def add(self, observed: Observed, reference: Reference, prediction: Forecast | None) -> None:
        if observed.voltages is not None:
            voltages = np.array(observed.voltages)
            self._voltages = np.append(voltages[reference.terminals], voltages.min())
        if self._rows and observed.t < self._rows[-1][0] + self._least_step:
            return
        angles = reference.centre(np.array(observed.angles, dtype=float).clip(-LARGEST, LARGEST)[:, None])[:, 0]
        error = self._largest_error(observed.t, angles, reference, prediction) if prediction else None
        scalars = np.array([error, observed.o1, observed.o2, self._voltages[-1], self.crossings], dtype=float)
        row = np.concatenate([angles, np.array(observed.speeds, dtype=float), self._voltages[:-1], scalars])
        self.add_row(observed.t, row)
        self.crossings = 0

    def _largest_error(self, t: float, angles: Reals, reference: Reference, prediction: Forecast) -> float | None:
        if not self._predicted or self._predicted[0] is not prediction or self._predicted[1] is not reference:
            self._predicted = prediction, reference, reference.centre(as_table(prediction.angles))
        table = self._predicted[2]
        place = (t - prediction.t) / prediction.step
        if not 0 <= place <= table.shape[1] - 1:
            return None
        return float(np.fmax.reduce(np.abs(angles - sample(table, np.array([place]))[:, 0])))
