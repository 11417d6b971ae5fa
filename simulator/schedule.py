"""A scenario's routine, acting on the true grid: ramps, starts and taps, with the generation following the load."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.system import ClassicalSystem
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import SwingSystem, System
from swingwatch.grid.admittance import Wiring
from swingwatch.grid.events import RestoreMachine
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.network import Circuit, Network
from swingwatch.grid.routine import DispatchRamp, LoadRamp, TapStep, UnitStart
from swingwatch.grid.scenario import Scenario, driven_machine, tapped_branch
from swingwatch.grid.sources import MACHINE
from swingwatch.grid.topology import Topology

REGULATION = 2.0
"""Seconds in which frequency control takes out what the schedule misses, such as a change of the losses."""
WIDEST_ERROR = 0.03 * math.tau
"""rad/s. The control answers no larger error, so that it does not hide the loss of a unit."""


def before_starts(grid: Grid, scenario: Scenario) -> Grid:
    """With no output from the machines that will start, and the others making up for it."""
    idle = {driven_machine(grid, start).name for start in scenario.routine if isinstance(start, UnitStart)}
    running = [machine for machine in grid.machines if machine.name not in idle]
    missing = sum(machine.p_mw for machine in grid.machines if machine.name in idle)
    growth = missing / (sum(abs(machine.p_mw) for machine in running) or 1)
    machines = tuple(
        m.model_copy(update={"p_mw": 0.0, "q_mvar": 0.0} if m.name in idle else {"p_mw": m.p_mw + growth * abs(m.p_mw)})
        for m in grid.machines
    )
    held = {machine.bus for machine in running}
    buses = tuple(bus if bus.bus in held else bus.model_copy(update={"kind": "pq"}) for bus in grid.buses)
    return grid.model_copy(update={"machines": machines, "buses": buses})


class Schedule:
    """`system` is that of the grid `before_starts`. It only moves forwards."""

    def __init__(self, scenario: Scenario, system: System) -> None:
        grid, routine = scenario.grid, scenario.routine
        self._system, self._branches = system, list(system.grid.branches)
        self._ramps = [ramp for ramp in routine if isinstance(ramp, LoadRamp)]
        self._taps = deque(sorted((tap for tap in routine if isinstance(tap, TapStep)), key=lambda tap: tap.t))
        self._loads = [bus.bus for bus in system.grid.buses if bus.load_mw or bus.load_mvar]
        self._moves: list[tuple[DispatchRamp | UnitStart, int, float]] = []
        self.starts: list[RestoreMachine] = []
        for move in routine:
            if isinstance(move, DispatchRamp | UnitStart):
                machine = driven_machine(grid, move)
                mw = move.mw if isinstance(move, DispatchRamp) else machine.p_mw
                self._moves.append((move, system.names.index(machine.name), mw / BASE_MVA))
                if isinstance(move, UnitStart):
                    self.starts.append(RestoreMachine(t=move.t, bus=machine.bus, id=machine.id))
        self.at_first = Topology(tripped=tuple(sorted({f"{start.bus}:{start.id}" for start in self.starts})))
        self._loaded_emf = ClassicalSystem.of(grid).magnitude if self.starts else np.zeros(0)
        self.circuit: Circuit = system.circuit
        """With the taps as they now are."""
        self.moves_power = bool(self._ramps or self._moves or self._taps)
        self._t, self._factors, self._followed = 0.0, dict[int, float](), 0.0
        self._gradual = [change for change in routine if isinstance(change, LoadRamp | UnitStart)]
        self._integral: Reals = np.zeros(len(system.inertia))

    def move(self, t: float, state: State, network_now: Callable[[], Network]) -> bool:
        """Whether the loads, the taps or a starting machine's voltage have changed. The turbines follow that."""
        tapping = bool(self._taps and self._taps[0].t <= t)
        if not (tapping or any(change.progress(t) != change.progress(self._t) for change in self._gradual)):
            self._t = t
            return False
        before, self._t, self._factors = self._generated(network_now(), state), t, {}
        for ramp in self._ramps:
            for bus in self._loads if ramp.bus is None else [ramp.bus]:
                self._factors[bus] = self._factors.get(bus, 1) * (1 + (ramp.factor - 1) * ramp.progress(t))
        while self._taps and self._taps[0].t <= t:
            tap, grid = self._taps.popleft(), self._system.grid
            place = self.circuit.wiring.positions[tapped_branch(grid, tap).name]
            branch = self._branches[place]
            self._branches[place] = branch.model_copy(update={"tap": branch.tap * (1 + tap.step)})
            self.circuit = self.circuit.rewired(Wiring.of(grid.model_copy(update={"branches": tuple(self._branches)})))
        self._followed += self._generated(network_now(), state) - before
        return True

    def _generated(self, network: Network, state: State) -> float:
        emf, currents, _ = self.system().driving(network, state)
        return float((emf * currents.conj()).real[: len(self._system.names)].sum())

    def applied_to(self, topology: Topology) -> Topology:
        """With each load as the events have left it, times its ramps."""
        if not self._factors:
            return topology
        factors = dict(topology.load_factors)
        for bus, factor in self._factors.items():
            factors[bus] = factors.get(bus, 1) * factor
        return topology.model_copy(update={"load_factors": tuple(sorted(factors.items()))})

    def system(self) -> System:
        """A classical machine has no exciter, so the voltage behind one that starts is raised here with its load."""
        if not (self.starts and isinstance(self._system, SwingSystem)):
            return self._system
        magnitude = self._system.magnitude.copy()
        for move, rotor, _ in self._moves:
            if isinstance(move, UnitStart):
                magnitude[rotor] += move.progress(self._t) * (self._loaded_emf[rotor] - magnitude[rotor])
        return replace(self._system, magnitude=magnitude)

    def dispatched(self, network: Network, state: State, seconds: float) -> System:
        """The system for the next `seconds`, with the power that its turbines are now ordered to give."""
        system = self.system()
        extra, running = np.zeros(len(system.inertia)), network.role == MACHINE
        for move, rotor, power in self._moves:
            extra[rotor] += power * move.progress(self._t)
        wanted = self._followed - extra.sum()
        # The machines with no ramp of their own make up the balance, in proportion to their output.
        weights = abs(system.circuit.sources.power) * running
        weights[[rotor for _, rotor, _ in self._moves]] = 0
        extra += wanted * weights / (weights.sum() or 1)
        error = np.zeros(len(extra))
        for label in range(network.islands):
            if (own := running & (network.island == label)).any():
                error[own] = np.average(state.speed[own], weights=system.inertia[own])
        error = np.clip(error, -WIDEST_ERROR, WIDEST_ERROR)
        self._integral += error * seconds
        return system.with_shaft_power(
            extra - system.inertia * (error + self._integral / (4 * REGULATION)) / REGULATION
        )
