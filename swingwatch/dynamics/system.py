"""What every model of a grid's machines offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.dynamics.protection import Protection
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import Swing, no_admittance
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.grid.admittance import INTACT
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Circuit, Network
from swingwatch.grid.powerflow import PowerFlow
from swingwatch.grid.topology import Topology

Method: TypeAlias = Literal["series", "modal", "rk4"]


@dataclass(frozen=True, eq=False, kw_only=True)
class System(ABC):
    """A grid at an operating point, ready to move. A `dataclasses.replace` of it is cheap and shares its networks."""

    grid: Grid
    flow: PowerFlow
    circuit: Circuit
    inertia: Reals
    """M = 2H/ωs by rotor; 0 for infinite buses and Category II loads."""
    damping: Reals
    """D = d/ωs by rotor."""
    rest: State
    protection: Protection | None = None

    @property
    def protected(self) -> bool:
        """Whether it has relays or schemes. `solve` and `advance` leave them out; `dynamics.run` does not."""
        return self.protection is not None

    @property
    def names(self) -> tuple[str, ...]:
        """The machines, as BUS:ID. They are the first rotors."""
        return tuple(self.circuit.machine_positions)

    def network(self, topology: Topology = INTACT) -> Network:
        return self.circuit.network(topology)

    def spread(self, network: Network, angles: Reals) -> Reals:
        """The widest angle between two machines of one island, for [n] or for each row of [k, n]."""
        machines = len(self.grid.machines)
        widest = np.zeros(angles.shape[:-1])
        for label in range(network.islands):
            own = angles[..., :machines][..., network.island[:machines] == label]
            widest = np.maximum(widest, own.max(axis=-1) - own.min(axis=-1))
        return widest

    def inner_of(self, rotors: Flags) -> Flags:
        """Which entries of `State.inner` belong to these rotors."""
        return np.zeros(len(self.rest.inner), dtype=bool)

    def stabilised_fluxes(self) -> tuple[Indices, Indices]:
        """The entries of `State.inner` that hold the field's flux of a machine with a stabiliser, and their rotors."""
        return np.zeros(0, np.int64), np.zeros(0, np.int64)

    def stalled(self, network: Network, state: State) -> tuple[int, ...]:
        """The numbers of the buses whose induction motors have lost more than half their speed."""
        return ()

    def coarsened(self) -> Self:
        """Solved to some tenths of a degree, where that saves much time."""
        return self

    def injections(self, network: Network, state: State) -> Phasors | None:
        """The currents of the inverter plants and then of the motors, as `Network.voltages` takes them, or None."""
        return None

    def driving(self, network: Network, state: State) -> tuple[Phasors, Phasors, Phasors | None]:
        """The internal voltages, the rotors' currents, and the `injections`."""
        emf = self.emf(state)
        return emf, network.currents(emf), None

    def voltages(self, network: Network, state: State) -> Phasors:
        """At every bus."""
        return network.voltages(self.emf(state), self.injections(network, state))

    @abstractmethod
    def with_shaft_power(self, extra: Reals) -> Self:
        """With this much more mechanical power on each rotor, in pu."""

    @abstractmethod
    def emf(self, state: State) -> Phasors:
        """The internal voltages that drive the network."""

    @abstractmethod
    def advance(self, network: Network, state: State, seconds: float) -> State:
        """The state `seconds` later, by fixed steps."""

    @abstractmethod
    def solve(
        self, network: Network, state: State, times: Reals, *, method: Method = "series", stop_at_loss: bool = False
    ) -> Trajectory:
        """The motion at `times`, which ascend and count from `state`."""

    @abstractmethod
    def classical(self, network: Network, state: State) -> "tuple[SwingSystem, Network, State]":
        """The classical equivalent of the present state."""

    @abstractmethod
    def warm_up(self) -> None:
        """Load the compiled code, so that no later call waits for it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SwingSystem(System):
    """One whose motion is the swing equation alone, with E and Pm constant: what any system's equivalent is."""

    magnitude: Reals
    """E by rotor."""
    power: Reals
    """Pm by rotor."""

    def swing(self, network: Network, *, reduced: bool = True) -> Swing:
        """The equations' coefficients on this network, where a scaled load's rotor is scaled with it.

        Unless it is `reduced`, Y is left out.
        """
        return Swing(
            network.split_admittance if reduced else no_admittance(len(self.power)),
            np.ascontiguousarray(self.magnitude),
            self.power * network.scale,
            self.inertia * network.scale,
            self.damping * network.scale + network.load_damping,
            network.role,
            network.island,
            network.islands,
            len(self.grid.machines),
        )

    def with_shaft_power(self, extra: Reals) -> Self:
        return replace(self, power=self.power + extra)

    def emf(self, state: State) -> Phasors:
        emf: Phasors = self.magnitude * np.exp(1j * state.angle)
        return emf
