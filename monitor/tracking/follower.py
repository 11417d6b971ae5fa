"""Keeps the estimate in step with the frames and the ledger, in whatever order those arrive."""

from dataclasses import replace
from math import tau

import numpy as np

from monitor.signals import Sample
from monitor.tracking import inference
from monitor.tracking.estimate import Estimate, Innovation
from monitor.tracking.kalman import KalmanFilter
from monitor.tracking.ledger import INSTANT, Ledger
from monitor.tracking.plant import Plant
from monitor.tracking.quiet import Quiet
from monitor.tracking.settings import TrackingSettings
from monitor.tracking.steady import SteadyFilter
from monitor.tracking.timeline import Timeline

# A channel that was set aside is used again once it is this close to the estimate, in pu.
REJOIN = 0.015
# After this many seconds without a correction, more than one thing may have happened.
SHAKY_GAP = 0.15
# A jump of this many pu that nothing explains sets the estimate adrift.
PLAIN_JUMP = 0.15


class Follower(Timeline):
    def __init__(self, plant: Plant, noise: float, ledger: Ledger, settings: TrackingSettings) -> None:
        super().__init__((SteadyFilter if plant.large else KalmanFilter)(plant, noise), ledger)
        self._settings = settings
        self.settled = True
        self.adrift = False
        """The frames have gone where the estimate cannot follow, so it must start again."""
        self.left_over = 0.0
        """The largest part of the last frame that the estimate had not foreseen, in pu."""
        self.set_aside: set[int] = set()
        """Buses whose PMU alone has jumped."""
        self._held: list[Sample] = []
        self._started = 0.0

    @property
    def undecided(self) -> bool:
        """The last frames show a jump that is not yet explained."""
        return bool(self._held)

    def begin(self, estimate: Estimate) -> None:
        super().begin(estimate)
        self._held, self.adrift, self._started = [], False, estimate.t

    def start(self, sample: Sample, before: Estimate | None) -> bool:
        """From the model at rest if the sample agrees with that, which is returned; otherwise from the sample."""
        network = self.network(sample.t)
        estimate = _continued(self.rotors.start(network, sample), before)
        at_rest = self.ledger.at(sample.t) == self.plant.base
        at_rest = at_rest and not self.rotors.compare(estimate, network, sample).surprising
        if not at_rest:
            if self._settings.infer_events:
                inference.find_topology(self, estimate, sample)
            network = self.network(sample.t)
            estimate = self.rotors.acquire(estimate, network, sample)
        self.begin(self.rotors.compare(estimate, network, sample).correct())
        return at_rest

    def rest(self, quiet: Quiet, before: Estimate) -> None:
        """Start at the time of `before` from the rest state, which has been fitted to `quiet`."""
        estimate = self.rotors.start(self.network(before.t), Sample(quiet.t, quiet.buses, quiet.voltages))
        turn = estimate.turn + quiet.drift * (before.t - quiet.t)
        self.begin(_continued(replace(estimate, t=before.t, turn=turn, drift=quiet.drift), before))

    def observe(self, sample: Sample) -> None:
        window, prior = self._settings.pmu_window, self.at(sample.t)
        calibrated = self.plant.calibrated[sample.buses]
        if calibrated.any() and not calibrated.all():
            # A PMU that joins later waits for the next fit, or its fixed error would look like a jump.
            sample = replace(sample, buses=sample.buses[calibrated], voltages=sample.voltages[calibrated])
        if self._held:
            self._held.append(sample)
            self.estimate = prior
            if sample.t - self._held[0].t > 0.9 * window:
                self._decide()
            return
        near = self.ledger.between(sample.t - 1.5 * window, sample.t + 1.5 * window)
        # Within half a window of an event, the PMU's filter has mixed both sides of it.
        mixed = any(abs(entry.t - sample.t) < window / 2 for entry in near)
        innovation = None if mixed else self._compare(prior, sample)
        if innovation is not None and not innovation.surprising:
            self._accept(sample, innovation)
            return
        self.keep(sample, prior)
        # An announcement's stamp may be a frame or two off.
        if innovation is not None and all(entry.origin == "inferred" for entry in near):
            self._held.append(sample)

    def rewind(self, t: float) -> None:
        """The ledger has changed from `t` on: go over the frames since then again."""
        held, self._held = self._held, []
        again = self.unwind(min(t - self._settings.pmu_window / 2, held[0].t if held else t)) + held[1:]
        if t < self.estimate.t - INSTANT and self.left_over > REJOIN:
            self.estimate = self.rotors.loosen(self.estimate, angle=0.05, speed=0.5)
        for sample in again:
            self.observe(sample)

    def believed(self, sample: Sample, and_not: int | None = None) -> Sample:
        if not self.set_aside and and_not is None:
            return sample
        kept = np.array([bus not in self.set_aside and bus != and_not for bus in sample.buses.tolist()])
        return replace(sample, buses=sample.buses[kept], voltages=sample.voltages[kept])

    def _compare(self, prior: Estimate, sample: Sample) -> Innovation | None:
        network, rotors = self.network(sample.t), self.rotors
        if self.set_aside:
            expected = rotors.expected(network, sample, rotors.sources(prior, network).effective)
            close = np.abs(rotors.readings(sample, prior.turn) - expected)[: len(sample.buses)] < REJOIN
            self.set_aside -= set(sample.buses[close].tolist())
            sample = self.believed(sample)
        return rotors.compare(prior, network, sample) if len(sample.buses) else None

    def _accept(self, sample: Sample, innovation: Innovation) -> None:
        self.keep(sample, innovation.correct())
        self.checked, self.left_over = sample.t, innovation.size

    def _decide(self) -> None:
        """The jump has lasted a PMU's window, so its filter shows all of it."""
        held, self._held = self._held, []
        self.unwind(held[0].t)
        jumps = [(sample, jump) for sample in held if (jump := self._compare(self.at(sample.t), sample))]
        if jumps and jumps[-1][1].surprising:
            # A short fault may be over by the last frame.
            peak = max(range(len(jumps)), key=lambda k: jumps[k][1].size)
            jumps = jumps[: peak + 1] if jumps[peak][1].size > 2 * jumps[-1][1].size else jumps
            self._explain(jumps)
        decided = jumps[-1][0].t if jumps else held[-1].t
        for sample in held:
            if sample.t < decided:
                self.keep(sample, self.at(sample.t))
            elif sample.t == decided:
                self._force(sample)
            else:
                self.observe(sample)

    def _force(self, sample: Sample) -> None:
        """Whatever the model says, the estimate must follow the measurements."""
        prior = self.at(sample.t)
        innovation = self._compare(prior, sample)
        if innovation is not None and innovation.surprising:
            prior = self.rotors.loosen(prior, angle=innovation.size / 2, speed=innovation.size)
            innovation = self._compare(replace(prior, doubt=min(10 * prior.doubt, 1e5)), sample)
        if innovation is None:
            self.keep(sample, prior)
        else:
            self._accept(sample, innovation)

    def _explain(self, jumps: list[tuple[Sample, Innovation]]) -> None:
        """Put an event in the ledger, turn the reference or set a PMU aside, if one of those explains the jump."""
        sample, jump = self.believed(jumps[-1][0]), jumps[-1][1]
        prior, shaky = self.at(sample.t), jumps[0][0].t - self.checked > SHAKY_GAP
        turn = float(np.angle(np.vdot(jump.predicted, jump.predicted + jump.residual)))
        turned = self._compare(replace(prior, turn=prior.turn + turn), sample)
        is_turn = turned is not None and not turned.surprising
        worst = int(sample.buses[np.abs(jump.residual[: len(sample.buses)]).argmax()])
        others = self._compare(prior, self.believed(sample, worst)) if len(sample.buses) > 2 else None
        is_one_pmu = others is not None and not others.surprising and not shaky and self.settled

        if self._settings.infer_events and self.settled and jump.size > 2 * self.left_over:
            exact = shaky or is_turn or is_one_pmu
            if inference.find_event(self, jumps, sample, self._settings.pmu_window, exact=exact):
                return
        if is_turn:
            self.estimate = replace(self.estimate, turn=self.estimate.turn + turn)
        elif is_one_pmu:
            self.set_aside.add(worst)
        elif jump.size > PLAIN_JUMP and self._settings.infer_events and self.checked > self._started:
            self.adrift = True


def _continued(estimate: Estimate, before: Estimate | None) -> Estimate:
    """With the whole turns that keep the published angles from jumping."""
    if before is None or len(before.state.angle) != len(estimate.state.angle):
        return estimate
    apart = before.turn - estimate.turn + float(np.median(before.state.angle - estimate.state.angle))
    return replace(estimate, turn=estimate.turn + tau * round(apart / tau)) if np.isfinite(apart) else estimate
