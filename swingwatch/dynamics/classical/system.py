"""A grid of classical machines."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.closed_form import ClosedForm
from swingwatch.dynamics.classical.drift import follow
from swingwatch.dynamics.classical.linearised import linearise_at
from swingwatch.dynamics.classical.march import march
from swingwatch.dynamics.classical.modal import Chaining, chain
from swingwatch.dynamics.protection import Protection
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import Method, SwingSystem
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Circuit, Network
from swingwatch.grid.powerflow import PowerFlow, solve_power_flow
from swingwatch.numerics.simd import WIDTH


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassicalSystem(SwingSystem):
    chaining: Chaining = field(default_factory=Chaining)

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
            protection=Protection(grid, flow, circuit.wiring) if grid.relays else None,
            magnitude=np.abs(sources.emf),
            power=sources.power,
        )

    def advance(self, network: Network, state: State, seconds: float) -> State:
        return self.solve(network, state, np.array([seconds]), method="rk4").final

    def solve(
        self, network: Network, state: State, times: Reals, *, method: Method = "series", stop_at_loss: bool = False
    ) -> Trajectory:
        times = np.ascontiguousarray(times, dtype=np.float64)
        # A NaN passes no limit, and so would pass for a grid that holds.
        if not math.isfinite(state.angle @ state.speed + self.power @ self.magnitude + (len(times) and times[-1])):
            raise ValueError("the state, the machines' values and the times must be finite")
        swing, n = self.swing(network), len(self.power)
        motion = np.zeros((2, len(times) + 1, len(swing.admittance) * WIDTH))
        motion[0, -1, :n], motion[1, -1, :n] = state.angle, state.speed
        if method in ("series", "rk4"):
            loads = network.loads if len(self.circuit.load_bus) else None
            filled, loss, steps = march(swing, loads, motion, times, method == "series", stop_at_loss)
        elif method == "modal":
            filled, loss, steps = chain(swing, network, motion, times, stop_at_loss, self.chaining)
        else:
            raise InputError(f"the method must be series, modal or rk4, not {method!r}")
        angles = motion[0, :filled, :n]
        return Trajectory(
            times=times[:filled],
            angles=angles,
            speeds=motion[1, :filled, :n],
            final=State(motion[0, -1, :n].copy(), motion[1, -1, :n].copy(), state.inner),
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
        swing = self.swing(network)
        linear = linearise_at(swing, network, state.angle, state.speed)
        follow(swing, network.loads, linear, 0.001, state.angle, state.speed, 0.0)
        ClosedForm.of(self, network, state)
