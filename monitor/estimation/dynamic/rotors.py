"""The rotors at one instant: what the estimate hands on, frozen so that a job on another thread can work from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monitor.estimation.dynamic.centring import Centring, centring
from monitor.estimation.dynamic.estimate import ACCELERATION, REACTANCE, Estimate
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.estimation.model import Model
from swingwatch.arrays import Reals
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology

# The share of a swing that no model is trusted to get right.
LEAST_MARGIN = 0.02
# rad/s
AMBIENT_SLIP = 0.01


@dataclass(frozen=True, eq=False)
class Rotors:
    filter: RotorFilter
    estimate: Estimate
    topology: Topology
    network: Network

    @property
    def t(self) -> float:
        return self.estimate.t

    @property
    def model(self) -> Model:
        return self.filter.model

    @property
    def state(self) -> State:
        return self.estimate.state

    @cached_property
    def system(self) -> System:
        """With the inertias that the swings so far have shown. Pm and E stay as they were at rest: what the filter
        makes of those in a swing is the work of controllers that will soon undo it."""
        system = self.model.system
        return replace(system, inertia=system.inertia / (1 + self.estimate.errors[ACCELERATION]))

    @property
    def centring(self) -> Centring:
        return centring(self.model.system, self.network)

    @cached_property
    def slip(self) -> Reals:
        """Each machine's speed against its island's."""
        return self.centring(self.state.speed)

    def motion(self) -> float:
        """The largest slip, in standard deviations of its own noise and of what wandering loads do."""
        noise = self.filter.slip_noise(self.estimate, self.centring)
        return float((np.abs(self.slip) / np.hypot(noise, AMBIENT_SLIP)).max())

    def margin(self) -> float:
        """The share of the present swing that may be the estimate's or the model's error."""
        inertia = self.system.inertia
        energy = inertia * self.slip**2 + 1e-12
        # A swing at its turning point has no speed to be wrong about, hence the 1 rad/s.
        direction = inertia * self.slip / (energy.sum() + inertia[energy.argmax()])
        noise = self.filter.speed_noise(self.estimate, self.centring.transposed(direction)[None])[0]
        reactance = np.sqrt(energy @ self.estimate.errors[REACTANCE] ** 2 / energy.sum())
        return float(min(LEAST_MARGIN + 3 * noise + reactance / 2, 0.3))

    def scaled(self, share: Reals | float) -> State:
        """The state with its swing away from rest `share` times as large. A column of shares gives a row for each."""
        state, less = self.state, 1 - share
        swing = self.centring(state.angle - self.system.rest.angle)
        return State(state.angle - less * swing, state.speed - less * self.slip, state.inner)

    def degrees(self, angles: Reals, after: Reals | float = 0.0) -> Reals:
        """The machines' angles against the PMUs' reference, `after` seconds from now: one time, or a column of them."""
        turn = self.estimate.turn + self.estimate.drift * after
        degrees: Reals = np.degrees(angles[..., : len(self.model.grid.machines)] + turn)
        return degrees

    def running(self) -> list[bool]:
        return list((self.network.island[: len(self.model.grid.machines)] >= 0).tolist())
