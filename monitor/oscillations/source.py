"""Where an oscillation comes from: by the model where that explains it, and else by the flow of dissipating energy."""

import logging
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from monitor.feed.sample import Sample
from monitor.oscillations.finding import OscillationSource, Shape
from monitor.oscillations.model_residuals import ModelResiduals, Testimony
from swingwatch.arrays import Indices, Reals
from swingwatch.dynamics.build import build_system
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid

log = logging.getLogger(__name__)

EXPLAINS = 0.05
"""The least score at which the model is believed."""
NOTICEABLE = 0.005
"""Of the largest |ΔP|·|Δθ|. Less energy than this out of a bus is only the PMUs' errors."""
CONVINCES = 0.25
"""The least score that singles a bus out by itself. A lack of damping all over the grid gives less."""
LEADS = 1.5
"""Times the energy out of any other bus, that a bus must give out for the energy to point to it."""
DOMINATES, AMPLE = 2.0, 0.1
"""It singles the bus out with the first of these leads, and this share of |ΔP|·|Δθ|. A natural mode moves less."""
TIE = 0.95
"""Of the best score. The PMUs cannot tell apart the buses that reach it."""


@dataclass(frozen=True, eq=False)
class Clues:
    scores: Reals
    """By bus, at most 1. All are zero if nothing points to one bus."""
    energy: Reals
    """By branch, from its first bus to its second; NaN where it is not known."""
    megawatts: float | None
    modelled: bool
    suspect: int | None
    """The bus that explains the swing in the model, or that both the model and the energy point to."""
    convincing: bool
    """The evidence singles out one bus, with no need to be seen again."""


def dissipating_energy(shape: Shape, end_buses: Indices) -> Reals:
    """Im(ΔP·Δθ* + ΔQ·Δln|V|*) into each end, NaN where it is not measured. It flows out of a source."""
    own = np.isin(end_buses[shape.ends], shape.buses)
    at, energy = np.searchsorted(shape.buses, end_buses[shape.ends[own]]), np.full(len(end_buses), np.nan)
    energy[shape.ends[own]] = (
        shape.active[own] * shape.angle[at].conj() + shape.reactive[own] * shape.voltage[at].conj()
    ).imag
    return energy


class Locator:
    def __init__(self, grid: Grid, end_buses: Indices) -> None:
        self._filed, self.end_buses = grid, end_buses
        self._models: list[tuple[Grid, ModelResiduals | None]] = []
        self._chosen: ModelResiduals | None = None
        self._branches = np.bincount(end_buses, minlength=len(grid.buses))

    def search(self, shape: Shape, hertz: float, now: Sample, believed: Grid) -> Clues:
        """`believed` is the grid as the monitor has it. Since that may be wrong, the grid as filed is tried too."""
        measured, testimony = dissipating_energy(shape, self.end_buses), self._testimony(shape, hertz, now, believed)
        energy = _along(testimony.energy if testimony and not len(shape.ends) else measured)
        megawatts = shape.megawatts or (testimony.megawatts if testimony else None)
        scores, dominant = self._emitters(shape, _along(measured))
        if testimony is None:
            return Clues(scores, energy, megawatts, False, None, dominant)
        best, score = int(testimony.scores.argmax()), float(testimony.scores.max())
        if score >= EXPLAINS:
            return Clues(testimony.scores / score, energy, megawatts, True, best, dominant or score >= CONVINCES)
        agreed = bool(scores[best] == 1)
        return Clues(scores, energy, megawatts, True, best if agreed else None, agreed and dominant)

    def _emitters(self, shape: Shape, energy: Reals) -> tuple[Reals, bool]:
        """Each bus's energy as a share of the largest, if that leads the rest; and whether it singles that bus out."""
        known, out = np.nan_to_num(energy), np.zeros(len(self._branches))
        np.add.at(out, self.end_buses, np.column_stack([known, -known]).ravel())
        scale = np.abs(shape.active).max(initial=0) * np.abs(shape.angle).max(initial=0)
        second, first = np.sort(np.append(out, 0))[-2:]
        if first <= max(NOTICEABLE * scale, LEADS * second):
            return 0 * out, False
        return np.maximum(out, 0) / first, bool(first > max(AMPLE * scale, DOMINATES * second))

    def name(self, scores: Reals, shape: Shape) -> OscillationSource | None:
        if not scores.any():
            return None
        best, tied = int(scores.argmax()), np.flatnonzero(scores >= TIE * scores.max())
        if self._chosen is None:
            watchers = self.end_buses[shape.ends[self.end_buses[shape.ends ^ 1] == best]]
            beyond = best not in shape.buses
            return OscillationSource(best, beyond, seen_from=int(watchers[0]) if beyond and len(watchers) else None)
        # A current shows what lies at its far end, if nothing lies further.
        far = self.end_buses[shape.ends ^ 1]
        leaves = far[np.bincount(far, minlength=len(scores))[far] == self._branches[far]]
        seen, unseen = np.isin(tied, np.r_[shape.buses, leaves]), np.setdiff1d(tied, np.r_[shape.buses, leaves])
        if seen.all():
            return OscillationSource(best, beyond=False)
        suspect = int(unseen[scores[unseen].argmax()])
        nearest = self._chosen.nearest(suspect, tied[seen] if seen.any() else np.union1d(shape.buses, far))
        return OscillationSource(nearest, beyond=True, suspect=None if suspect == nearest else suspect)

    def _testimony(self, shape: Shape, hertz: float, now: Sample, believed: Grid) -> Testimony | None:
        if self._filed.unmodelled or len(shape.buses) + len(shape.ends) < 2:
            return None
        known = {id(grid): model for grid, model in self._models}
        grids = {id(grid): grid for grid in (believed, self._filed)}
        self._models = [(grid, known[key] if key in known else _model(grid)) for key, grid in grids.items()]
        heard = []
        for model in (model for _, model in self._models if model):
            # A model whose equations are singular must not cost the alarm. The energy needs none.
            with suppress(RuntimeError, np.linalg.LinAlgError):
                said = model.testify(shape, hertz, now)
                heard += [(said, model)] * bool(np.isfinite([said.misfit, said.megawatts, *said.scores]).all())
        testimony, self._chosen = min(heard, key=lambda pair: pair[0].misfit) if heard else (None, None)
        return testimony


def _model(grid: Grid) -> ModelResiduals | None:
    try:
        return ModelResiduals(build_system(grid))
    except InputError as error:
        log.debug("no model to find an oscillation's source with: %s", error)
        return None


def _along(into_ends: Reals) -> Reals:
    first, second = into_ends[0::2], -into_ends[1::2]
    return np.where(np.isnan(first), second, np.where(np.isnan(second), first, (first + second) / 2))
