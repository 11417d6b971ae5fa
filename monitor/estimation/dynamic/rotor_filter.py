"""An extended Kalman filter over the rotors, the model's errors and the PMUs' reference.

A frame is weighed over the whole sparse network, and the covariance is kept area by area. So the work of a frame grows
with the grid's size and not with its cube, and on a grid of one area nothing is neglected.
"""

from cmath import rect
from dataclasses import replace
from functools import partial
from math import ceil, exp
from typing import NamedTuple

import numpy as np

from monitor.estimation import priors
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.bad_data import bad_readings
from monitor.estimation.dynamic.estimate import Estimate, Innovation, surprising_misfit
from monitor.estimation.dynamic.gain import AreaGain, Gain, Weights, lifetime
from monitor.estimation.dynamic.linear_estimator import Explained, LinearEstimator
from monitor.estimation.dynamic.sources import DrivingSources
from monitor.estimation.dynamic.uncertainty import Uncertainty
from monitor.estimation.weighting import Variances
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.run import rejoined
from swingwatch.grid.network import Network

# A misfit of this many times what noise gives leaves a doubt as it is.
TOLERATED = 2.0
# The share of a frame that goes into the usual misfit and into the offsets.
FOLLOWING = 0.25
# The share of its channels that a frame and a gain must have in common for that to be used again.
MOST_OF_THEM = 0.9
# Variances of an emf in pu²: that of one which may be anything, and the most that one area allows another's.
ANYTHING, FAR_OFF = 1.0, 0.05
# A rotor is found from one frame only as far as it moves the voltages by more than this many pu for each of its own.
ACQUIRING = 0.05


class ComparedFrame(NamedTuple):
    readings: Readings
    values: Phasors
    """What the model gives every channel."""
    predicted: Phasors
    residual: Phasors
    size: float
    """The largest residual of a voltage."""


class RotorFilter(Uncertainty):
    def at_rest(self, t: float, turn: float = 0.0, drift: float = 0.0) -> Estimate:
        rest, errors = self.model.system.rest, np.zeros((4, len(self.model.rating)))
        covariance = tuple(area.at_rest for area in self.areas)
        return Estimate(t, rest, errors, turn, drift, covariance, self.calibration.offsets, t, 0.0)

    def start(self, network: Network, readings: Readings) -> Estimate:
        """The rest state, turned to the PMUs' reference."""
        rest, voltages = self.at_rest(readings.t), readings.channels < self.model.channels.voltages.stop
        expected = self.expected(rest, self.values(network, self.sources(rest, network)), readings)
        turn = float(np.angle(np.vdot(expected[voltages], readings.values[voltages])))
        return replace(rest, turn=turn, usual=2.0 * len(expected))

    def acquire(self, estimate: Estimate, network: Network, readings: Readings) -> Estimate:
        """Move the rotors to where one frame's voltages put them, however far, and claim little of their speeds."""
        voltages = readings.channels < self.model.channels.voltages.stop
        buses, read = readings.channels[voltages], readings.values[voltages] * rect(1, -estimate.turn)
        noise, wiring = np.full(self.model.channels.count, 2 * ACQUIRING**2), self.model.system.circuit.wiring
        exact, state = Variances(noise, np.zeros(len(network.live)), np.zeros(len(wiring.ends))), estimate.state
        estimator = LinearEstimator(self.model, network, buses, exact, np.ones(len(self._free)))
        for _ in range(4):
            emf = self.model.system.emf(state)
            change = estimator.explain(buses, read - network.voltages(emf)[buses]).pull
            state = replace(state, angle=state.angle + self._free * np.angle((emf + change) * emf.conj()))
        # Until the rotors are found, what the frames say of the machines' data is nonsense.
        unteachable = replace(estimate, covariance=tuple(0 * block for block in estimate.covariance))
        estimate = self.taught(replace(estimate, state=state, doubt=100, network_doubt=100), self, unteachable)
        return self.loosen(estimate, angle=0.2, speed=6.0)

    def predict(self, estimate: Estimate, network: Network, t: float, *, bare: bool = False) -> Estimate:
        """A `bare` prediction saves the work on the covariance, and cannot be filtered further."""
        steps = ceil((t - estimate.t) / self.model.budget.prediction_step - 1e-6)
        for left in range(steps, 0, -1):
            estimate = self._step(estimate, network, (t - estimate.t) / left, bare)
        return estimate if estimate.t == t else replace(estimate, t=t)

    def switch(self, estimate: Estimate, before: Network, after: Network, timing: float) -> Estimate:
        """Pass an event whose instant has the standard deviation `timing`."""
        state = rejoined(self.model.system, before, after, estimate.state)
        estimate = replace(estimate, state=state, switched=estimate.t)
        if (back := (before.island < 0) & (after.island >= 0)).any():
            estimate = self.loosen(estimate, np.where(back, 0.2, 0), np.where(back, 0.5, 0))
        if not timing:
            return estimate
        return self.mistime(
            estimate, timing * (self.acceleration(estimate, after) - self.acceleration(estimate, before))
        )

    def _step(self, old: Estimate, network: Network, dt: float, bare: bool) -> Estimate:
        sources, state, errors, gained = self.motion(old, network, dt)
        kept = bare or (old.gain is not None and old.gain.stands(old.t + dt, network))
        return replace(
            old,
            t=old.t + dt,
            state=state,
            errors=errors,
            turn=old.turn + old.drift * dt,
            covariance=old.covariance if kept else self._carried(old, network, sources, gained, dt),
            doubt=1 + (old.doubt - 1) * exp(-dt),
            missed=old.missed * exp(-dt / priors.RINGING_LASTS),
        )

    def compare(self, prior: Estimate, network: Network, readings: Readings) -> Innovation:
        sources = self.sources(prior, network)
        values = self.values(network, sources)
        predicted = self.expected(prior, values, readings)
        residual = readings.values * rect(1, -prior.turn) - predicted
        size = float(np.abs(residual[readings.channels < self.model.channels.voltages.stop]).max(initial=0))
        frame = ComparedFrame(readings, values, predicted, residual, size)
        return self._by_the_last_gain(prior, network, sources, frame) or self._afresh(prior, network, sources, frame)

    def _by_the_last_gain(
        self, prior: Estimate, network: Network, sources: DrivingSources, frame: ComparedFrame
    ) -> Innovation | None:
        """A missing reading counts as a right one. A frame that surprises is never judged so."""
        gain, channels = prior.gain, frame.readings.channels
        if gain is None or not gain.stands(prior.t, network):
            return None
        weights, turn = gain.weights, gain.turn(sources.emf)
        if turn is None or len(channels) < MOST_OF_THEM * len(weights.channels) or not weights.covers(channels):
            return None
        rough = weights.vague.explain(channels, frame.residual * turn)
        surprises, inside = self._surprises(weights, channels, frame.residual * turn)

        def correct(follow: bool) -> Estimate:
            shift = rough.pull * (ANYTHING / turn) if follow else None
            moved = self._corrected(prior, frame, weights, surprises, shift, inside, rough.misfit)
            doubted = moved.doubt > prior.doubt or moved.network_doubt > prior.network_doubt
            return replace(moved, gain=None) if doubted else moved

        misfit = inside + rough.misfit
        innovation = Innovation(frame.predicted, frame.residual, frame.size, misfit, rough.misfit, prior.usual, correct)
        return None if innovation.surprising else innovation

    def _afresh(self, prior: Estimate, network: Network, sources: DrivingSources, frame: ComparedFrame) -> Innovation:
        if prior.gain is not None and prior.gain.stands(prior.t, network):  # The covariance was not carried here.
            dt = min(prior.t - prior.gain.t, self.model.budget.prediction_step) + 1e-9
            prior = replace(prior, covariance=self._carried(prior, network, sources, np.zeros(len(self._free)), dt))
        channels = frame.readings.channels
        weights, rough = self._weigh(prior, network, sources, frame)
        surprises, inside = self._surprises(weights, channels, frame.residual)

        def correct(follow: bool) -> Estimate:
            blocks = tuple(gain.narrowed(block) for gain, block in zip(weights.areas, prior.covariance, strict=True))
            variances = np.concatenate([block.diagonal() for block in blocks])
            kept = lifetime(prior.gain, variances, prior.state.speed[self.mobility(network) > 0])
            until = prior.t + kept * self.model.budget.gain_kept
            shift = rough.pull * ANYTHING if follow else None
            moved = self._corrected(prior, frame, weights, surprises, shift, inside, rough.misfit)
            return replace(moved, covariance=blocks, gain=Gain(weights, sources.emf, variances, prior.t, until))

        scale, allowed = self.model.scale[channels], surprising_misfit(prior.usual)
        bad_rows = partial(bad_readings, weights.vague, channels, frame.residual, scale, allowed)
        misfit = inside + rough.misfit
        return Innovation(
            frame.predicted, frame.residual, frame.size, misfit, rough.misfit, prior.usual, correct, bad_rows
        )

    def _weigh(
        self, prior: Estimate, network: Network, sources: DrivingSources, frame: ComparedFrame
    ) -> tuple[Weights, Explained]:
        """And the frame as the emfs would explain it if they were free."""
        channels, count = frame.readings.channels, len(self._free)
        estimator = partial(
            LinearEstimator, self.model, network, channels, self.variances(prior, network, frame.values)
        )
        vague = estimator(np.full(count, ANYTHING))
        rough = vague.explain(channels, frame.residual)
        # What no rotor can explain shows how wrong the network is now, and the frame counts for that much less.
        noise = max(rough.misfit / (2 * max(len(channels) - count, 0) + 10), 1)
        spreads, allowed = self._with_emfs(prior, sources), np.zeros(count)
        for area, (_, among) in zip(self.areas, spreads, strict=True) if len(self.areas) > 1 else ():
            # Gershgorin's bound covers an error that the whole area shares. With less, neighbours would overcorrect.
            allowed[area.rotors] = np.minimum(np.abs(among).sum(axis=1).reshape(-1, 2).max(axis=1), FAR_OFF) / noise
        informed = estimator(allowed)
        gains = [
            AreaGain(informed.information(area.rotors), allowed[area.rotors], noise, *spread)
            for area, spread in zip(self.areas, spreads, strict=True)
        ]
        return Weights(network, channels, informed, vague, gains), rough

    def _surprises(self, weights: Weights, channels: Indices, residual: Phasors) -> tuple[list[Reals], float]:
        """By area, and their squared length."""
        pull = weights.informed.explain(channels, residual).pull
        surprises = [gain.surprise(pull[area.rotors]) for area, gain in zip(self.areas, weights.areas, strict=True)]
        return surprises, sum(float(surprise @ surprise) for surprise in surprises)

    def _corrected(
        self,
        prior: Estimate,
        frame: ComparedFrame,
        weights: Weights,
        surprises: list[Reals],
        shift: Phasors | None,
        inside: float,
        outside: float,
    ) -> Estimate:
        """Given the `shift` of the emfs that explains most, the offsets follow what it leaves."""
        moved = self._moved(prior, [each @ gain.matrix for each, gain in zip(surprises, weights.areas, strict=True)])
        count = len(frame.residual)
        return replace(
            moved,
            offsets=prior.offsets if shift is None else self._followed(prior, weights.network, frame, shift),
            followed=prior.followed if shift is None else prior.t,
            missed=max(prior.missed, frame.size),
            # A misfit far beyond the priors raises the doubts, and so will not last.
            usual=prior.usual + FOLLOWING * (min(inside + outside, 8 * count + 50) - prior.usual),
            doubt=_raised(prior.doubt, inside / (2 * min(count, len(self._free)))),
            # Where the rotors could explain a misfit, they are doubted before the network is.
            network_doubt=_raised(prior.network_doubt, (outside + inside / 4) / (2 * count)),
        )

    def _followed(self, prior: Estimate, network: Network, frame: ComparedFrame, shift: Phasors) -> Phasors:
        channels, every = frame.readings.channels, self.model.channels
        left = frame.residual - every.values(network, network.driven_by(network.fed(shift)), shift)[channels]
        offsets, voltages = prior.offsets.copy(), frame.values[every.bus[channels]]
        offsets[channels] += FOLLOWING * left * voltages.conj() / np.maximum(np.abs(voltages) ** 2, 0.5)
        return offsets


def _raised(doubt: float, excess: float) -> float:
    """After a frame whose misfit was `excess` times what the priors allow."""
    return min(max(doubt * min(max(excess / TOLERATED, 0.7), 10), 1), 1e5)
