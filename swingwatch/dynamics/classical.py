"""Machines as constant voltages behind their transient reactances."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.closed_form import ClosedForm
from swingwatch.dynamics.march import march
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import Swing
from swingwatch.dynamics.system import Method, System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.dynamics.validity import ValidityRegion
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Circuit, Network
from swingwatch.grid.powerflow import PowerFlow, solve_power_flow


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassicalSystem(System):
    magnitude: Reals
    """E by rotor."""
    power: Reals
    """Pm by rotor."""

    @classmethod
    def of(cls, grid: Grid, flow: PowerFlow | None = None) -> Self:
        flow = flow or solve_power_flow(grid)
        circuit = Circuit(grid, flow)
        sources = circuit.sources
        return cls(
            grid=grid,
            flow=flow,
            circuit=circuit,
            inertia=sources.inertia,
            damping=sources.damping,
            rest=State(sources.angle, np.zeros(len(sources.angle)), np.zeros(0)),
            magnitude=np.abs(sources.emf),
            power=sources.power,
        )

    def swing(self, network: Network) -> Swing:
        """The equations' coefficients on this network, where a scaled load's rotor is scaled with it."""
        return Swing(
            network.split_admittance,
            np.ascontiguousarray(self.magnitude),
            self.power * network.scale,
            self.inertia * network.scale,
            self.damping * network.scale + network.load_damping,
            network.role,
            network.island,
            network.islands,
            len(self.grid.machines),
        )

    def emf(self, state: State) -> Phasors:
        return self.magnitude * np.exp(1j * state.angle)

    def advance(self, network: Network, state: State, seconds: float) -> State:
        return self.solve(network, state, np.array([seconds]), method="rk4").final

    def solve(
        self, network: Network, state: State, times: Reals, *, method: Method = "series", stop_at_loss: bool = False
    ) -> Trajectory:
        times = np.ascontiguousarray(times, dtype=np.float64)
        motion = np.empty((2, len(times) + 1, len(state.angle)))
        motion[0, -1], motion[1, -1] = state.angle, state.speed
        if len(times) and not -np.inf < times[-1] < np.inf:
            raise ValueError(f"cannot solve up to t = {times[-1]}")
        if method in ("series", "rk4"):
            filled, loss, steps = march(
                self.swing(network), network.loads, motion, times, method != "rk4", stop_at_loss
            )
        else:
            raise InputError(f"the method must be series, modal or rk4, not {method!r}")
        angles = motion[0, :filled]
        return Trajectory(
            times=times[:filled],
            angles=angles,
            speeds=motion[1, :filled],
            final=State(motion[0, -1].copy(), motion[1, -1].copy(), state.inner),
            loss_after=loss if loss >= 0 else None,
            segments=steps,
            find_emfs=lambda: self.magnitude * np.exp(1j * angles),
        )

    def classical(self, network: Network, state: State) -> tuple[Self, Network, State]:
        return self, network, state

    def warm_up(self) -> None:
        network = self.network()
        state = self.advance(network, self.rest, 0.001)
        network.voltages(self.emf(state))
        ValidityRegion(self, network, self.rest).measure(0.001, state)
        ClosedForm.of(self, network, state)
