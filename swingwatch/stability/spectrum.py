"""The modes of T, and how much of the present state lies in those that grow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.classical.closed_form import NIL_RATE, ClosedForm, ModalSolution, order_to_decompose
from swingwatch.dynamics.classical.sparse_form import SparseForm
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.grid.network import Network
from swingwatch.grid.sources import FIXED, MACHINE
from swingwatch.stability.criteria import SMALL_AMPLITUDE
from swingwatch.stability.leading import leading_modes

LARGE, HUGE = 250, 1000
"""Orders of the matrix to decompose, at which that takes about a tenth of a second, and several seconds."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    find_form: Callable[[], ClosedForm]
    eigenvalues: Phasors
    vectors: Phasors
    """The right eigenvectors, as columns."""
    coefficients: Phasors
    amplitudes: Phasors
    """[rotor, mode]: each mode's part of w over w, less its island's inertia-weighted mean. In radians."""
    lambda_max: float
    """The largest real part, in 1/s."""
    t_norm: float
    """‖T‖F of the paper's real matrix."""
    growing_amplitude: float
    """Over the modes that grow, the sum of the largest amplitude among the machines."""

    @cached_property
    def form(self) -> ClosedForm:
        """T, b and z(0), and which rotor each row belongs to."""
        return self.find_form()

    @property
    def matrix(self) -> Phasors:
        return self.form.matrix

    @property
    def complete(self) -> bool:
        """Whether these are all the modes, and not only the leading ones."""
        return len(self.eigenvalues) == len(self.vectors)


def spectrum(
    system: System, network: Network, state: State, *, complete: bool = False, threshold: float = SMALL_AMPLITUDE
) -> Spectrum:
    """Of the classical equivalent of the state.

    Unless it is to be `complete`, a large grid gets only its leading modes. They give estimates, and may miss half of
    the growing amplitude. So where that could put it on the wrong side of `threshold`, all are found after all.
    """
    classical, network, state = system.classical(network, state)
    whole = cache(partial(ClosedForm.of, classical, network, state))
    if not complete and (order := order_to_decompose(classical.swing(network, reduced=False))) > LARGE:
        form = SparseForm(classical, network, state)
        estimate = _measured(form, whole, leading_modes(form, classical.inertia), classical, network)
        if order > HUGE or not threshold / 2.5 < estimate.growing_amplitude < 1.25 * threshold:
            return estimate
    return _measured(whole(), whole, whole().modes(), classical, network)


def _measured(
    form: ClosedForm | SparseForm,
    whole: Callable[[], ClosedForm],
    modes: ModalSolution,
    system: System,
    network: Network,
) -> Spectrum:
    amplitudes = np.zeros((len(network.role), len(modes.eigenvalues)), dtype=np.complex128)
    amplitudes[form.rotors] = modes.vectors[form.positions] * modes.coefficients / form.start[form.positions, None]
    remove_rigid_turns(amplitudes, network, system.inertia)
    growth = np.where(np.abs(modes.eigenvalues.real) > NIL_RATE, modes.eigenvalues.real, 0)
    largest = np.abs(amplitudes[: len(system.grid.machines)]).max(axis=0)
    return Spectrum(
        find_form=whole,
        eigenvalues=modes.eigenvalues,
        vectors=modes.vectors,
        coefficients=modes.coefficients,
        amplitudes=amplitudes,
        lambda_max=float(growth.max()) if len(growth) else 0.0,
        t_norm=float(np.sqrt(2) * form.norm),
        growing_amplitude=float(largest[growth > 0].sum()),
    )


def remove_rigid_turns(amplitudes: Phasors, network: Network, inertia: Reals) -> None:
    for label in range(network.islands):
        own = network.island == label
        if not (network.role[own] == FIXED).any():
            weights = inertia * (own & (network.role == MACHINE))
            amplitudes[own] -= weights @ amplitudes / weights.sum()
