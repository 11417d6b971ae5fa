"""The frequency that a look-ahead foresees, and the `frequency` condition before the band is left."""

from collections.abc import Iterator
from math import inf, tau
from typing import NamedTuple

import numpy as np

from monitor.assessment.look_ahead import LookAhead
from monitor.signals import Condition
from swingwatch.dynamics.detailed.catalogue import MODELS
from swingwatch.grid.model import Grid
from swingwatch.grid.sources import FIXED

UNGOVERNED = 1.0
"""Seconds for which a model with no governors is believed. Real governors have begun to act by then."""
RETURN_SHARE = 0.8
"""The condition ends only once the forecast is within this share of the band."""
PERSISTENCE = 0.1
"""Seconds for which the forecasts must agree, by when a wrongly named event has usually been corrected."""
RESTATED = 0.4
"""The condition's words are brought up to date once the forecast has moved by this share of the band."""


class FrequencyExtremes(NamedTuple):
    """Of any island's centre of inertia, in Hz, and when each comes."""

    lowest: float
    highest: float
    lowest_t: float
    highest_t: float


def extremes(look: LookAhead) -> FrequencyExtremes | None:
    """None with a fault on or a loss of synchronism ahead, where no frequency can be foreseen."""
    rotors, grid = look.rotors, look.rotors.model.grid
    if rotors.topology.faulted or look.outlook.loss_after is not None:
        return None
    count, horizon = len(grid.machines), inf if _has_governors(grid) else UNGOVERNED
    points: list[tuple[float, float]] = []
    for stage in look.outlook.stages:
        network, times = stage.network, stage.t + stage.trajectory.times
        for label in range(network.islands if times[0] <= horizon else 0):
            own = network.island[:count] == label
            weights = np.where(network.role[:count] == FIXED, 1e12, rotors.system.inertia[:count]) * own
            speed = stage.trajectory.speeds[times <= horizon, :count] @ weights / weights.sum()
            points += [(float(speed[k]), float(times[k])) for k in (speed.argmin(), speed.argmax())]
    if not points:
        return None
    (low, low_t), (high, high_t) = min(points), max(points)
    lowest, highest = (round(grid.frequency_hz + (speed + rotors.estimate.drift) / tau, 3) for speed in (low, high))
    return FrequencyExtremes(lowest, highest, rotors.t + low_t, rotors.t + high_t)


def _has_governors(grid: Grid) -> bool:
    return any(MODELS.get(model.name.upper()) == "governor" for machine in grid.machines for model in machine.models)


class FrequencyForecast:
    def __init__(self, nominal: float, band: float) -> None:
        self._nominal, self._band = nominal, band
        self._since, self._said, self._raised = inf, 0.0, False

    def update(self, t: float, found: FrequencyExtremes | None) -> Iterator[Condition]:
        """With nothing `found`, or once the extreme has passed, the measured frequency alone decides."""
        low, high = 0.0, 0.0
        if found:
            low = (self._nominal - found.lowest) * (found.lowest_t > t)
            high = (found.highest - self._nominal) * (found.highest_t > t)
        worst = max(low, high) / self._band
        outside = worst > (RETURN_SHARE if self._raised else 1)
        self._since = min(self._since, t) if outside else inf
        if found and t - self._since >= PERSISTENCE and (not self._raised or abs(worst - self._said) > RESTATED):
            self._said, self._raised = worst, True
            way, hz, when = (
                ("fall", found.lowest, found.lowest_t) if low > high else ("rise", found.highest, found.highest_t)
            )
            words = f"Frequency is forecast to {way} to {hz:.2f} Hz within {max(when - t, 1):.0f} s"
            band = f"its band is {self._nominal:g} ± {self._band:g} Hz"
            yield Condition(t, "frequency", True, message=f"{words}; {band}", origin="forecast")
        elif self._raised and not outside:
            self._raised = False
            yield Condition(t, "frequency", False, origin="forecast")
