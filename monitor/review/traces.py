"""The rotor angles of a review, gathered as a stream goes by, in bounded memory."""

from dataclasses import dataclass, replace

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.review import MAX_POINTS, Chart, Curve
from swingwatch.messages.verdicts import Forecast, Observed
from swingwatch.stability.reference import Reference, as_table, sample

MOST_CURVES = 6
TESTED_FOR = 1.0
"""Seconds for which each forecast is held against what follows, to see whose model fits worst."""
SLIPPED = 360.0


@dataclass(frozen=True, slots=True)
class _Row:
    t: float
    disturbed: bool
    angles: Reals
    predicted: Reals


class RotorTraces:
    def __init__(self, grid: Grid) -> None:
        self.disturbed = False
        """Rows are thinned when there are too many, and those of a disturbance apart from the calm ones."""
        self.first_spread: float | None = None
        self.widest = (0.0, 0.0)
        """The widest angle between two machines of an island, and when."""
        self.slipped: float | None = None
        self.thinned = False
        self._grid = grid
        self._reference = None if grid.unmodelled else Reference(grid, Topology())
        self._rows: list[_Row] = []
        self._strides, self._count = {False: 1, True: 1}, 0
        self._prediction: tuple[Forecast, Reals] | None = None
        self._tested: tuple[Forecast, Reals] | None = None
        self._squares, self._tests = np.zeros(len(grid.machines)), np.zeros(len(grid.machines))

    def switch(self, topology: Topology) -> None:
        if self._reference:
            self._reference = Reference(self._grid, topology)
            if self._prediction:
                self._prediction = self._centred(self._prediction[0])
            self._tested = None

    def settle(self) -> None:
        """The rotors so far were those of an estimate that had not yet found them."""
        self._rows = [replace(row, angles=row.angles * np.nan) for row in self._rows]
        self.first_spread, self.widest, self.slipped, self._tested = None, (0.0, 0.0), None, None
        self._squares[:] = self._tests[:] = 0

    def forecast(self, forecast: Forecast) -> None:
        if forecast.trigger == "event":
            self._prediction, self._tested = self._centred(forecast), None
        elif self._tested is None or forecast.t - self._tested[0].t > TESTED_FOR:
            self._tested = self._centred(forecast)

    def observed(self, observed: Observed) -> None:
        assert self._reference is not None
        t, seen = observed.t, np.array(observed.angles, dtype=float)
        angles, spread = self._reference.centre(seen[:, None])[:, 0], self._reference.spread(seen)
        self.first_spread = spread if self.first_spread is None else self.first_spread
        if self.slipped is None:
            self.widest = max(self.widest, (spread, t))
            self.slipped = t if spread > SLIPPED else None
        if self._tested and t - self._tested[0].t <= TESTED_FOR and spread < SLIPPED / 2:
            misses = angles - _at(self._tested, t)
            self._squares += np.nan_to_num(misses) ** 2
            self._tests += np.isfinite(misses)
        self._add(t, angles, _at(self._prediction, t) if self._prediction else angles * np.nan)

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(round(row.t, 4) for row in self._rows)

    def charts(self, names: Names) -> list[Chart]:
        if not self._rows:
            return []
        angles, predicted = (np.array([getattr(r, part) for r in self._rows]).T for part in ("angles", "predicted"))
        swings = np.nan_to_num(np.fmax.reduce(angles, axis=1) - np.fmin.reduce(angles, axis=1), nan=-1)
        order = np.argsort(-swings, kind="stable").tolist()
        labels = [names.machine(machine.name) for machine in self._grid.machines]
        curves = []
        for k in order[:MOST_CURVES]:
            curves.append(Curve(name=labels[k], values=_values(angles[k], 2)))
            if np.isfinite(predicted[k]).any():
                curves.append(Curve(name=labels[k], predicted=True, values=_values(predicted[k], 2)))
        return [Chart(title="Rotor angles from the centre of inertia", unit="°", curves=tuple(curves))]

    def misses(self) -> Reals:
        """By machine: the RMS degrees by which its forecasts missed; NaN if none was tested."""
        return np.sqrt(self._squares / np.where(self._tests, self._tests, np.nan))

    def _centred(self, forecast: Forecast) -> tuple[Forecast, Reals]:
        assert self._reference is not None
        return forecast, self._reference.centre(as_table(forecast.angles))

    def _add(self, t: float, angles: Reals, predicted: Reals) -> None:
        self._count += 1
        if self._count % self._strides[self.disturbed] or (self._rows and t <= self._rows[-1].t):
            return
        self._rows.append(_Row(t, self.disturbed, angles, predicted))
        if len(self._rows) >= MAX_POINTS:
            disturbed = sum(row.disturbed for row in self._rows) > 0.75 * MAX_POINTS
            self._strides[disturbed] *= 2
            self._rows = [row for k, row in enumerate(self._rows) if row.disturbed != disturbed or k % 2 == 0]
            self.thinned = True


def _at(held: tuple[Forecast, Reals], t: float) -> Reals:
    forecast, table = held
    place = (t - forecast.t) / forecast.step
    return sample(table, np.array([place]))[:, 0] if 0 <= place <= table.shape[1] - 1 else np.full(len(table), np.nan)


def _values(values: Reals, digits: int) -> tuple[float | None, ...]:
    return tuple(value if abs(value) < np.inf else None for value in values.round(digits).tolist())
