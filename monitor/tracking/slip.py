"""A loss of synchronism that has happened, as the estimate shows it or as the PMUs alone do."""

from math import atan2, inf, tau

import numpy as np

from monitor.signals import Sample
from monitor.tracking.estimate import EMF, Estimate, regularised_inverse
from monitor.tracking.view import View
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.compiled import kernel
from swingwatch.grid.network import Network
from swingwatch.stability.outlook import parting_machines

# Below this voltage in pu, or over a gap of this many seconds, an angle's change means nothing.
FAINTEST, LONGEST_GAP = 0.15, 0.25
# Machines that have slipped are in step again once they stay within this many rad/s for this many seconds.
IN_STEP, RESYNCHRONISED = 2.0, 2.0
# An estimate that has had to change an internal voltage by this share has lost hold of that rotor.
LOST_HOLD = 0.5
# A rotor that moves the readings by less than this share is not seen. Nor is one whose voltage comes out beyond these.
FAINT_ROTOR, LOWEST_EMF, HIGHEST_EMF = 0.01, 0.5, 2.0


class Phases:
    """The unwrapped angles of some phasors."""

    def __init__(self, count: int) -> None:
        self.angle = np.zeros(count)
        self._last = np.zeros(count, np.complex128)
        self._seen = np.full(count, -np.inf)

    def follow(self, t: float, places: Indices, phasors: Phasors) -> None:
        _unwrap(self.angle, self._last, self._seen, float(t), places, phasors)


class SlipWatch:
    def __init__(self, buses: int, rotors: int) -> None:
        self._terminals, self._rotors = Phases(buses), Phases(rotors)
        self._network: Network | None = None
        self._buses: Indices
        self._inverse: Phasors
        self._slipping = -inf

    def reset(self) -> None:
        self._terminals.angle[:] = self._rotors.angle[:] = 0

    def observe(self, sample: Sample) -> None:
        self._terminals.follow(sample.t, sample.buses, sample.voltages)

    def look_inside(self, sample: Sample, network: Network) -> None:
        """For when the estimate is in doubt. A small machine slips while the grid holds its terminals' angle, but the
        internal voltages behind each frame, by the inverse of H, still turn."""
        if network is not self._network:
            self._rotors = Phases(len(self._rotors.angle))  # The steps round a switching would add up to false turns.
        if network is not self._network or not np.array_equal(sample.buses, self._buses):
            self._network, self._buses = network, sample.buses
            self._inverse = regularised_inverse(network.voltage_map[sample.buses], FAINT_ROTOR)
        emf = self._inverse @ sample.voltages
        plausible = np.flatnonzero((np.abs(emf) > LOWEST_EMF) & (np.abs(emf) < HIGHEST_EMF))
        self._rotors.follow(sample.t, plausible, emf[plausible])

    def parted(self, view: View) -> tuple[str, ...]:
        """The machines that are more than a full turn from the rest of their island."""
        system, network = view.rotors.plant.system, view.network
        parting: tuple[str, ...] = ()
        # The inverse of H magnifies errors, so its word counts only after two turns.
        for angle in (view.state.angle, self._terminals.angle[network.source_bus], self._rotors.angle / 2):
            if not parting and _range(angle) > tau and system.spread(network, angle) > tau:
                parting = parting_machines(system, network, angle)
        if not parting or np.abs(view.slip).max() > IN_STEP:
            self._slipping = view.t
        return parting

    def in_step_again(self, t: float) -> bool:
        return t - self._slipping > RESYNCHRONISED


@kernel
def _unwrap(phase: Reals, last: Phasors, seen: Reals, t: float, buses: Indices, voltages: Phasors) -> None:
    """Against the common turn, so that a bus that drops out for a while keeps its place among the others."""
    total = 0j
    for k in range(len(buses)):
        if abs(voltages[k]) > FAINTEST and t - seen[buses[k]] < LONGEST_GAP:
            total += voltages[k] * last[buses[k]].conjugate()
    common = total * (1 / abs(total)) if total else 1 + 0j
    for bus in range(len(last)):
        last[bus] *= common
    for k in range(len(buses)):
        bus = buses[k]
        if abs(voltages[k]) > FAINTEST:
            if t - seen[bus] < LONGEST_GAP:
                turned = voltages[k] * last[bus].conjugate()
                phase[bus] += atan2(turned.imag, turned.real)
            last[bus], seen[bus] = voltages[k], t


@kernel
def _range(angle: Reals) -> float:
    low, high = inf, -inf
    for value in angle:
        low, high = min(low, value), max(high, value)
    return high - low


def has_lost_hold(estimate: Estimate) -> bool:
    state = estimate.state
    finite = np.isfinite(state.angle.sum() + state.speed.sum() + state.inner.sum() + estimate.turn)
    return not (finite and np.abs(estimate.errors[EMF]).max() < LOST_HOLD)


def whole_turns(view: View) -> Reals:
    """The multiples of 360° that lie between rotors of one island."""
    swing, islands = view.state.angle - view.system.rest.angle, view.network.island
    turns = np.zeros(len(swing))
    for island in range(view.network.islands):
        own = islands == island
        turns[own] = tau * np.round((swing[own] - np.sort(swing[own])[own.sum() // 2]) / tau)
    return turns
