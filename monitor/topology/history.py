"""The estimate carried through an event log's changes, and enough of its past to go over the last frames again."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Estimate
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.topology.event_log import INSTANT, EventLog

# How far back a change is worked in: seconds, but never fewer or more frames than these.
REACH, FEWEST_FRAMES, MOST_FRAMES = 1.2, 8, 72


def predicted(
    rotors: RotorFilter, event_log: EventLog, estimate: Estimate, t: float, *, bare: bool = False
) -> Estimate:
    """The estimate moved on to `t` by the model alone."""
    network = rotors.model.network(event_log.at(estimate.t))
    for entry in event_log.between(estimate.t, t):
        estimate = rotors.predict(estimate, network, min(entry.t, t), bare=bare)
        before, network = network, rotors.model.network(event_log.after(entry))
        estimate = rotors.switch(estimate, before, network, 0 if bare else entry.timing)
    return rotors.predict(estimate, network, t, bare=bare)


class Checkpoint(NamedTuple):
    """A frame, and how things stood before it."""

    estimate: Estimate
    agreed: float
    readings: Readings


class EstimateHistory:
    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate
        self.agreed = estimate.t
        """The time of the last frame that corrected the estimate."""
        self._steps: deque[Checkpoint] = deque(maxlen=MOST_FRAMES)

    def keep(self, readings: Readings, estimate: Estimate, *, corrected: bool) -> None:
        self._steps.append(Checkpoint(self.estimate, self.agreed, readings))
        self.estimate, self.agreed = estimate, readings.t if corrected else self.agreed
        while self._steps[0].readings.t < readings.t - REACH and len(self._steps) > FEWEST_FRAMES:
            self._steps.popleft()

    def amend(self, estimate: Estimate) -> None:
        """Replace the present estimate, with no new frame."""
        self.estimate = estimate

    def pass_to(self, estimate: Estimate) -> None:
        """The same for a later one, in the knowledge that nothing has happened meanwhile."""
        self.estimate, self.agreed = estimate, estimate.t

    @property
    def last_readings(self) -> Readings | None:
        return self._steps[-1].readings if self._steps else None

    def last(self, count: int) -> list[Readings]:
        return [step.readings for step in islice(reversed(self._steps), count)][::-1]

    def latest(self, t: float) -> Readings | None:
        return self._steps[-1].readings if self._steps and self._steps[-1].readings.t == t else None

    def since(self, t: float) -> tuple[Estimate, list[Readings]]:
        """The last estimate before `t`, or the oldest, and the frames that followed it."""
        steps = [step for step in self._steps if step.readings.t >= t - INSTANT]
        return steps[0].estimate if steps else self.estimate, [step.readings for step in steps]

    def unwind(self, t: float) -> list[Readings]:
        """Go back to before the frames from `t` on, and return them."""
        frames: list[Readings] = []
        while self._steps and self._steps[-1].readings.t >= t - INSTANT:
            self.estimate, self.agreed, readings = self._steps.pop()
            frames.insert(0, readings)
        return frames
