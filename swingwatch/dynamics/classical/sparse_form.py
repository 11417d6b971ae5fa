"""z' = T·z + b as in `closed_form`, for a grid so large that T is better not formed.

T is dense only through Y, which is a sparse network reduced to the rotors. So T − σ can be solved on that network,
with each rotor as one more shunt.
"""

from collections.abc import Callable

import numpy as np

from swingwatch.arrays import Phasors
from swingwatch.dynamics.classical.closed_form import positions_in_z
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import frame_speeds, responses
from swingwatch.dynamics.system import SwingSystem
from swingwatch.grid.network import Network
from swingwatch.grid.sources import FIXED
from swingwatch.numerics.triangles import driven_voltages


class SparseForm:
    """`rotors`, `inertial`, `positions` and `start` are those of the `ClosedForm`, and `linearised` has the equations.

    L = diag(a) + j·diag(E²/M)·Y, among the `rotors`.
    """

    def __init__(self, system: SwingSystem, network: Network, state: State) -> None:
        swing, emf, self._network = system.swing(network, reduced=False), system.emf(state), network
        self.rotors = rotors = np.flatnonzero(swing.role != FIXED)
        by_inertia, by_damping, power, damping, self._gain = responses(swing)[:, rotors]
        self.inertial = n = int(np.count_nonzero(by_inertia))
        self.positions = positions_in_z(len(rotors), n)
        self._shunts, _ = network.present_shunts(emf)
        admittance, frame = network.reduced(network.factorised(self._shunts)), np.zeros(len(emf))
        frame_speeds(swing, state.speed, frame)
        w, currents, turning = emf[rotors], (admittance @ emf)[rotors], (state.speed - frame)[rotors] * (by_inertia > 0)
        pull = 1j * (damping * frame[rotors] - power) - (w * currents.conj()).imag
        self._a, self._decay = turning**2 + pull * (by_inertia + by_damping), (damping * by_inertia)[:n]

        velocity, driven = (1j * turning * w)[:n], -self._a * w - 1j * self._gain * currents
        self.start: Phasors = np.concatenate([w[:n], velocity, w[n:]])
        self.rate: Phasors = np.concatenate([velocity, driven[:n] - self._decay * velocity, driven[n:]])
        """z'(0)."""
        coupled = 1j * self._gain * admittance.diagonal()[rotors]
        self.stiffness: Phasors = self._a + coupled
        """The diagonal of L."""
        admittance[:, swing.role == FIXED] = 0
        rows = np.einsum("ij,ij->i", *2 * [admittance.view(np.float64)])[rotors] * self._gain**2
        squares = (rows - np.abs(coupled) ** 2 + np.abs(self.stiffness) ** 2).sum() + (1 + self._decay**2).sum()
        self.norm = float(np.sqrt(squares))
        """‖T‖F."""

    def shifted_inverse(self, shift: float) -> Callable[[Phasors], Phasors]:
        """What multiplies a vector by (T − σ)⁻¹."""
        network, n, shunts = self._network, self.inertial, self._shunts.copy()
        at, y = network.source_bus[self.rotors], network.source_admittance[self.rotors]
        # With w' eliminated, (a + own)·w + coupled·(w − v) = given, where v is the voltage at the rotor's bus.
        own = shift * np.concatenate([shift + self._decay, np.ones(len(at) - n)])
        coupled = 1j * self._gain * y
        inverse = 1 / (self._a + own + coupled)
        np.subtract.at(shunts, at, y * coupled * inverse)
        triangles = network.factorised(shunts)

        def times(vector: Phasors) -> Phasors:
            given, currents = -vector[n:], np.zeros(len(shunts), np.complex128)
            given[:n] -= (shift + self._decay) * vector[:n]
            np.add.at(currents, at, y * inverse * given)
            w = inverse * (given + coupled * driven_voltages(triangles, currents)[at])
            return np.concatenate([w[:n], vector[:n] + shift * w[:n], w[n:]])

        return times
