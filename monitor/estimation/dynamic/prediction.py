"""The model with its estimated errors, and what it predicts that the PMUs read."""

from functools import lru_cache
from math import cos, sin, sqrt

import numpy as np

from monitor.estimation import priors
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import ACCELERATION, EMF, POWER, REACTANCE, Estimate
from monitor.estimation.dynamic.sources import DrivingSources
from monitor.estimation.model import Calibration, Model
from monitor.estimation.weighting import Variances, variances
from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.dynamics.state import State
from swingwatch.grid.network import Network
from swingwatch.numerics.compiled import kernel


class _Start:
    """Equal where two estimates hold the very same state and errors, and so will move alike."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate

    def __hash__(self) -> int:
        return id(self.estimate.state)

    def __eq__(self, other: object) -> bool:
        ours, theirs = self.estimate, getattr(other, "estimate", None)
        return theirs is not None and ours.state is theirs.state and ours.errors is theirs.errors


@kernel
def _allow_for_errors(
    sources: DrivingSources,
    rest_current: Phasors,
    angle: Reals,
    rest_angle: Reals,
    reactance: Reals,
    stabilised: Flags,
    errors: Reals,
) -> None:
    """Fill `drop`, `excitation` and `effective`. A stabiliser moves the field's flux, whose emf is on the q axis."""
    emf, current, drop, excitation, effective, _ = sources
    for i in range(len(emf)):
        swing = angle[i] - rest_angle[i]
        drop[i] = 1j * reactance[i] * (current[i] - rest_current[i] * complex(cos(swing), sin(swing)))
        excitation[i] = abs(emf[i]) * complex(cos(angle[i]), sin(angle[i])) if stabilised[i] else emf[i]
        effective[i] = emf[i] + excitation[i] * errors[EMF, i] + drop[i] * errors[REACTANCE, i]


@kernel
def _add_errors(
    motion: Reals, before: Reals, sources: DrivingSources, current: Phasors, mobility: Reals, errors: Reals, dt: float
) -> None:
    """Rows 0 and 1 of `motion` are the model's angles and speeds, `dt` after the speeds `before`. They get what the
    errors add, and row 2 gets the speed gained without the error in 1/M. `current` is that of the effective w.
    """
    for i in range(len(before)):
        drawn = (sources.effective[i] * np.conj(current[i]) - sources.emf[i] * np.conj(sources.current[i])).real
        modelled = motion[1, i] - before[i] if mobility[i] > 0 else 0.0
        motion[2, i] = modelled + (errors[POWER, i] - drawn) * mobility[i] * dt
        extra = motion[2, i] * (1 + errors[ACCELERATION, i]) - modelled
        motion[0, i] += extra * dt / 2
        motion[1, i] += extra


class Predictor:
    def __init__(self, model: Model, calibration: Calibration) -> None:
        self.model = model
        self.calibration = calibration

    def sources(self, estimate: Estimate, network: Network) -> DrivingSources:
        model, state = self.model, estimate.state
        emf, currents, injected = model.system.driving(network, state)
        injected = emf[:0] if injected is None else injected
        sources = DrivingSources(emf, currents, np.empty_like(emf), np.empty_like(emf), np.empty_like(emf), injected)
        angles = state.angle, model.system.rest.angle
        _allow_for_errors(sources, model.rest_current, *angles, model.reactance, model.stabilised, estimate.errors)
        return sources

    def values(self, network: Network, sources: DrivingSources) -> Phasors:
        """What every channel would read, but for its offset."""
        emf, injected = sources.effective, sources.injected if len(sources.injected) else None
        return self.model.channels.values(network, network.voltages(emf, injected), emf)

    def expected(self, estimate: Estimate, values: Phasors, readings: Readings) -> Phasors:
        channels = readings.channels
        return values[channels] + estimate.offsets[channels] * values[self.model.channels.bus[channels]]

    def variances(self, estimate: Estimate, network: Network, values: Phasors) -> Variances:
        wander = min(priors.LOAD_WANDER * sqrt(0.5 + max(estimate.t - estimate.followed, 0)), priors.LOAD_RANGE)
        noise, doubt = self.calibration.noise, estimate.network_doubt
        return variances(self.model, network, values, noise, wander, doubt, estimate.missed)

    def acceleration(self, estimate: Estimate, network: Network) -> Reals:
        """The part that the network decides, −Pe/M."""
        emf = self.model.system.emf(estimate.state)
        return -(emf * network.currents(emf).conj()).real * self.mobility(network)

    def mobility(self, network: Network) -> Reals:
        return self.model.inverse_inertia * (network.island >= 0)

    def motion(self, estimate: Estimate, network: Network, dt: float) -> tuple[DrivingSources, State, Reals, Reals]:
        """The sources at the start; and the state, the errors and the speeds gained `dt` later."""
        return _motion(self, _Start(estimate), network, round(dt, 12))


@lru_cache(32)
def _motion(
    rotors: Predictor, start: _Start, network: Network, dt: float
) -> tuple[DrivingSources, State, Reals, Reals]:
    """The hypotheses of one event share most of their steps, with each other and with the frames that showed it."""
    old = start.estimate
    sources = rotors.sources(old, network)
    moved = rotors.model.system.advance(network, old.state, dt)
    motion = np.array((moved.angle, moved.speed, moved.speed))
    current = sources.current + network.linear_currents(sources.effective - sources.emf)
    _add_errors(motion, old.state.speed, sources, current, rotors.mobility(network), old.errors, dt)
    return sources, State(motion[0], motion[1], moved.inner), old.errors * (1 - dt / priors.MEMORY), motion[2]
