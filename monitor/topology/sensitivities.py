"""What each possible event would do to the readings, all at once and to first order in the loads.

Rotors cannot jump, so a step in the readings is the network's. Adding an admittance ΔY among the buses S draws the
currents j = (1 + ΔY·Z[S, S])⁻¹·ΔY·v[S], which move the voltages by −Z[:, S]·j. That needs only columns of the bus
impedance matrix Z: one for an event at a bus, and two for anything that happens on a line.
"""

from functools import cached_property, lru_cache

import numpy as np

from monitor.estimation.dynamic.estimate import squared_length
from monitor.estimation.model import Model
from monitor.estimation.response import Response
from monitor.estimation.taps import tap_currents
from monitor.estimation.weighting import Whitener
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.grid.two_port import open_at
from swingwatch.numerics.compiled import kernel
from swingwatch.numerics.triangles import impedances

# A shunt is a fault if it takes this share of the voltage where it lies.
FAULT_SAG = 0.1
# pu. No bank or reactor is larger, and no load is switched in with more. Whatever draws more than that is a fault.
LARGEST_SHUNT, LARGEST_PICKUP = 8.0, 10.0
LARGEST_LOAD_FACTOR, LARGEST_TAP_STEP = 4.0, 0.025
# The states of a branch, and whether its from and its to end are closed in each.
CLOSED, OPEN, FROM_ALONE, TO_ALONE = range(4)
CLOSED_ENDS = np.array([(True, True), (False, False), (True, False), (False, True)])
# The places tried along a line. They are closer near its ends, where a small step changes most.
POSITIONS = (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 101))).round(3)


class Sensitivities:
    """The whitened readings are `residual` off those of a network whose buses are at `voltages`.

    Each method gives the misfit that an event would leave, by bus, machine or branch; infinite where it cannot happen.
    """

    def __init__(self, model: Model, seen: Response, whiten: Whitener, voltages: Phasors, residual: Phasors) -> None:
        self._model, self._seen, self._whiten, self.network, self.channels = (
            model,
            seen,
            whiten,
            seen.network,
            seen.channels,
        )
        self.voltages, self.residual, (self._own, self._z) = voltages, residual, seen.network.near_impedances
        self.columns = seen.by_bus(whiten.matrix)
        self._weight = np.einsum("ij,ij->i", *2 * [self.columns.view(np.float64)]) + 1e-30
        self._best = (self.columns @ residual.conj()).conj() / self._weight
        """The current out of each bus that fits best."""
        self.unexplained = squared_length(residual)

    @property
    def alignment(self) -> Reals:
        """By bus, the root of the misfit that a free current there would explain."""
        return np.asarray(np.sqrt(self._weight) * np.abs(self._best))

    def bus_faults(self) -> tuple[Reals, Phasors]:
        """And their impedances."""
        impedance, current, possible = _as_fault(self.voltages, self._own, self._best)
        return np.where(possible & self.network.live, self._drawing(current), np.inf), impedance

    def loads(self, whole: Phasors, present: Reals) -> tuple[Reals, Reals]:
        """And their factors. `whole` is each load's admittance at a factor of 1."""
        step = (self._admittance / np.where(whole == 0, 1, whole)).real
        factor = np.clip(
            present + step, 0, np.minimum(LARGEST_LOAD_FACTOR, present + LARGEST_PICKUP / (np.abs(whole) + 1e-9))
        )
        return np.where(whole == 0, np.inf, self._adding((factor - present) * whole)), factor

    def shunts(self) -> tuple[Reals, Reals]:
        """And their susceptances."""
        susceptance = self._admittance.imag
        modest = (np.abs(susceptance * self._own) < 2 * FAULT_SAG) & (np.abs(susceptance) < LARGEST_SHUNT)
        return np.where(modest, self._adding(np.asarray(1j * susceptance)), np.inf), susceptance

    def sources(self, buses: Indices, admittance: Phasors, emf: Phasors) -> Reals:
        """For connecting each of these; or with the admittance's sign turned, for taking it away."""
        current = admittance * (self.voltages[buses] - emf) / (1 + 1e-9 + admittance * self._own[buses])
        return self._drawing(current, buses)

    def injections(self, buses: Indices, admittance: Phasors, current: Phasors) -> Reals:
        """For taking away each of these currents, which the network holds as those admittances."""
        return self._drawing(current / (1 - admittance * self._own[buses]), buses)

    def branches(self) -> Reals:
        """[state, branch]"""
        gram, along = self._ports
        return _left(self.unexplained, gram, along, self._switched[0])

    def likeliest_lines(self, count: int) -> Indices:
        """The branches at whose ends two free currents would explain most."""
        gram, along = self._ports
        ridge = 1e-9 * np.trace(gram, axis1=1, axis2=2).real[:, None, None] + 1e-30
        explained = (
            (along.conj() * np.linalg.solve(gram + ridge * np.eye(2), along[..., None])[..., 0]).sum(axis=1).real
        )
        return np.argsort(-explained, kind="stable")[:count]

    def line_faults(
        self, state: int, lines: Indices, positions: Reals, known: Phasors | None = None
    ) -> tuple[Reals, Reals, Phasors]:
        """And the best of `positions` [line, k] for each, and its impedance there, unless that is `known`.

        Seen from the buses, a fault's current enters at each end in proportion to the other section's length.
        """
        (gram, along), (switched, coupling, z) = self._ports, self._switched
        gram, along, z, switched = gram[lines, None], along[lines, None], z[lines], switched[state, lines]
        series = np.array([complex(b.r, b.x) for b in map(self._model.grid.branches.__getitem__, lines)])[:, None]
        if state == CLOSED:
            shares, length = np.stack((1 - positions, positions), axis=-1), positions * (1 - positions)
        else:
            shares = CLOSED_ENDS[state] * np.ones((*positions.shape, 1))
            length = positions if state == FROM_ALONE else 1 - positions
        pattern = shares @ np.linalg.inv(coupling[state, lines]).transpose(0, 2, 1)
        ends = self.voltages[self._model.channels.ends[lines]] - (z @ switched[..., None])[..., 0]
        before = (shares * ends[:, None]).sum(axis=-1)
        behind = (shares * (pattern @ z.transpose(0, 2, 1))).sum(axis=-1) + series * length
        left = along - (gram @ switched[:, None, :, None])[..., 0]
        weight = (pattern.conj() * (gram @ pattern[..., None])[..., 0]).sum(axis=-1).real + 1e-30
        wanted = (pattern.conj() * left).sum(axis=-1) / weight if known is None else before / (behind + known[:, None])
        impedance, current, possible = _as_fault(before, behind, wanted)
        misfits = _left(self.unexplained, gram, along, switched[:, None] + pattern * current[..., None])
        misfits[~possible] = np.inf
        best = np.arange(len(lines)), misfits.argmin(axis=1)
        return misfits[best], positions[best], impedance[best]

    def opening(self, branches: Indices, opened: Flags, bus: int, isolated: Flags) -> Reals:
        """For each row of `opened` [group, branch]. The branches meet at `bus`, which some groups leave `isolated`."""
        buses, count = self._model.channels.ends[branches].ravel(), len(branches)
        added = np.zeros((len(opened), count, 2, count, 2), np.complex128)
        for k, branch in enumerate(branches):
            added[opened[:, k], k, :, k, :] = -self.network.stamps[branch]
        flat, columns = added.reshape(len(opened), 2 * count, 2 * count), self._at_ends(branches)
        # A dead bus is grounded, as in the network itself, and no meter reads that current.
        flat = np.pad(flat, ((0, 0), (0, 1), (0, 1)))
        flat[:, -1, -1], buses, columns = isolated, np.append(buses, bus), np.r_[columns, self.columns[[bus]]]
        coupling = (1 + 1e-9) * np.eye(len(buses)) + flat @ self._among(buses)
        currents = np.linalg.solve(coupling, (flat @ self.voltages[buses])[..., None])[..., 0]
        return np.asarray((np.abs(self.residual - currents @ columns) ** 2).sum(axis=1))

    def tap_steps(self, branches: Indices) -> Reals:
        """For the best step of each of these transformers' taps."""
        drawn = tap_currents(self.network.stamps[branches], self.voltages[self._model.channels.ends[branches]])
        patterns = (self._at_ends(branches).reshape(len(branches), 2, -1) * drawn[..., None]).sum(axis=1)
        along, weight = (patterns.conj() @ self.residual).real, (np.abs(patterns) ** 2).sum(axis=1) + 1e-30
        step = np.clip(along / weight, -LARGEST_TAP_STEP, LARGEST_TAP_STEP)
        return np.asarray(self.unexplained - 2 * step * along + step**2 * weight)

    def drawn_alone(self, buses: Indices, admittance: Phasors, currents: Phasors) -> Phasors:
        """The current out of its bus for taking away each of these Norton sources by itself."""
        return np.asarray((currents - admittance * self.voltages[buses]) / (1 + 1e-9 - admittance * self._own[buses]))

    def without(self, buses: Indices, admittance: Phasors, currents: Phasors) -> Phasors:
        """The residual once all these Norton sources are taken away."""
        coupling = (1 + 1e-9) * np.eye(len(buses)) - admittance[:, None] * self._among(buses)
        drawn = np.linalg.solve(coupling, currents - admittance * self.voltages[buses])
        return np.asarray(self.residual - drawn @ self.columns[buses])

    def double_fault(self, lines: Indices, positions: Reals) -> tuple[float, Reals, Phasors]:
        """For a fault on each of two closed lines: the misfit, the best row of `positions` [k, 2], the impedances."""
        buses, columns = self._model.channels.ends[lines].ravel(), self._at_ends(lines)
        series = np.array([complex(b.r, b.x) for b in map(self._model.grid.branches.__getitem__, lines)])
        shares = np.zeros((len(positions), 2, 4))
        for k in range(2):
            shares[:, k, 2 * k], shares[:, k, 2 * k + 1] = 1 - positions[:, k], positions[:, k]
        behind = shares @ self._among(buses) @ shares.transpose(0, 2, 1)
        behind = behind + (series * positions * (1 - positions))[..., None] * np.eye(2)
        patterns, before = shares @ columns, (shares @ self.voltages[buses])[..., None]
        gram = patterns.conj() @ patterns.transpose(0, 2, 1)
        ridge = 1e-9 * np.trace(gram, axis1=1, axis2=2).real[:, None, None] + 1e-30
        wanted = np.linalg.solve(gram + ridge * np.eye(2), (patterns.conj() @ self.residual)[..., None])
        impedance = _passive(((before - behind @ wanted) / np.where(wanted == 0, 1e-12, wanted))[..., 0])
        currents = np.linalg.solve(behind + (impedance[..., None] + 1e-12) * np.eye(2), before)
        misfits = (np.abs(self.residual - (currents * patterns).sum(axis=1)) ** 2).sum(axis=1)
        misfits[(np.abs(impedance) > 1 / LARGEST_PICKUP).any(axis=1)] = np.inf
        best = int(misfits.argmin())
        return float(misfits[best]), positions[best], impedance[best]

    def _among(self, buses: Indices) -> Phasors:
        return np.asarray(impedances(self.network.triangles, buses, buses) * self.network.live[buses])

    def _at_ends(self, branches: Indices) -> Phasors:
        """[end, row]: the whitened readings for a current into each end of these branches."""
        ends, (rows, metered) = (2 * branches[:, None] + (0, 1)).ravel(), self._seen.metered
        columns = self.columns[self._model.channels.ends.ravel()[ends]]
        _, here, there = np.intersect1d(ends, metered, return_indices=True)
        columns[here] += self._whiten.matrix.T[rows[there]]
        return np.asarray(columns)

    @cached_property
    def _admittance(self) -> Phasors:
        """The shunt at each bus that would draw the best current."""
        after = self.voltages - self._own * self._best
        return np.asarray(self._best / np.where(after == 0, 1, after))

    def _adding(self, admittance: Phasors) -> Reals:
        return np.where(
            self.network.live, self._drawing(admittance * self.voltages / (1 + admittance * self._own)), np.inf
        )

    def _drawing(self, current: Phasors, buses: Indices | slice = slice(None)) -> Reals:
        best, weight = self._best[buses], self._weight[buses]
        return np.asarray(np.maximum(self.unexplained + weight * (np.abs(current - best) ** 2 - np.abs(best) ** 2), 0))

    @cached_property
    def _ports(self) -> tuple[Phasors, Phasors]:
        """By branch, for the whitened columns U of a current into each end: UᴴU and Uᴴ·residual."""
        (rows, metered), ends = self._seen.metered, self._model.channels.ends
        places = ends.copy()
        places.ravel()[metered] = len(self.columns) + np.arange(len(rows))
        at_meters = self.columns[ends.ravel()[metered]] + self._whiten.matrix.T[rows]
        return _products(self.columns, np.ascontiguousarray(at_meters), places, self.residual)

    @cached_property
    def _switched(self) -> tuple[Phasors, Phasors, Phasors]:
        """By state and branch, j and 1 + ΔY·Z; and by branch, Z among its ends."""
        ends = self.voltages[self._model.channels.ends]
        return *_switching(_stamps_by_state(self._model), self.network.stamps, self._z, ends), self._z


@lru_cache(2)
def _stamps_by_state(model: Model) -> Phasors:
    whole = model.system.circuit.wiring.stamps
    return np.array((whole, 0 * whole, open_at(whole, 1), open_at(whole, 0)))


@kernel
def _switching(stamps: Phasors, present: Phasors, z: Phasors, voltages: Phasors) -> tuple[Phasors, Phasors]:
    currents, coupling = np.zeros(stamps.shape[:3], np.complex128), np.zeros_like(stamps)
    for state, branch in np.ndindex(stamps.shape[:2]):
        c, j = coupling[state, branch], currents[state, branch]
        for row in range(2):
            # The small extra keeps this regular where opening a branch leaves a bus with nothing at all.
            c[row, row] = 1 + 1e-9
            for k in range(2):
                added = stamps[state, branch, row, k] - present[branch, row, k]
                j[row] += added * voltages[branch, k]
                c[row, 0] += added * z[branch, k, 0]
                c[row, 1] += added * z[branch, k, 1]
        determinant = (c[0, 0] * c[1, 1] - c[0, 1] * c[1, 0]) or 1e-30
        j[0], j[1] = (c[1, 1] * j[0] - c[0, 1] * j[1]) / determinant, (c[0, 0] * j[1] - c[1, 0] * j[0]) / determinant
    return currents, coupling


@kernel
def _products(columns: Phasors, more: Phasors, places: Indices, residual: Phasors) -> tuple[Phasors, Phasors]:
    """UᴴU and Uᴴ·residual for each pair of `places` among the `columns` and then `more`."""
    gram, along = np.zeros((len(places), 2, 2), np.complex128), np.zeros((len(places), 2), np.complex128)
    for k, (i, j) in enumerate(places):
        first = columns[i] if i < len(columns) else more[i - len(columns)]
        second = columns[j] if j < len(columns) else more[j - len(columns)]
        aa = ab = bb = ar = br = 0j
        for row in range(len(residual)):
            a, b = first[row], second[row]
            aa, ab, bb = aa + np.conj(a) * a, ab + np.conj(a) * b, bb + np.conj(b) * b
            ar, br = ar + np.conj(a) * residual[row], br + np.conj(b) * residual[row]
        gram[k, 0, 0], gram[k, 0, 1], gram[k, 1, 0], gram[k, 1, 1] = aa, ab, np.conj(ab), bb
        along[k, 0], along[k, 1] = ar, br
    return gram, along


def _left(unexplained: float, gram: Phasors, along: Phasors, currents: Phasors) -> Reals:
    one, other = currents[..., 0], currents[..., 1]
    change = (one.conj() * (gram[..., 0, 0] * one + 2 * (gram[..., 0, 1] * other - along[..., 0]))).real
    change += (other.conj() * (gram[..., 1, 1] * other - 2 * along[..., 1])).real
    return np.asarray(np.maximum(unexplained + change, 0))


def _passive(impedance: Phasors) -> Phasors:
    return np.clip(impedance.real, 0, 1e3) + 1j * np.clip(impedance.imag, 0, 1e3)


def _as_fault(voltage: Phasors, behind: Phasors, wanted: Phasors) -> tuple[Phasors, Phasors, Flags]:
    """The passive impedance that draws nearest to `wanted` from a Thevenin source, its current, and if it's a fault."""
    impedance = _passive(voltage / np.where(wanted == 0, 1e-12, wanted) - behind)
    total = impedance + behind + 1e-12
    severe = (np.abs(impedance) < (1 - FAULT_SAG) * np.abs(total)) | (np.abs(impedance) < 0.5 / LARGEST_PICKUP)
    return impedance, voltage / total, severe
