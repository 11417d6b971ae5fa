"""What the model adds to the search for a source: the bus at which the grid does not answer as the model says.

At one frequency, with z = [Δθ, Δln|V|] by bus, the balance of power is A·z = e, where A holds the network, the loads
and each machine's response, and e is what none of them accounts for. Every bus has a little e, since no model is right.
The source has a lot. Each bus is tried as the source by generalised least squares, against the doubt in all the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from monitor.feed.sample import Sample
from monitor.oscillations.finding import Shape
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.small_signal import terminals
from swingwatch.dynamics.system import System
from swingwatch.grid.model import BASE_MVA

# Standard deviations, as shares: of a machine's response; of a load's power for each pu of voltage; of an inverter
# plant's rating for each pu of voltage; of a branch's swing; of a voltage's. And a PMU's unknown delay, in seconds.
MACHINE_DOUBT, LOAD_DOUBT, INVERTER_DOUBT, BRANCH_DOUBT, VOLTAGE_DOUBT, DELAY = 0.25, 0.7, 3.0, 0.07, 0.05, 0.03
LOAD_BUS, EMPTY_BUS = 0.98, 0.8
"""Of its score, what a bus keeps if the files have no machine there, and if they have nothing."""
ANCHOR = 300.0
"""pu. The admittance by which a measured voltage pulls the operating point towards itself."""
MOST_BUSES, MOST_ENDS = 100, 200
"""Those that swing most are used."""


@dataclass(frozen=True, eq=False)
class Testimony:
    scores: Reals
    """By bus: the share of the misfit that a source there removes, times the share of the swing that it causes."""
    misfit: float
    """χ² that the best one leaves."""
    megawatts: float
    """The largest swing out of a measured bus, in one branch or in all, whether or not currents are measured."""
    energy: Reals
    """By end: the dissipating energy into the branch."""


class ModelResiduals:
    def __init__(self, system: System) -> None:
        circuit, loads, self._terminals = system.circuit, system.circuit.loads, terminals(system)
        self._rest, self._rotors = system.flow.voltages, circuit.sources.bus
        self._stamps = system.network().stamps * (self._rest[circuit.wiring.ends] != 0).all(axis=1)[:, None, None]
        self._near, self._far = circuit.wiring.ends.ravel(), circuit.wiring.ends[:, ::-1].ravel()
        self._drawn = (2 * (circuit.wiring.shunts + loads.impedance) + loads.current).conj()
        self._loads = np.abs(loads.impedance + loads.current + loads.power) + np.abs(loads.netted)
        ratings = [plant.mva_base / BASE_MVA for plant in system.grid.inverters]
        self._inverters = np.bincount(circuit.inverters.bus, ratings, len(self._rest))
        self._prior = np.where(self._loads > 0, LOAD_BUS, EMPTY_BUS)
        self._prior[self._rotors] = 1
        self._ties = np.repeat(np.abs(self._stamps[:, 0, 1]), 2)

    def nearest(self, bus: int, among: Indices) -> int:
        """By the impedance of the way between."""
        closed, size = self._ties > 0, len(self._rest)
        ties = sparse.coo_array((self._ties[closed], (self._near[closed], self._far[closed])), (size, size)).tocsr()
        return int(among[dijkstra(ties.power(-1), indices=[bus])[0, among].argmin()])

    def testify(self, shape: Shape, hertz: float, now: Sample) -> Testimony:
        size, voltages = len(self._rest), self._operating_point(now)
        machines = np.zeros((size, 2, 2), np.complex128)
        np.add.at(machines, self._rotors, self._terminals.response(hertz))
        flows = self._flows(voltages)
        network = splu(self._balance(flows, voltages, machines))

        at, into = np.argsort(-np.abs(shape.angle))[:MOST_BUSES], np.argsort(-np.abs(shape.active))[:MOST_ENDS]
        buses, ends, each = shape.buses[at], shape.ends[into], sparse.eye_array(2 * size, format="csr")
        measured = np.concatenate([shape.angle[at], shape.voltage[at], shape.active[into], shape.reactive[into]])
        meters = sparse.vstack([each[2 * buses], each[2 * buses + 1], flows[ends].real, flows[ends].imag])
        seen = network.solve(meters.toarray().T.astype(complex), "T").T  # type: ignore[call-overload]
        noise = _noise(measured, len(buses), np.concatenate([buses, buses, self._near[ends], self._near[ends]]), hertz)

        typical = np.array([_rms(shape.angle), _rms(shape.voltage)])
        swing, powers = np.tile(typical, (size, 1)), slice(2 * len(buses) if len(ends) else 0, None)
        strongest = 3 * np.abs(np.r_[shape.active, shape.reactive]).max() if len(ends) else 1e3 * typical[0]
        # The doubt at a bus goes with its own swing, which the first pass finds.
        for _ in range(2):
            doubt = self._doubt(machines, swing)
            weighing = np.linalg.inv((seen * doubt) @ seen.conj().T + noise)
            weighed, by_bus = weighing @ seen, seen.reshape(len(seen), size, 2)
            pull = (measured @ weighed.conj()).reshape(size, 2)
            information = by_bus.conj().transpose(1, 2, 0) @ weighed.reshape(by_bus.shape).transpose(1, 0, 2)
            injections = np.linalg.solve(information + np.eye(2) / strongest**2, pull[..., None])[..., 0]
            caused = (by_bus * injections).sum(axis=2)
            gains = (pull.conj() * injections).sum(axis=1).real
            shares = np.minimum(np.linalg.norm(caused[powers], axis=0) / np.linalg.norm(measured[powers]), 1)
            best = int((scores := gains * shares * self._prior).argmax())
            unexplained = doubt * ((measured - caused[:, best]) @ weighed.conj())
            unexplained[2 * best : 2 * best + 2] += injections[best]
            z = network.solve(unexplained)
            swing = np.hypot(np.abs(z).reshape(size, 2), 0.3 * typical)
        total = float((measured.conj() @ weighing @ measured).real)
        active, reactive = flows.real @ z, flows.imag @ z
        energy = (active * z[2 * self._near].conj() + reactive * z[2 * self._near + 1].conj()).imag
        sent = np.bincount(self._near, active.real, size) + 1j * np.bincount(self._near, active.imag, size)
        megawatts = BASE_MVA * np.abs(np.r_[active[np.isin(self._near, shape.buses)], sent[shape.buses]]).max()
        return Testimony(scores / total, total - gains[best], megawatts, energy)

    def _operating_point(self, now: Sample) -> Phasors:
        """The model's voltages, bent smoothly through the measured ones: its dispatch is never quite today's."""
        size, live = len(self._rest), (self._rest[now.buses] != 0) & (np.abs(now.voltages) > 0.5)
        buses, ratios = now.buses[live], now.voltages[live] / self._rest[now.buses[live]]
        pulls, anchors = np.zeros(size, np.complex128), np.full(size, 1e-6)
        pulls[buses], anchors[buses] = ANCHOR * np.log(ratios * np.exp(-1j * np.angle(ratios.sum()))), ANCHOR
        ties = sparse.coo_array((self._ties, (self._near, self._far)), (size, size))
        springs = sparse.diags_array(anchors + np.bincount(self._near, self._ties, size)) - ties
        return np.asarray(self._rest * np.exp(splu(springs.tocsc().astype(complex)).solve(pulls)))

    def _flows(self, v: Phasors) -> "sparse.csr_array[np.complex128]":
        """[end, z]: how the power P + jQ into each branch moves."""
        near, far, stamps = self._near, self._far, self._stamps
        own = np.abs(v[near]) ** 2 * stamps[:, [0, 1], [0, 1]].ravel().conj()
        across = v[near] * (stamps[:, [0, 1], [1, 0]].ravel() * v[far]).conj()
        slopes = np.concatenate([1j * across, -1j * across, 2 * own + across, across])
        places = np.tile(np.arange(len(near)), 4), np.concatenate([2 * near, 2 * far, 2 * near + 1, 2 * far + 1])
        return sparse.coo_array((slopes, places), (len(near), 2 * len(v))).tocsr()

    def _balance(
        self, flows: "sparse.csr_array[np.complex128]", v: Phasors, machines: Phasors
    ) -> "sparse.csc_array[np.complex128]":
        own, drawn, out = -machines, np.abs(v) ** 2 * self._drawn, flows.tocoo()
        own[:, 0, 1] += drawn.real
        own[:, 1, 1] += drawn.imag
        own[v == 0] = np.eye(2)
        bus, row, column = np.indices(own.shape).reshape(3, -1)
        rows = np.concatenate([2 * self._near[out.row], 2 * self._near[out.row] + 1, 2 * bus + row])
        columns = np.concatenate([out.col, out.col, 2 * bus + column])
        return sparse.coo_array((np.concatenate([out.data.real, out.data.imag, own.ravel()]), (rows, columns))).tocsc()

    def _doubt(self, machines: Phasors, swing: Reals) -> Reals:
        """The variance of each entry of e."""
        doubt = MACHINE_DOUBT**2 * (np.abs(machines) ** 2 * swing[:, None, :] ** 2).sum(axis=2)
        doubt += ((LOAD_DOUBT * self._loads * np.hypot(swing[:, 1], 0.1 * swing[:, 0])) ** 2)[:, None]
        doubt[:, 1] += (INVERTER_DOUBT * self._inverters * swing[:, 1]) ** 2
        return np.asarray(doubt.ravel())


def _noise(measured: Phasors, buses: int, pmus: Indices, hertz: float) -> Phasors:
    """Each reading errs by a share of itself and of its kind, and all of a PMU's readings lag together."""
    angles, sizes = measured[:buses], np.abs(measured[: 2 * buses])
    powers = np.tile(np.hypot(*np.abs(measured[2 * buses :]).reshape(2, -1)), 2)
    of_voltages = VOLTAGE_DOUBT * np.hypot(sizes, _rms(angles) * np.repeat([0.3, 0.1], buses))
    own = np.concatenate([of_voltages, BRANCH_DOUBT * np.hypot(powers, 0.2 * _rms(powers))])
    lagging = (2 * np.pi * hertz * DELAY) ** 2 * np.outer(measured, measured.conj()) * (pmus[:, None] == pmus)
    return np.asarray(np.diag(own**2) + lagging)


def _rms(values: Phasors | Reals) -> float:
    return float(np.linalg.norm(values) / np.sqrt(max(len(values), 1)))
