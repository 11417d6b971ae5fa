"""The estimate, and enough of its past to go over the last frames again."""

from collections import deque

from monitor.signals import Sample
from monitor.tracking.estimate import Estimate
from monitor.tracking.ledger import INSTANT, Ledger
from monitor.tracking.rotor_filter import RotorFilter
from swingwatch.grid.network import Network

# How far back a late event is worked in: seconds, but never fewer or more frames than these.
REACH, FEWEST_FRAMES, MOST_FRAMES = 0.5, 8, 128


class Timeline:
    def __init__(self, rotors: RotorFilter, ledger: Ledger) -> None:
        self.rotors, self.plant, self.ledger = rotors, rotors.plant, ledger
        self.estimate: Estimate
        self.checked = 0.0
        """The time of the last frame that corrected the estimate."""
        self._past: deque[tuple[Estimate, float, Sample]] = deque(maxlen=MOST_FRAMES)

    def begin(self, estimate: Estimate) -> None:
        self.estimate, self.checked = estimate, estimate.t
        self._past.clear()

    def network(self, t: float) -> Network:
        return self.plant.network(self.ledger.at(t))

    def at(self, t: float) -> Estimate:
        """The estimate moved on to `t` by the model alone."""
        estimate, network = self.estimate, self.network(self.estimate.t)
        for entry in self.ledger.between(estimate.t, t):
            estimate = self.rotors.predict(estimate, network, min(entry.t, t))
            before, network = network, self.plant.network(entry.topology)
            estimate = self.rotors.switch(estimate, before, network, entry.timing)
        return self.rotors.predict(estimate, network, t)

    def keep(self, sample: Sample, estimate: Estimate) -> None:
        self._past.append((self.estimate, self.checked, sample))
        self.estimate = estimate
        while self._past[0][2].t < sample.t - REACH and len(self._past) > FEWEST_FRAMES:
            self._past.popleft()

    def unwind(self, t: float) -> list[Sample]:
        """Go back to before the frames from `t` on, and return them."""
        samples: list[Sample] = []
        while self._past and self._past[-1][2].t >= t - INSTANT:
            self.estimate, self.checked, sample = self._past.pop()
            samples.insert(0, sample)
        return samples
