"""A system linearised at rest, with all its fluxes and controls: as a whole, and rotor by rotor from its terminals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import SwingSystem, System
from swingwatch.grid.sources import FIXED, FREQUENCY_LOAD

if TYPE_CHECKING:
    from swingwatch.dynamics.detailed.system import DetailedSystem

NUDGE = 1e-5
STEP = 1e-4
"""Seconds. Short enough for one step of the integrator to be exact, and long beside its rounding."""


def transition_matrix(system: System) -> Reals:
    """Φ = exp(A·STEP) of y = [angles, speeds, inner states], by differences of the integrator's own step."""
    network, n = system.network(), len(system.inertia)
    rest = np.concatenate([system.rest.angle, system.rest.speed, system.rest.inner])
    advance = system.advance if isinstance(system, SwingSystem) else cast("DetailedSystem", system).advance_exactly

    def stepped(place: int, nudge: float) -> Reals:
        y = rest.copy()
        y[place] += nudge
        state = advance(network, State(y[:n], y[n : 2 * n], y[2 * n :]), STEP)
        return np.concatenate([state.angle, state.speed, state.inner])

    unmoved = stepped(0, 0)
    return np.array([(stepped(place, NUDGE) - unmoved) / NUDGE for place in range(len(rest))]).T


@dataclass(frozen=True, eq=False)
class Terminals:
    """Each rotor alone: [ẋ; ΔP; ΔQ] = jacobian·[x; Δθ; Δln|V|], for the power that it sends into its bus.

    A controller that listens to another bus hears its own, and a turbine's second shaft stands still.
    """

    jacobian: Reals
    """[rotor, m + 2, m + 2]. A rotor with fewer than m states has rows of zeros."""

    def response(self, hertz: float) -> Phasors:
        """[rotor, 2, 2]: ΔP and ΔQ for Δθ and Δln|V| at this frequency."""
        j, m = self.jacobian, self.jacobian.shape[1] - 2
        states = np.linalg.solve(2j * np.pi * hertz * np.eye(m) - j[:, :m, :m], j[:, :m, m:])
        return np.asarray(j[:, m:, :m] @ states + j[:, m:, m:])


def terminals(system: System) -> Terminals:
    """Rotors whose terminal voltages are given do not feel one another, so all are nudged at once."""
    sources, n = system.circuit.sources, len(system.inertia)
    places = [[k, n + k] for k in range(n)]
    if not isinstance(system, SwingSystem):
        for at in cast("DetailedSystem", system).plant.placed:
            places[at.rotor] += at.states
    rest = np.concatenate([system.rest.angle, system.rest.speed, system.rest.inner, [0]])
    m, spare = max(map(len, places)), len(rest) - 1
    own = np.array([row + [spare] * (m - len(row)) for row in places])
    rates, voltages = _rates(system), system.flow.voltages[sources.bus]

    def outputs(column: int, nudge: float) -> Reals:
        y, v = rest.copy(), voltages
        if column < m:
            y[own[:, column]] += nudge
        else:
            v = voltages * np.exp(nudge * (1j if column == m else 1))
        dy, power = rates(y[:-1], v)
        return np.column_stack([np.append(dy, 0)[own], power.real, power.imag])

    return Terminals(np.stack([(outputs(k, NUDGE) - outputs(k, -NUDGE)) / (2 * NUDGE) for k in range(m + 2)], axis=2))


def _rates(system: System) -> Callable[[Reals, Phasors], tuple[Reals, Phasors]]:
    """ẏ and each rotor's power, from y and the voltages at the rotors' buses."""
    sources, n = system.circuit.sources, len(system.inertia)
    follows = sources.role == FREQUENCY_LOAD
    per_inertia = np.divide(1, system.inertia, out=np.zeros(n), where=(sources.role != FIXED) & ~follows)

    def rates(y: Reals, voltages: Phasors) -> tuple[Reals, Phasors]:
        speed, dy = y[n : 2 * n], np.zeros(len(y))
        emf = system.emf(State(y[:n], speed, y[2 * n :]))
        current = (emf - voltages) * sources.admittance
        airgap, shaft, in_torque = (emf * current.conj()).real, sources.power, np.zeros(n)
        if not isinstance(system, SwingSystem):
            turbine, in_torque = _run_models(cast("DetailedSystem", system), y, dy, voltages, current)
            shaft = shaft + turbine
        dy[:n] = np.divide(shaft - airgap, system.damping, out=speed * (per_inertia > 0), where=follows)
        dy[n : 2 * n] = ((shaft - system.damping * speed) / (1 + in_torque) - airgap) * per_inertia
        return dy, voltages * current.conj()

    return rates


def _run_models(
    system: "DetailedSystem", y: Reals, dy: Reals, voltages: Phasors, currents: Phasors
) -> tuple[Reals, Reals]:
    """Fills the inner states' part of `dy`. Gives the change of each shaft's power, and the speed that divides it."""
    from swingwatch.dynamics.detailed.equations import rotor_emfs, run_calls

    plant, n = system.plant, len(voltages)
    role = np.concatenate([system.circuit.sources.role, np.full(len(system.circuit.injection_bus), FIXED)])
    signals, turn = rotor_emfs(plant.program, role, y), 1j * np.exp(-1j * y[:n])
    s = signals[:n]
    s["terminal"] = s["first_bus"] = s["second_bus"] = voltages * turn
    s["current"], s["voltage"] = currents * turn / plant.rating, np.abs(voltages)
    s["electrical"], s["speed"] = (s["emf"] * s["current"].conj()).real, y[n : 2 * n] / s["synchronous"]
    run_calls(plant.program, plant.program.emf_calls, len(plant.program.calls), role, y, dy, signals)
    return plant.rating * (s["mechanical"] - plant.signals["mechanical"]), plant.in_torque * s["speed"]
