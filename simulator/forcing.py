"""A scenario's malfunctions, acting on the true grid. Each is held for a short step at its value in the middle."""

import math
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import SwingSystem, System
from swingwatch.errors import InputError
from swingwatch.grid.malfunctions import Cycling, CyclingExciter, CyclingGovernor, CyclingLoad, StabiliserOff
from swingwatch.grid.model import BASE_MVA
from swingwatch.grid.network import Network
from swingwatch.grid.scenario import Scenario, driven_machine
from swingwatch.grid.topology import Topology

if TYPE_CHECKING:
    from swingwatch.dynamics.detailed.plant import Placed
    from swingwatch.dynamics.detailed.system import DetailedSystem

STEPS_A_CYCLE = 24


class Forcing:
    """Raises `InputError` for a machine that lacks the control which is to go wrong."""

    def __init__(self, scenario: Scenario, system: System) -> None:
        grid = scenario.grid
        self._governors: list[tuple[CyclingGovernor, int]] = []
        self._controls: list[tuple[CyclingExciter | StabiliserOff, Placed]] = []
        self._loads: list[tuple[CyclingLoad, float]] = []
        for number, fault in enumerate(scenario.malfunctions, 1):
            if isinstance(fault, CyclingLoad):
                self._loads.append((fault, abs(grid.buses[grid.bus_positions()[fault.bus]].load_mw)))
                continue
            name = driven_machine(grid, fault).name
            rotor, role = system.names.index(name), "exciter" if fault.kind == "exciter" else "stabiliser"
            placed = () if isinstance(system, SwingSystem) else cast("DetailedSystem", system).plant.placed
            if isinstance(fault, CyclingGovernor):
                self._governors.append((fault, rotor))
            elif at := next((at for at in placed if (at.rotor, at.role) == (rotor, role)), None):
                self._controls.append((fault, at))
            else:
                raise InputError(f"{scenario.name}: malfunctions[{number}]: machine {name} has no {role} in the model")
        fastest = max((fault.frequency_hz for fault in scenario.malfunctions if isinstance(fault, Cycling)), default=0)
        self.longest_step = 1 / (STEPS_A_CYCLE * fastest) if fastest else math.inf
        self.moves_loads = bool(self._loads)

    def applied_to(self, topology: Topology, t: float) -> Topology:
        """With the loads that cycle as they are at `t`."""
        if not self._loads:
            return topology
        factors = dict(topology.load_factors)
        for fault, size in self._loads:
            factors[fault.bus] = max(factors.get(fault.bus, 1) + fault.mw / size * _wave(fault, t), 0)
        return topology.model_copy(update={"load_factors": tuple(sorted(factors.items()))})

    def advance(self, system: System, network: Network, state: State, t: float, seconds: float) -> State:
        """From `t`. A shaft's extra power is given as two impulses, before the step and after it."""
        middle = t + seconds / 2
        if not self._governors:
            return self._with_controls(system, middle).advance(network, state, seconds)
        impulse = np.zeros(len(state.speed))
        for fault, rotor in self._governors:
            if network.island[rotor] >= 0:
                impulse[rotor] += fault.mw / BASE_MVA * _wave(fault, middle) * seconds / 2 / system.inertia[rotor]
        state = self._with_controls(system, middle).advance(
            network, replace(state, speed=state.speed + impulse), seconds
        )
        return replace(state, speed=state.speed + impulse)

    def _with_controls(self, healthy: System, t: float) -> System:
        if not (acting := [(fault, at) for fault, at in self._controls if fault.is_on(t)]):
            return healthy
        from swingwatch.dynamics.detailed.equations import PARAMETERS

        system = cast("DetailedSystem", healthy)
        # What the plant works out when first asked must come from the healthy models, and once.
        program, _, _ = system.plant.program, system.plant.decay, system.plant.tolerance
        plant, calls, parameters = copy(system.plant), program.calls, program.parameters.copy()
        for fault, at in acting:
            if isinstance(fault, CyclingExciter):
                parameters[at.parameters + at.part.model.parameter_names.index("reference")] += fault.pu * _wave(
                    fault, t
                )
            else:
                calls = calls[calls[:, PARAMETERS] != at.parameters]
        plant.program = program._replace(calls=calls, parameters=parameters)
        return replace(system, plant=plant)


def _wave(fault: Cycling, t: float) -> float:
    sine = math.sin(2 * math.pi * fault.frequency_hz * (t - fault.t))
    return fault.is_on(t) * (sine if fault.wave == "sine" else math.copysign(1, sine))
