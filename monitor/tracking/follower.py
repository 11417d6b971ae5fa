"""Keeps the estimate in step with the frames and the ledger, in whatever order those arrive."""

from collections import deque
from dataclasses import replace
from math import sqrt

import numpy as np

from monitor.signals import Sample
from monitor.tracking.estimate import Estimate, Innovation
from monitor.tracking.inference import Inquiry, convincing, ranked, without
from monitor.tracking.kalman import KalmanFilter
from monitor.tracking.ledger import INSTANT, Entry, Ledger
from monitor.tracking.plant import Plant
from monitor.tracking.rotor_filter import RotorFilter
from monitor.tracking.settings import TrackingSettings
from monitor.tracking.steady import SteadyFilter
from swingwatch.grid.events import ClearFault
from swingwatch.grid.network import Network

# With more rotors than this a grid is large: no covariance is kept, and less is tried.
LARGE = 120
# How far back a late event is worked in, in seconds, and the most frames that this may take.
REACH, MAX_FRAMES = 0.5, 128
# A channel that was set aside is used again once it is this close to the estimate, in pu.
REJOIN = 0.015


class Follower:
    def __init__(self, plant: Plant, noise: float, ledger: Ledger, settings: TrackingSettings) -> None:
        self.plant, self.ledger, self._settings = plant, ledger, settings
        self.large = len(plant.rating) > LARGE
        self.rotors: RotorFilter = (SteadyFilter if self.large else KalmanFilter)(plant, noise)
        self.estimate: Estimate
        self.left_over = 0.0
        """The largest part of the last frame that the estimate had not foreseen, in pu."""
        self.set_aside: set[int] = set()
        """Buses whose PMU alone has jumped."""
        self._past: deque[tuple[Estimate, Estimate, Sample]] = deque(maxlen=MAX_FRAMES)
        self._held: list[Sample] = []
        self._checked: Estimate

    @property
    def undecided(self) -> bool:
        """The last frames show a jump that is not yet explained."""
        return bool(self._held)

    def begin(self, estimate: Estimate) -> None:
        self.estimate = self._checked = estimate
        self._past.clear()
        self._held.clear()

    def network(self, t: float) -> Network:
        return self.plant.network(self.ledger.at(t))

    def carry(self, estimate: Estimate, t: float) -> Estimate:
        """The estimate moved to `t` by the model alone."""
        network = self.network(estimate.t)
        for entry in self.ledger.between(estimate.t, t):
            estimate = self.rotors.predict(estimate, network, min(entry.t, t))
            before, network = network, self.plant.network(entry.topology)
            estimate = self.rotors.switch(estimate, before, network, entry.timing)
        return self.rotors.predict(estimate, network, t)

    def observe(self, sample: Sample) -> None:
        if self._held:
            self._held.append(sample)
            self.estimate = self.carry(self.estimate, sample.t)
            if sample.t - self._held[0].t > 0.9 * self._settings.pmu_window:
                self._decide()
            return
        window = self._settings.pmu_window
        prior = self.carry(self.estimate, sample.t)
        near = self.ledger.between(sample.t - 1.5 * window, sample.t + 1.5 * window)
        if any(abs(entry.t - sample.t) < window / 2 for entry in near):
            self._keep(sample, prior)  # The PMU's filter has mixed both sides of the event.
            return
        innovation = self._compare(prior, sample)
        if innovation is None or (innovation.surprising and any(entry.origin != "inferred" for entry in near)):
            self._keep(sample, prior)  # An announcement's stamp may be a frame or two off.
        elif innovation.surprising:
            self._keep(sample, prior)
            self._held.append(sample)
        else:
            self._accept(sample, innovation)

    def rewind(self, t: float) -> None:
        """The ledger has changed from `t` on: go over the frames since then again."""
        start = min(t - self._settings.pmu_window / 2, self._held[0].t if self._held else t)
        self._held.clear()
        again = self._unwind(start)
        if t < self.estimate.t - INSTANT:
            self.estimate = self.rotors.loosen(self.estimate, angle=0.05, speed=0.5)
        for sample in again:
            self.observe(sample)

    def _unwind(self, t: float) -> list[Sample]:
        """Go back to before the frames from `t` on, and return them."""
        samples: list[Sample] = []
        while self._past and self._past[-1][2].t >= t - INSTANT:
            self.estimate, self._checked, sample = self._past.pop()
            samples.insert(0, sample)
        return samples

    def _compare(self, prior: Estimate, sample: Sample) -> Innovation | None:
        if self.set_aside:
            network, rotors = self.network(sample.t), self.rotors
            expected = rotors.expected(network, sample, rotors.sources(prior, network).effective)
            close = np.abs(rotors.readings(sample, prior.turn) - expected)[: len(sample.buses)] < REJOIN
            self.set_aside -= set(sample.buses[close].tolist())
            sample = without(sample, self.set_aside)
        return self.rotors.compare(prior, self.network(sample.t), sample) if len(sample.buses) else None

    def _keep(self, sample: Sample, estimate: Estimate) -> None:
        self._past.append((self.estimate, self._checked, sample))
        self.estimate = estimate
        while self._past[0][2].t < sample.t - REACH and len(self._past) > 8:
            self._past.popleft()

    def _accept(self, sample: Sample, innovation: Innovation) -> None:
        self._keep(sample, innovation.correct())
        self._checked = self.estimate
        self.left_over = float(np.abs(innovation.residual).max())

    def _decide(self) -> None:
        """The jump has lasted a PMU's window, so its filter shows all of it."""
        held, self._held = self._held, []
        self._unwind(held[0].t)
        jumps, estimate = [], self.estimate
        for sample in held:
            estimate = self.carry(estimate, sample.t)
            jumps.append(self._compare(estimate, sample))
        last = jumps[-1]
        if last is not None and last.surprising:
            self._explain(held, jumps, last)
        for sample in held[:-1]:
            self._keep(sample, self.carry(self.estimate, sample.t))
        prior = self.carry(self.estimate, held[-1].t)
        innovation = self._compare(prior, held[-1])
        if innovation is not None and innovation.surprising:
            # Whatever the model says, the estimate must follow the measurements.
            size = float(np.abs(innovation.residual).max())
            prior = replace(self.rotors.loosen(prior, angle=size / 2, speed=size), doubt=min(10 * prior.doubt, 1e5))
            innovation = self._compare(prior, held[-1])
        if innovation is None:
            self._keep(held[-1], prior)
        else:
            self._accept(held[-1], innovation)

    def _explain(self, held: list[Sample], jumps: list[Innovation | None], jump: Innovation) -> None:
        """Put an event in the ledger, turn the reference or set a PMU aside, if one of those explains the jump."""
        sample = without(held[-1], self.set_aside)
        prior = self.carry(self.estimate, sample.t)
        turn = float(np.angle(np.vdot(jump.predicted, jump.predicted + jump.residual)))
        turned = self._compare(replace(prior, turn=prior.turn + turn), sample)
        worst = int(sample.buses[np.abs(jump.residual[: len(sample.buses)]).argmax()])
        others = self._compare(prior, without(sample, {worst})) if len(sample.buses) > 2 else None
        rivals = [rival for rival in (turned, others) if rival is not None and not rival.surprising]

        t, timing = self._instant(held, jumps, jump)
        if self._settings.infer_events and not self.ledger.between(t, sample.t):
            self._unwind_to(t)
            inquiry = Inquiry(self.rotors, self.ledger.at(t), self.carry(self.estimate, t), timing, sample)
            accounts = inquiry.accounts(3 if self.large else 6)
            if accounts and convincing(accounts[0], jump) and not (rivals and accounts[0].innovation.surprising):
                best, *rest = ranked(accounts)
                entry = Entry(f"inferred@{sample.t:.3f}", t, best.events, "inferred", timing, best.confidence)
                entry.runners_up = tuple(rest[:3])
                entry.cleared = isinstance(best.events[0], ClearFault)
                self.ledger.add(entry)
                return
        if turned in rivals:
            self.estimate = replace(self.estimate, turn=self.estimate.turn + turn)
        elif others in rivals:
            self.set_aside.add(worst)

    def _unwind_to(self, t: float) -> None:
        """Make the estimate earlier than `t`, so that it meets an event put there."""
        if self.estimate.t > t - 2 * INSTANT:
            self._unwind(t - 2 * INSTANT)

    def _instant(self, held: list[Sample], jumps: list[Innovation | None], last: Innovation) -> tuple[float, float]:
        """When the jump came, and how sure that is. A smeared step has the area of the sharp one."""
        announced = [e for e in self.ledger.between(self._checked.t, held[-1].t) if e.origin != "inferred"]
        if announced:
            return announced[-1].t, announced[-1].timing  # No frame has agreed with it: it is wrong or incomplete.
        size = np.abs(last.residual).mean()
        shares = [0.0, *(1.0 if jump is None else min(np.abs(jump.residual).mean() / size, 1.0) for jump in jumps)]
        times = [self.estimate.t, *(sample.t for sample in held)]
        t = min(times[-1] - float(np.trapezoid(shares, times)), held[0].t + self._settings.pmu_window / 2)
        return t, (times[1] - times[0]) / sqrt(12)
