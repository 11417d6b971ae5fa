"""How unsure an estimate is, area by area, and how that grows between frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from monitor.estimation import priors
from monitor.estimation.dynamic.area import Area
from monitor.estimation.dynamic.centring import Centring
from monitor.estimation.dynamic.covariance import (
    add_slip_variance,
    add_speed_variance,
    add_wander,
    causes,
    couplings,
    with_emfs,
)
from monitor.estimation.dynamic.estimate import ACCELERATION, EMF, POWER, Estimate
from monitor.estimation.dynamic.prediction import Predictor
from monitor.estimation.dynamic.sources import DrivingSources
from monitor.estimation.model import Calibration, Model
from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.state import State
from swingwatch.grid.network import Network
from swingwatch.numerics.compiled import kernel

# A swing teaches of inertias and reactances only once x'·(I − I at rest) is this many times the voltages' noise, and
# this many pu. Below that the estimate's own noise and the loads' wander would pass for the swing.
PLAIN, LEAST_PLAIN = 5.0, 0.005
# Seconds after an event for which a swing is taken to be a free one. A forced swing would pass for a wrong inertia.
FREE_SWING = 5.0
# The share of a correction of E that goes into a stabilised machine's own flux. The covariance knows nothing of the
# loop from a corrected speed, through the stabiliser and the field, to the emf and the next correction, which can be
# unstable. A flux that is held to the frames opens it. The rest stays an error, or an exciter's integral would wind up.
INTO_THE_FLUX = 0.9


class Uncertainty(Predictor):
    def __init__(self, model: Model, calibration: Calibration) -> None:
        super().__init__(model, calibration)
        self._free = free = model.inverse_inertia > 0
        self._scale = np.stack((free, free, model.rating * free, np.ones_like(model.rating)))
        self._bounds = np.array((priors.LOWEST, priors.HIGHEST)) * np.ones_like(model.rating)
        self._bounds[:, POWER] *= model.rating
        self._plain = max(PLAIN * float(calibration.noise[model.channels.voltages].min()), LEAST_PLAIN)
        self._plain_push = 3 * self._plain * model.rating * model.inverse_inertia
        self._dampers = priors.DAMPER_DECAY * bool(len(model.system.rest.inner))
        resting = np.r_[1e-3 * free, 1e-3 * free, (priors.MACHINE * self._scale).ravel(), 0.01, 1.0]
        self.areas = [Area(rotors, free, resting) for rotors in model.areas]
        # Variance gained in a second, which grows with the doubt.
        wander = priors.WANDER * self._scale[2:]
        wander[1, model.stabilised] *= priors.STABILISED_WANDER
        self._wander = np.r_[1e-8 * free, np.zeros(3 * len(free)), wander.ravel() ** 2, 0, priors.FREQUENCY_WANDER**2]
        self._wander_in_a_swing = (priors.WANDER_IN_A_SWING * self._scale[2:]) ** 2
        self._area_of, machines = np.empty(len(free), np.int64), model.grid.machines
        for number, rotors in enumerate(model.areas):
            self._area_of[rotors] = number
        masses = np.bincount(self._area_of[: len(machines)], [m.h or 1e9 for m in machines], len(self.areas))
        self._shares = masses / masses.sum()
        """Of each area in the turn and the drift. One that has an infinite bus has them all."""

    def _each(self, estimate: Estimate) -> Iterator[tuple[Area, Reals]]:
        return zip(self.areas, estimate.covariance, strict=True)

    def taught(self, estimate: Estimate, teacher: "Uncertainty", learnt: Estimate) -> Estimate:
        """With what the `teacher` has `learnt` of the inertias and reactances."""
        count = len(self._free)
        data = np.zeros((2 * count, 2 * count))
        for area, covariance in teacher._each(learnt):
            data[np.ix_(*[area.states[area.data] - 2 * count] * 2)] = covariance[area.data, area.data]
        blocks = [covariance.copy() for covariance in estimate.covariance]
        for area, block in zip(self.areas, blocks, strict=True):
            block[area.data, area.data] = data[np.ix_(*[area.states[area.data] - 2 * count] * 2)]
        return replace(
            estimate, errors=np.r_[learnt.errors[:2], estimate.errors[2:]], covariance=tuple(blocks), gain=None
        )

    def unlearnt(self, estimate: Estimate) -> Estimate:
        """With the inertias as their data have them."""
        blocks = [covariance.copy() for covariance in estimate.covariance]
        for area, block in zip(self.areas, blocks, strict=True):
            block[area.inertias] = block[:, area.inertias] = 0
            block[area.inertias, area.inertias] = area.at_rest[area.inertias, area.inertias]
        errors = np.r_[0 * estimate.errors[:1], estimate.errors[1:]]
        return replace(estimate, errors=errors, covariance=tuple(blocks), gain=None)

    def loosen(self, estimate: Estimate, angle: Reals | float, speed: Reals | float) -> Estimate:
        """Admit that each rotor may be this far off."""
        errors = np.array([0, 0, 0.5, 0.25])[:, None] * angle * self._scale
        added = np.r_[angle * self._free, speed * self._free, errors.ravel(), np.min(angle), np.min(speed)] ** 2
        blocks = tuple(covariance + np.diag(added[area.states]) for area, covariance in self._each(estimate))
        return replace(estimate, covariance=blocks, gain=None)

    def mistime(self, estimate: Estimate, kick: Reals) -> Estimate:
        """Admit that an event's instant is unsure, so that the speeds may all be off by `kick`."""
        blocks = [covariance.copy() for covariance in estimate.covariance]
        for area, block in zip(self.areas, blocks, strict=True):
            block[area.speeds, area.speeds] += np.outer(kick[area.rotors], kick[area.rotors])
        return replace(estimate, covariance=tuple(blocks), gain=None)

    def sharpen(self, estimate: Estimate) -> Estimate:
        """The estimate to show and to forecast from, which is never filtered further. It is conditioned on the machine
        data being right, since fitting an inertia that needs no fitting only adds noise, most of all in a fault."""
        if not estimate.errors[:2].any():
            return estimate
        changes = [area.given_the_data(covariance, estimate.errors) for area, covariance in self._each(estimate)]
        return self._moved(estimate, changes)

    def draws(self, estimate: Estimate, random: np.random.Generator, count: int) -> Reals:
        """[3, draw, rotor]: errors of the angles, the speeds and 1/M."""
        drawn, references = np.empty((count, 3 * len(self._free))), np.empty((len(self.areas), count, 2))
        for (area, covariance), reference in zip(self._each(estimate), references, strict=True):
            kept = np.r_[: area.inertias.stop, -2, -1]
            spread = covariance[np.ix_(kept, kept)]
            root = np.linalg.cholesky(spread + np.diag(1e-8 * spread.diagonal() + 1e-18))
            own = random.standard_normal((count, len(kept))) @ root.T
            drawn[:, area.states[kept[:-2]]], reference[:] = own[:, :-2], own[:, -2:]
        errors = drawn.reshape(count, 3, -1).swapaxes(0, 1)
        errors[:2] += (references - np.tensordot(self._shares, references, 1))[self._area_of].T * self._free
        return errors

    def speed_noise(self, estimate: Estimate, rows: Reals) -> Reals:
        """The standard deviation of each row's product with the speeds."""
        variance, total = np.zeros(len(rows)), rows @ self._scale[0]
        for (area, covariance), share in zip(self._each(estimate), self._shares, strict=True):
            add_speed_variance(variance, covariance, rows, area.rotors, self._free, share * total)
        return np.sqrt(np.abs(variance))

    def slip_noise(self, estimate: Estimate, centring: Centring) -> Reals:
        """As `speed_noise` for all the rows of `centring`, in work that grows with the rotors and not their square."""
        variance, island, weights = np.zeros(len(self._free)), centring.island, centring.weights
        left = 1 - weights @ self._scale[0]
        for (area, covariance), share in zip(self._each(estimate), self._shares, strict=True):
            add_slip_variance(variance, covariance, island, weights, area.rotors, share * left)
        return np.sqrt(np.abs(variance))

    def emf_spread(self, estimate: Estimate, network: Network, rows: Phasors) -> Phasors:
        """What the emfs' uncertainty adds to the covariance of readings that follow them by `rows`."""
        weighted = np.empty_like(rows)
        for area, (_, s) in zip(self.areas, self._with_emfs(estimate, self.sources(estimate, network)), strict=True):
            among = s[::2, ::2] + s[1::2, 1::2] + 1j * (s[1::2, ::2] - s[::2, 1::2])
            weighted[:, area.rotors] = rows[:, area.rotors] @ among
        return np.asarray(weighted @ rows.conj().T)

    def _with_emfs(self, estimate: Estimate, sources: DrivingSources) -> list[tuple[Reals, Reals]]:
        cause = causes(sources, self._plain)
        return [with_emfs(covariance, cause, area.rotors) for area, covariance in self._each(estimate)]

    def _carried(
        self, old: Estimate, network: Network, sources: DrivingSources, gained: Reals, dt: float
    ) -> tuple[Reals, ...]:
        """The covariance `dt` later, in which the model's speeds have `gained`."""
        nominal, push = self.mobility(network), gained / dt
        push *= (np.abs(push) > self._plain_push) & (old.t - old.switched < FREE_SWING)
        mobility = nominal * (1 + old.errors[ACCELERATION])
        by_rotor = np.array((self.model.system.damping * mobility + self._dampers, push, mobility))
        rates, cause = self._wander.copy(), causes(sources, self._plain)
        shaken = priors.SHAKEN_WANDER * self.model.inverter_share * old.missed
        add_wander(rates, self._wander_in_a_swing, np.abs(sources.drop) + shaken, nominal)
        rates *= old.doubt
        return tuple(
            area.carried(
                block, couplings(network.admittance, sources, cause, mobility, area.rotors), by_rotor, rates, dt
            )
            for area, block in self._each(old)
        )

    def _moved(self, prior: Estimate, changes: list[Reals]) -> Estimate:
        """By these changes of each area's states. What one has turned beyond the others is its rotors' own motion."""
        if len(changes) == 1:
            change = changes[0]
        else:
            change, references = np.empty(6 * len(self._free) + 2), np.array([own[-2:] for own in changes])
            for area, own in zip(self.areas, changes, strict=True):
                change[area.states] = own
            change[-2:] = common = self._shares @ references
            change[: 2 * len(self._free)] += ((references - common)[self._area_of].T * self._free).ravel()
        turn, drift = change[-2:].tolist()
        moved = _add_change(change, prior.state.angle, prior.state.speed, prior.errors, self._bounds)
        errors, inner, model = moved[2:], prior.state.inner, self.model
        if len(model.fluxes):
            taken, inner = INTO_THE_FLUX * model.stabilised * (errors[EMF] - prior.errors[EMF]), inner.copy()
            inner[model.fluxes] += (taken * model.rest_emf)[model.flux_rotors]
            errors[EMF] -= taken
        state = State(moved[0], moved[1], inner)
        return replace(prior, state=state, errors=errors, turn=prior.turn + turn, drift=prior.drift + drift)


@kernel
def _add_change(change: Reals, angle: Reals, speed: Reals, errors: Reals, bounds: Reals) -> Reals:
    """[6, rotor]: the new angles, speeds and errors, with each error within its two `bounds`."""
    n = len(angle)
    moved = np.empty((6, n))
    for i in range(n):
        moved[0, i], moved[1, i] = angle[i] + change[i], speed[i] + change[n + i]
        for kind in range(4):
            error = errors[kind, i] + change[(2 + kind) * n + i]
            moved[2 + kind, i] = np.maximum(np.minimum(error, bounds[1, kind, i]), bounds[0, kind, i])
    return moved
