"""The frames that have been held since the readings jumped, and what their shape says of when and how."""

from math import inf, sqrt

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Innovation, squared_length
from monitor.estimation.model import Model
from monitor.topology.event_log import EventLog
from monitor.topology.history import EstimateHistory
from monitor.topology.pmu_filter import PmuFilter
from swingwatch.arrays import Phasors, Reals
from swingwatch.grid.network import Network

# A step has fallen back if it is under the first share of its peak, and has settled if it moves by under the second.
FALLEN, SETTLED = 0.75, 0.2
# The share of a step by which a filter may undershoot before it; and the seconds after which a frame is too old to
# measure a step from.
RINGING, LONGEST_GAP = 0.07, 0.25
# pu of sag at a PMU: less is no fault, and more is one even if no hypothesis fits it well.
LEAST_SAG, PLAIN_SAG = 0.02, 0.15
# pu under which a bus is taken to be switched off; and how many others must sag for a fault to be plain at once.
DEAD, WITNESSES = 0.05, 3
# Loads that hold their current or power deepen a sag by up to this factor.
AMPLIFIED = 1.3
# The share of a fault's deepest sag by which a voltage must rise to be taken for protection's work.
RECOVERY = 0.25
# A frame with more channels than the first is explained from those that tell most, of two kinds.
MOST_CHANNELS, FARTHEST, ALL_OVER = 600, 150, 100


def sag(model: Model, expected: Phasors | Reals, readings: Readings) -> float:
    """The most by which a voltage is lower than expected, in pu."""
    voltage = readings.channels < model.channels.voltages.stop
    return float((np.abs(expected) - np.abs(readings.values))[voltage].max())


def deepest_sag(model: Model, network: Network, expected: Phasors, frames: list[Readings]) -> int | None:
    """The bus whose voltage is farthest below the `expected`, if all frames show a sag that only a fault gives.

    One low voltage may be a failed PMU, and none at all a bus that was switched off. So several must be low but alive,
    and the deepest lower than a machine's trip would leave it.
    """
    magnitudes = np.full((len(frames), len(expected)), np.inf)
    for row, frame in zip(magnitudes, frames, strict=True):
        voltage = frame.channels < len(expected)
        row[frame.channels[voltage]] = np.abs(frame.values[voltage])
    sags = np.abs(expected) - magnitudes.max(axis=0)
    alive = sags[magnitudes.min(axis=0) > DEAD]
    plain = (alive > PLAIN_SAG / 2).sum() >= WITNESSES and alive.max() > PLAIN_SAG
    bus = int(sags.argmax())
    return bus if plain and sags[bus] > AMPLIFIED * _moved_by_a_trip(model, network, bus) else None


def _moved_by_a_trip(model: Model, network: Network, bus: int) -> float:
    """The most, in pu. The impedances are taken to be symmetric."""
    at, impedances = network.source_bus, network.driven_by(np.eye(1, len(network.live), bus, dtype=np.complex128)[0])
    kept = np.abs(1 - network.source_admittance * network.near_impedances[0][at]) + 1e-9
    return float((np.abs(impedances[at] * model.rest_current) * network.scale / kept).max())


def telling(model: Model, readings: Readings, residual: Phasors) -> Readings:
    """The readings that have jumped most, and voltages from all over the grid."""
    voltages = int(np.searchsorted(readings.channels, model.channels.voltages.stop))
    farthest = np.argsort(-np.abs(residual) / model.scale[readings.channels], kind="stable")[:FARTHEST]
    rows = np.union1d(farthest, np.linspace(0, voltages - 1, ALL_OVER).astype(int))
    return Readings(readings.t, readings.channels[rows], readings.values[rows])


def stands_out(model: Model, innovation: Innovation, readings: Readings, *, faulted: bool) -> bool:
    """A fault's own errors are so large that its clearing need not surprise. The voltages' recovery shows it."""
    if innovation.surprising or not faulted:
        return innovation.surprising
    voltage = readings.channels < model.channels.voltages.stop
    expected = np.abs(innovation.predicted[voltage])
    depth = (np.abs(model.rest[readings.channels[voltage]]) - expected).max()
    return bool((np.abs(readings.values[voltage]) - expected).max() > max(RECOVERY * depth, LEAST_SAG))


class StepChange:
    """Each innovation is of its frame against the model alone, coasting from before the first."""

    def __init__(
        self,
        model: Model,
        before: Readings | None,
        held: list[Readings],
        innovations: list[Innovation],
        *,
        faulted: bool,
    ) -> None:
        self.times = [readings.t for readings in held]
        self._shapes = np.full((len(held), model.channels.count), np.nan, np.complex128)
        for shape, readings, innovation in zip(self._shapes, held, innovations, strict=True):
            shape[readings.channels] = innovation.residual / model.scale[readings.channels]
        sizes = np.sqrt(np.nanmean(np.abs(self._shapes) ** 2, axis=1))
        # A short fault may be on its way out by the last frame. After a longer wait only the last one counts.
        fallen = (
            sizes[-1] < FALLEN * sizes.max()
            and innovations[-1].surprising
            and len(held) - sizes.argmax() < 3
            and (len(held) < 4 or sizes[0] < RINGING * sizes.max())
        )
        self._best = int(sizes.argmax()) if fallen else len(held) - 1
        self.readings = held[self._best]
        """The frame to be explained."""
        self.lasts = stands_out(model, innovations[self._best], self.readings, faulted=faulted)
        self.size = innovations[self._best].size
        self.sag = sag(model, innovations[self._best].predicted, self.readings)
        """The most by which a voltage has fallen: against the model, but no more than against the frame `before`."""
        if before is not None and held[0].t - before.t < LONGEST_GAP:
            last = np.abs(model.rest) + 1
            last[before.channels] = np.abs(before.values)
            expected = np.minimum(np.abs(innovations[self._best].predicted), last[self.readings.channels])
            self.sag = sag(model, expected, self.readings)
        self._model, self._faulted, self._sizes = model, faulted, sizes
        self.by_rotors = innovations[self._best].outside < innovations[self._best].misfit / 4
        """Rotors that have moved otherwise than the model says could explain it."""
        self.lasted = held[-1].t - held[0].t

    @property
    def has_settled(self) -> bool:
        last, step = (np.nan_to_num(shape) for shape in (self._shapes[-1], self._shapes[-1] - self._shapes[-2]))
        return squared_length(step) < SETTLED**2 * squared_length(last)

    def as_offsets(self) -> Phasors:
        """The step by channel, for each pu of its bus's voltage."""
        model = self._model
        voltages = model.rest[model.channels.bus]
        step = np.nan_to_num(self._shapes[self._best]) * model.scale
        return np.asarray(step * voltages.conj() / np.maximum(np.abs(voltages) ** 2, 0.25))

    def is_complete(self, pmu: PmuFilter) -> bool:
        """An M-class filter rings before a step. So only a plain step that has stopped growing is judged early."""
        if not pmu.span or self.lasted > pmu.span:
            return True
        grown = self._sizes[-1] < (1 + SETTLED) * self._sizes[-2]
        plain = self.size > PLAIN_SAG / 2 and (self._faulted or self.sag > PLAIN_SAG / 2)
        return bool(grown and plain) or (self.lasted > pmu.span / 2 and self.has_settled)

    def may_be_mixed(self, window: float) -> bool:
        return self._best == len(self.times) - 1 and self.lasted < 1.8 * window

    def instant(self, event_log: EventLog, history: EstimateHistory, window: float) -> tuple[float, float]:
        """When it came, and the standard deviation of that. `history` ends before the first frame."""
        times, end = [history.estimate.t, *self.times[: self._best + 1]], self.readings.t
        if announced := [entry for entry in event_log.between(history.agreed, end) if not entry.inferred]:
            return announced[-1].t, 0  # No frame has agreed with it, so it is wrong or incomplete.
        # A step that a PMU's filter has smeared has the area of the sharp one.
        shapes, whole = self._shapes[: self._best + 1], self._shapes[self._best]
        along = np.nansum((shapes * whole.conj()).real, axis=1)
        shares = along / (np.nansum(~np.isnan(shapes) * np.abs(whole) ** 2, axis=1) + 1e-30)
        t = min(end - float(np.trapezoid(np.clip(np.r_[0, shares], -RINGING, 1), times)), end - window / 2)
        t = max(
            t, (times[0] + times[1]) / 2 - window / 2, *(entry.t + 1e-3 for entry in event_log.between(-inf, end)[-1:])
        )
        return min(t, end), (times[1] - times[0]) / sqrt(12)
