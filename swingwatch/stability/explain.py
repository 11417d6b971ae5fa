"""What the closed form says of one state and a time-domain run does not: its modes, and what moves them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.classical.closed_form import NIL_RATE
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.grid.network import Network
from swingwatch.stability import bounds, sensitivity
from swingwatch.stability.criteria import Criteria
from swingwatch.stability.electromechanical import linearise
from swingwatch.stability.spectrum import Spectrum, remove_rigid_turns

SAME_MODE = 0.05
"""Of |λ|: how near an eigenvalue of T must lie to one of the swing equations to be that mode."""
RIGID = 1e-3
"""1/s. Rounding splits the double zero of an undamped island by up to about this."""
LEAST_SHARE = 0.05
MOST_NAMED = 5


@dataclass(frozen=True, slots=True)
class Eigenmode:
    growth: float
    """Re λ, in 1/s."""
    frequency_hz: float
    damping_ratio: float
    amplitude: float
    """Its coefficient, as radians at the machine that it moves most."""
    participation: dict[str, float]
    """The machines that take most part, with their shares of the participation factors."""
    condition: float
    """s(λ) of eq. 25."""
    relaxation: bool = False
    """The swing equations have no such mode: it comes from relaxing |w| = E."""


@dataclass(frozen=True, slots=True)
class Split:
    """T = T_sys − T_op of eq. 35: the network's part, and that of Q, Pm and the speeds. Norms are the real T's."""

    system_norm: float
    operating_norm: float
    system_lambda_max: float
    shift: float
    """Bauer–Fike: how far T_op can have moved any eigenvalue from one of T_sys, in 1/s."""


class Explainer:
    """Each part is computed when it is asked for, so the monitor pays only for the short form."""

    def __init__(self, system: System, network: Network, state: State, spectrum: Spectrum, criteria: Criteria) -> None:
        self._system, self._network, self._state = system.classical(network, state)
        self._spectrum, self._form, self._criteria = spectrum, spectrum.form, criteria
        self._true = linearise(self._system, self._network, self._state, self._form)
        self._names = system.names

    @cached_property
    def order(self) -> Indices:
        """The modes of T as they are listed: the critical one, those that grow by amplitude, then the others."""
        growth = self._spectrum.eigenvalues.real
        return np.lexsort((-self._amplitudes.round(9), growth <= NIL_RATE, growth < growth.max(initial=-np.inf)))

    @cached_property
    def _amplitudes(self) -> Reals:
        return np.asarray(np.abs(self._spectrum.amplitudes[: len(self._names)]).max(axis=0))

    def modes(self, most: int | None = None) -> tuple[Eigenmode, ...]:
        chosen = self.order[:most]
        eigenvalues, right = self._spectrum.eigenvalues[chosen], self._spectrum.vectors[:, chosen]
        if not len(chosen):
            return ()
        distance = np.abs(eigenvalues[:, None] - self._true.eigenvalues)
        twins = self._true.eigenvalues[distance.argmin(axis=1)]
        foreign = distance.min(axis=1) > SAME_MODE * np.abs(eigenvalues) + RIGID
        foreign |= (eigenvalues.real > RIGID) & (twins.real <= eigenvalues.real / 2)
        left = _left_vectors(self._spectrum.vectors, chosen)
        return self._describe(eigenvalues, right, left, self._amplitudes[chosen], foreign.tolist())

    def swing_modes(self, most: int | None = None) -> tuple[Eigenmode, ...]:
        """Those that oscillate or grow, one of each conjugate pair: first any that grow, then by amplitude."""
        true, form = self._true, self._form
        oscillating = true.eigenvalues.imag > RIGID
        kept = np.flatnonzero(oscillating | ((true.eigenvalues.real > RIGID) & (true.eigenvalues.imag >= -RIGID)))
        if not len(kept):
            return ()
        eigenvalues, right, left = true.eigenvalues[kept], true.vectors[:, kept], _left_vectors(true.vectors, kept)
        shapes = np.zeros((len(self._state.angle), len(kept)), dtype=np.complex128)
        shapes[form.rotors] = right[form.positions] * (left @ true.rate) / eigenvalues * (1 + oscillating[kept])
        remove_rigid_turns(shapes, self._network, self._system.inertia)
        # A machine with nothing to pull it back has its linearised equilibrium any number of turns away.
        amplitudes = np.minimum(np.abs(shapes[: len(self._names)]).max(axis=0), np.pi)
        k = np.lexsort((np.abs(eigenvalues), -amplitudes.round(6), eigenvalues.real <= RIGID))[:most]
        return self._describe(eigenvalues[k], right[:, k], left[k], amplitudes[k], [False] * len(k))

    def margin(self) -> float | None:
        """The critical mode's time constant less T_op, in seconds; None when no mode grows."""
        growth = self._spectrum.lambda_max
        return 1 / growth - self._criteria.t_op if growth > 0 else None

    def sensitivities(self, most: int | None = None) -> tuple[sensitivity.Sensitivity, ...]:
        """Of the critical eigenvalue, the one with the largest real part."""
        if not len(self.order):
            return ()
        vectors = self._spectrum.vectors
        left, right = _left_vectors(vectors, self.order[:1])[0], vectors[:, self.order[0]]
        found = sensitivity.derivatives(self._system, self._network, self._state, self._form, left, right)
        return sensitivity.ranked(self._system, found, most)

    def bounds(self) -> bounds.Bounds:
        """The discs follow the order of `modes`."""
        form, spectrum = self._form, self._spectrum
        rows = np.arange(form.inertial, len(form.matrix))
        modes = spectrum.eigenvalues[self.order], spectrum.vectors[:, self.order]
        return bounds.bounds(form.matrix, *modes, rows, form.positions, self._criteria.o2_limit)

    def split(self) -> Split:
        form, swing = self._form, self._system.swing(self._network)
        rotors, emf = form.rotors, self._system.emf(self._state)
        inertial = np.arange(len(rotors)) < form.inertial
        reactive = (emf * self._network.currents(emf).conj()).imag
        # The paper counts the source's own admittance with the operating point: b_ii·E² in O, g_ii·E² with Pm.
        own = 1j * swing.magnitude**2 * self._network.source_admittance
        power = (own - reactive - 1j * (swing.power - swing.damping * form.frame))[rotors]
        diagonal = power / np.where(inertial, swing.inertia[rotors], swing.damping[rotors])
        diagonal += inertial * (self._state.speed - form.frame)[rotors] ** 2
        system = form.matrix.copy()
        system[form.inertial + np.arange(len(rotors)), form.positions] += diagonal
        eigenvalues, vectors = np.linalg.eig(system)
        return Split(
            system_norm=float(np.sqrt(2) * np.linalg.norm(system)),
            operating_norm=float(np.sqrt(2) * np.linalg.norm(diagonal)),
            system_lambda_max=float(eigenvalues.real.max()),
            shift=bounds.bauer_fike(vectors.astype(complex), float(np.abs(diagonal).max())),
        )

    def _describe(
        self, eigenvalues: Phasors, right: Phasors, left: Phasors, amplitudes: Reals, relaxation: list[bool]
    ) -> tuple[Eigenmode, ...]:
        form, conditions = self._form, bounds.conditions(right, left)
        shares = np.zeros((len(self._state.angle), len(eigenvalues)))
        np.add.at(shares, np.concatenate([form.rotors[: form.inertial], form.rotors]), np.abs(right * left.T))
        shares = (shares / shares.sum(axis=0))[: len(self._names)]
        modes = []
        for k, eigenvalue in enumerate(eigenvalues):
            leading = np.argsort(-shares[:, k])[:MOST_NAMED]
            named = [i for i in leading if shares[i, k] >= LEAST_SHARE] or leading[:1]
            modes.append(
                Eigenmode(
                    growth=float(eigenvalue.real),
                    frequency_hz=float(abs(eigenvalue.imag) / (2 * np.pi)),
                    damping_ratio=float(-eigenvalue.real / abs(eigenvalue)) if abs(eigenvalue) > RIGID else 0.0,
                    amplitude=float(amplitudes[k]),
                    participation={self._names[i]: float(shares[i, k]) for i in named},
                    condition=float(conditions[k]),
                    relaxation=relaxation[k],
                )
            )
        return tuple(modes)


def _left_vectors(right: Phasors, chosen: Indices) -> Phasors:
    """Those rows of V⁻¹."""
    wanted = np.eye(len(right))[:, chosen]
    try:
        return np.linalg.solve(right.T, wanted).T.astype(np.complex128)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(right.T, wanted)[0].T.astype(np.complex128)
