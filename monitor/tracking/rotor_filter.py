"""What both filters share: the model with its estimated errors, and what it predicts that the PMUs read."""

from abc import ABC, abstractmethod
from cmath import rect
from dataclasses import replace
from math import ceil, cos, exp, sin
from typing import NamedTuple

import numpy as np

from monitor.signals import Sample
from monitor.tracking.estimate import ACCELERATION, EMF, POWER, REACTANCE, Estimate, Innovation, regularised_inverse
from monitor.tracking.plant import Plant
from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.run import rejoined
from swingwatch.dynamics.state import State
from swingwatch.grid.compiled import kernel
from swingwatch.grid.network import Network

LONGEST_STEP = 0.035
# Seconds in which each kind of error is forgotten, and the most that it may reach (Pm: of the rating).
MEMORY = np.array([120.0, 120.0, 10.0, 10.0])[:, None]
LARGEST = np.array([0.4, 0.4, 5.0, 0.8])[:, None]
# A current transformer's error, against that of a voltage: currents count this much once scaled by x'.
CURRENT_WEIGHT = 0.1
# A misfit of this many times what noise gives leaves the doubt as it is.
TOLERATED = 2.0


class Sources(NamedTuple):
    """The internal voltages w of a state, and those that drive the network once the errors are allowed for."""

    emf: Phasors
    current: Phasors
    drop: Phasors
    """j·x'·(I − I at rest): what an error of 100% in x' adds to w."""
    effective: Phasors


@kernel
def _allow_for_errors(
    sources: Sources, rest_current: Phasors, angle: Reals, rest_angle: Reals, reactance: Reals, errors: Reals
) -> None:
    """Fill `drop` and `effective`."""
    emf, current, drop, effective = sources
    for i in range(len(emf)):
        swing = angle[i] - rest_angle[i]
        drop[i] = 1j * reactance[i] * (current[i] - rest_current[i] * complex(cos(swing), sin(swing)))
        effective[i] = emf[i] * (1 + errors[EMF, i]) + drop[i] * errors[REACTANCE, i]


@kernel
def _add_errors(
    motion: Reals, before: Reals, sources: Sources, current: Phasors, mobility: Reals, errors: Reals, dt: float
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


@kernel
def _add_change(change: Reals, angle: Reals, speed: Reals, errors: Reals, largest: Reals) -> Reals:
    """[6, rotor]: the new angles, speeds and errors, with no error beyond its `largest`."""
    n = len(angle)
    moved = np.empty((6, n))
    for i in range(n):
        moved[0, i], moved[1, i] = angle[i] + change[i], speed[i] + change[n + i]
        for kind in range(4):
            error = errors[kind, i] + change[(2 + kind) * n + i]
            moved[2 + kind, i] = np.maximum(np.minimum(error, largest[kind, i]), -largest[kind, i])
    return moved


class RotorFilter(ABC):
    def __init__(self, plant: Plant, noise: float) -> None:
        self.plant = plant
        self.noise = noise
        self._largest = LARGEST * np.ones_like(plant.rating)
        self._largest[POWER] *= plant.rating

    @abstractmethod
    def compare(self, prior: Estimate, network: Network, sample: Sample) -> Innovation: ...

    @abstractmethod
    def loosen(self, estimate: Estimate, angle: float, speed: float) -> Estimate:
        """Admit that each rotor may be this far off."""

    @abstractmethod
    def mistime(self, estimate: Estimate, kick: Reals) -> Estimate:
        """Admit that an event's instant is unsure, so that the speeds may all be off by `kick`."""

    @abstractmethod
    def motion_covariance(self, estimate: Estimate) -> Reals:
        """Of angles, speeds and the errors in 1/M."""

    @abstractmethod
    def speed_noise(self, estimate: Estimate, rows: Reals) -> Reals:
        """The standard deviation of each row's product with the speeds."""

    @abstractmethod
    def at_rest(self, t: float, turn: float, drift: float) -> Estimate: ...

    @abstractmethod
    def _carry_covariance(self, old: Estimate, network: Network, sources: Sources, gained: Reals, dt: float) -> Reals:
        """The covariance `dt` later, in which the model's speeds have `gained`."""

    def sharpen(self, estimate: Estimate) -> Estimate:
        """The estimate to show and to forecast from. It is never filtered further."""
        return estimate

    def sources(self, estimate: Estimate, network: Network) -> Sources:
        plant, state = self.plant, estimate.state
        emf = plant.system.emf(state)
        sources = Sources(emf, network.currents(emf), np.empty_like(emf), np.empty_like(emf))
        _allow_for_errors(
            sources, plant.rest_current, state.angle, plant.system.rest.angle, plant.reactance, estimate.errors
        )
        return sources

    def acceleration(self, estimate: Estimate, network: Network) -> Reals:
        """The part that the network decides, −Pe/M."""
        emf = self.plant.system.emf(estimate.state)
        return -(emf * network.currents(emf).conj()).real * self.mobility(network)

    def mobility(self, network: Network) -> Reals:
        return self.plant.inverse_inertia * (network.island >= 0)

    def predict(self, estimate: Estimate, network: Network, t: float) -> Estimate:
        steps = ceil((t - estimate.t) / LONGEST_STEP - 1e-6)
        for left in range(steps, 0, -1):
            estimate = self._step(estimate, network, (t - estimate.t) / left)
        return estimate if estimate.t == t else replace(estimate, t=t)

    def switch(self, estimate: Estimate, before: Network, after: Network, timing: float) -> Estimate:
        """Pass an event whose instant has the standard deviation `timing`."""
        estimate = replace(estimate, state=rejoined(self.plant.system, before, after, estimate.state))
        if not timing:
            return estimate
        return self.mistime(
            estimate, timing * (self.acceleration(estimate, after) - self.acceleration(estimate, before))
        )

    def _step(self, old: Estimate, network: Network, dt: float) -> Estimate:
        sources = self.sources(old, network)
        moved = self.plant.system.advance(network, old.state, dt)
        motion, current = np.array((moved.angle, moved.speed, moved.speed)), network.currents(sources.effective)
        _add_errors(motion, old.state.speed, sources, current, self.mobility(network), old.errors, dt)
        return Estimate(
            t=old.t + dt,
            state=State(motion[0], motion[1], moved.inner),
            errors=old.errors * (1 - dt / MEMORY),
            turn=old.turn + old.drift * dt,
            drift=old.drift,
            covariance=self._carry_covariance(old, network, sources, motion[2], dt),
            doubt=1 + (old.doubt - 1) * exp(-dt),
        )

    def readings(self, sample: Sample, turn: float) -> Phasors:
        """The sample in the model's reference. Currents are scaled, so that one noise level serves all."""
        voltages = sample.voltages / self.plant.gains[sample.buses]
        if not len(sample.machines):
            return voltages * rect(1, -turn)
        currents = sample.currents * CURRENT_WEIGHT * self.plant.reactance[sample.machines]
        return np.concatenate((voltages, currents)) * rect(1, -turn)

    def expected(self, network: Network, sample: Sample, emf: Phasors) -> Phasors:
        voltages = network.voltages(emf)[sample.buses]
        if not len(sample.machines):
            return voltages
        currents = network.currents(emf) * CURRENT_WEIGHT * self.plant.reactance
        return np.concatenate((voltages, currents[sample.machines]))

    def rows(self, network: Network, sample: Sample) -> Phasors:
        """How the readings follow the internal voltages: rows of H (eq. 2), then of Y."""
        voltages = network.voltage_map[sample.buses]
        if not len(sample.machines):
            return voltages
        scale = CURRENT_WEIGHT * self.plant.reactance[sample.machines, None]
        return np.concatenate((voltages, network.admittance[sample.machines] * scale))

    def start(self, network: Network, sample: Sample) -> Estimate:
        """The rest state, turned to the PMUs' reference."""
        system = self.plant.system
        expected = self.expected(network, sample, system.emf(system.rest))
        return self.at_rest(sample.t, float(np.angle(np.vdot(expected, self.readings(sample, 0)))), 0)

    def acquire(self, estimate: Estimate, network: Network, sample: Sample) -> Estimate:
        """Move the rotors to where one sample puts them, however far that is, and claim little of their speeds."""
        rows, state = self.rows(network, sample), estimate.state
        inverse = regularised_inverse(rows, 0.03)
        free = self.plant.inverse_inertia > 0
        for _ in range(4):
            emf = self.plant.system.emf(state)
            change = inverse @ (self.readings(sample, estimate.turn) - self.expected(network, sample, emf))
            state = replace(state, angle=state.angle + free * np.angle((emf + change) * emf.conj()))
        return self.loosen(replace(estimate, state=state, doubt=100), angle=0.2, speed=6.0)

    def _moved(self, prior: Estimate, change: Reals, covariance: Reals, excess: float = TOLERATED) -> Estimate:
        """`prior` plus `change`, after a frame whose misfit was `excess` times what noise gives."""
        moved = _add_change(change, prior.state.angle, prior.state.speed, prior.errors, self._largest)
        return Estimate(
            t=prior.t,
            state=State(moved[0], moved[1], prior.state.inner),
            errors=moved[2:],
            turn=prior.turn + float(change[-2]),
            drift=prior.drift + float(change[-1]),
            covariance=covariance,
            doubt=min(max(prior.doubt * min(max(excess / TOLERATED, 0.7), 10), 1), 1e5),
        )
