"""The network reduced to the rotors' internal buses: I = Y·w, and v = H·w for all other buses (the paper's eq. 2)."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.errors import InputError
from swingwatch.grid.admittance import Wiring, find_islands
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.motors import motors_at_rest
from swingwatch.grid.newton import NO_JACOBIAN, NewtonNetwork, jacobian_at_rest
from swingwatch.grid.powerflow import PowerFlow
from swingwatch.grid.sources import FIXED, inverters_at_rest, split_grid
from swingwatch.grid.topology import Topology
from swingwatch.grid.two_port import fault_admittance
from swingwatch.grid.voltage_loads import VoltageLoads, characteristics, excess_admittances, solve_voltages
from swingwatch.numerics.compiled import kernel
from swingwatch.numerics.elimination import entries_of, factorise, near_impedances, pattern_of
from swingwatch.numerics.simd import in_blocks
from swingwatch.numerics.triangles import NO_TRIANGLES, Triangles, driven_at, driven_voltages, impedances, transposed

MOST_ROTORS = 5_000
"""Of machines and of loads together. The matrices among them are dense."""

MANY_ROTORS = 250
"""From this many on, the sparse network is quicker to solve than the reduced one, whatever the loads."""

CACHE_BYTES = 300e6

_find_islands = kernel(find_islands)


class Circuit:
    """All that the networks of one operating point share. Machines stand `behind` impedances, by default ra + jx'd."""

    def __init__(self, grid: Grid, flow: PowerFlow, behind: Phasors | None = None) -> None:
        self.wiring = Wiring.of(grid)
        self.sources, self.loads = split_grid(grid, flow, behind)
        self.resting: Phasors = flow.voltages
        self.bus_positions = grid.bus_positions()
        self.machine_positions = {machine.name: position for position, machine in enumerate(grid.machines)}
        self.inverters = inverters_at_rest(grid, flow)
        self.inverter_positions = {plant.name: position for position, plant in enumerate(grid.inverters)}
        self.motors = motors_at_rest(grid, flow)
        self.injection_bus: Indices = np.concatenate([self.inverters.bus, self.motors.bus])
        """Of the sources of current: the inverter plants, and then the induction motors."""
        self.load_bus = np.flatnonzero((self.loads.current != 0) | (self.loads.power != 0))
        at_rest = [characteristics(abs(v) ** 2) for v in flow.voltages[self.load_bus]]
        self.load_laws_at_rest = np.array(at_rest).reshape(-1, 4)[:, ::2].T
        rotors = len(self.sources.bus)
        if rotors > MOST_ROTORS:
            raise InputError(
                f"{grid.name}: its machines and its induction and frequency loads number {rotors}, and the limit "
                f"is {MOST_ROTORS}. Give the load mix for fewer buses"
            )
        self.intact_islands = self.islands(self.wiring.in_service, self.sources.bus[: len(grid.machines)])
        self._start_caches()

    def _start_caches(self) -> None:
        buses, rotors = len(self.bus_positions), len(self.sources.bus)
        size = 16 * (buses + 2 * rotors) * (buses + rotors)
        remember = lru_cache(int(np.clip(CACHE_BYTES / size, 6, 64)))
        self.network: Callable[[Topology], Network] = remember(lambda topology: Network(self, topology))
        self._held = lru_cache(4)(lambda topology, held: Network(self, topology, np.frombuffer(held, np.complex128)))

    def rewired(self, wiring: Wiring) -> "Circuit":
        """The same sources and loads, on the same branches with other values, such as a moved tap."""
        circuit = copy(self)
        circuit.wiring = wiring
        circuit._start_caches()
        return circuit

    def islands(self, conducting: Flags, machine_buses: Indices) -> Indices:
        return _find_islands(self.wiring.ends, conducting, machine_buses, len(self.bus_positions))

    def holding(self, topology: Topology, inverter_admittance: Phasors) -> "Network":
        """The network with the inverter plants and the motors held at these admittances, in place of those at rest."""
        if not len(self.injection_bus):
            return self.network(topology)
        return self._held(topology, inverter_admittance.tobytes())


class Switching:
    """What is connected in one topology. Arrays are by rotor or by bus."""

    def __init__(self, circuit: Circuit, topology: Topology, inverter_admittance: Phasors | None = None) -> None:
        sources, loads, machines = circuit.sources, circuit.loads, len(circuit.machine_positions)
        self.topology = topology
        self.conducting: Flags = circuit.wiring.conducting(topology)
        """By branch: whether it is closed at both ends."""
        self.stamps: Phasors = circuit.wiring.two_ports(topology)
        """[branch, 2, 2]: the currents into branch k are now `stamps[k] @ v[wiring.ends[k]]`."""
        self.load_factor: Reals = np.ones(len(loads.impedance))
        for bus, factor in topology.load_factors:
            self.load_factor[circuit.bus_positions[bus]] = factor

        self.scale: Reals = self.load_factor[sources.bus]
        """Of each rotor's size: 0 when it is out of service, and its bus's factor for a load."""
        self.scale[:machines] = 1
        self.inverter_on: Flags = np.ones(len(circuit.inverter_positions), dtype=bool)
        """By inverter plant: whether it is in service, in an island that holds a machine."""
        for name in topology.tripped:
            if name in circuit.inverter_positions:
                self.inverter_on[circuit.inverter_positions[name]] = False
            else:
                self.scale[circuit.machine_positions[name]] = 0
        self.bus_island: Indices = circuit.intact_islands
        """A label from 0; -1 for a dead bus."""
        if topology.opened or topology.closed or topology.open_ends or topology.tripped:
            self.bus_island = circuit.islands(self.conducting, sources.bus[:machines][self.scale[:machines] > 0])
        self.islands = int(self.bus_island.max()) + 1
        self.live: Flags = self.bus_island >= 0
        self.scale *= self.live[sources.bus]
        running = self.scale > 0
        self.island: Indices = np.where(running, self.bus_island[sources.bus], -1)
        """By rotor; -1 when it is out of service."""
        self.role: Indices = np.where(running, sources.role, FIXED)
        self.load_damping: Reals = sources.load_damping * self.load_factor[sources.bus]
        self.source_bus: Indices = sources.bus
        self.source_admittance: Phasors = sources.admittance * self.scale
        self.load_admittance: Phasors = self.load_factor * (loads.impedance + loads.current + loads.power) * self.live
        """What the loads draw at their operating voltage, without their rotors and without netted injections."""

        # Dead buses are grounded, which keeps the matrix regular.
        self.shunts: Phasors = np.where(self.live, self.load_admittance + loads.netted, 1)
        np.add.at(self.shunts, sources.bus, self.source_admittance)
        for bus, r, x in topology.faults:
            self.shunts[circuit.bus_positions[bus]] += fault_admittance(r, x)
        for bus, mvar in topology.shunts:
            self.shunts[circuit.bus_positions[bus]] += 1j * mvar / BASE_MVA
        for bus, mw, mvar in topology.injections:
            self.shunts[circuit.bus_positions[bus]] -= complex(mw, -mvar) / BASE_MVA
        self.shunts_without_inverters: Phasors = self.shunts
        """For a network into which currents are injected. A motor is then the admittance of its Norton equivalent."""
        if circuit.inverter_positions:
            at, resting = circuit.inverters.bus, circuit.inverters.admittance
            self.inverter_on &= self.live[at]
            self.shunts_without_inverters = self.shunts.copy()
            np.subtract.at(self.shunts_without_inverters, at, resting * self.live[at])
            held = resting if inverter_admittance is None else inverter_admittance[: len(at)]
            np.add.at(self.shunts, at, held * self.inverter_on - resting * self.live[at])
        self.injection_scale: Reals = self.inverter_on.astype(float)
        """Of each inverter plant and then each motor: 0 when it is off, and its bus's factor for a motor."""
        if len((motors := circuit.motors).bus):
            size = (self.load_factor * self.live)[motors.bus]
            self.injection_scale = np.concatenate([self.injection_scale, size])
            self.shunts_without_inverters = self.shunts_without_inverters.copy()
            np.add.at(self.shunts_without_inverters, motors.bus, size * (motors.norton - motors.admittance))
            if inverter_admittance is not None:
                np.add.at(self.shunts, motors.bus, size * (inverter_admittance[-len(size) :] - motors.admittance))


class Network(Switching):
    """One topology, reduced. Get it from `System.network`, and never change its arrays.

    Its matrices hold each inverter plant and motor as an admittance. `voltages` and `currents` can be given their
    currents instead. Nothing is factorised before it is needed.
    """

    def __init__(self, circuit: Circuit, topology: Topology, inverter_admittance: Phasors | None = None) -> None:
        super().__init__(circuit, topology, inverter_admittance)
        self._circuit = circuit

    @cached_property
    def triangles(self) -> Triangles:
        """The factors of the bus admittance matrix, whose inverse is `impedance`."""
        return self.factorised(self.shunts)

    @cached_property
    def admittance(self) -> Phasors:
        """Y, with current and power loads as their nominal admittances."""
        return self.reduced(self.triangles)

    @cached_property
    def split_admittance(self) -> Reals:
        """Y as the kernels take it."""
        return in_blocks(self.admittance)

    @cached_property
    def voltage_map(self) -> Phasors:
        """H, [bus, rotor], with current and power loads as their nominal admittances."""
        z = impedances(self.triangles, np.arange(len(self.live)), self.source_bus)
        z *= self.source_admittance
        return z

    @cached_property
    def impedance(self) -> Phasors:
        """Z, [bus, bus], with the sources grounded and the loads and faults included. Zero at dead buses."""
        z = impedances(self.triangles, np.arange(len(self.live)), np.arange(len(self.live)))
        z[~self.live] = 0
        return z

    def impedance_sums(self, buses: Indices, weights: Phasors) -> Phasors:
        """`impedance[buses].T @ weights`, with no need of the matrix."""
        weights = weights * self.live[buses, None]
        return driven_at(transposed(self.triangles), buses, weights, np.arange(len(self.live)))

    @cached_property
    def near_impedances(self) -> tuple[Phasors, Phasors]:
        """Of `impedance`, the diagonal, and by branch the [2, 2] block among its ends."""
        diagonal, blocks = near_impedances(self._circuit.wiring, self.triangles)
        return diagonal * self.live, blocks * self.live[self._circuit.wiring.ends][:, :, None]

    def fed(self, emf: Phasors) -> Phasors:
        """The currents that these internal voltages would drive into grounded buses."""
        fed = np.zeros(len(self.live), np.complex128)
        np.add.at(fed, self.source_bus, self.source_admittance * emf)
        return fed

    def linear_currents(self, emf: Phasors) -> Phasors:
        """`admittance @ emf`"""
        if len(emf) < MANY_ROTORS:
            return self.admittance @ emf
        return self.source_admittance * (emf - self.driven_by(self.fed(emf))[self.source_bus])

    def driven_by(self, currents: Phasors) -> Phasors:
        """`impedance @ currents`"""
        return np.asarray(driven_voltages(self.triangles, currents) * self.live)

    @cached_property
    def loads(self) -> VoltageLoads:
        """For the kernels. If there are no current or power loads, it holds no factors either."""
        return self._solver(self.triangles if len(self._circuit.load_bus) else NO_TRIANGLES)

    @cached_property
    def driven(self) -> VoltageLoads:
        """As `loads`, but always with factors, and with inverter plants and motors left to inject their currents."""
        if len(self._circuit.load_bus) and not len(self.injection_scale):
            return self.loads
        solver = self._solver(self.factorised(self.shunts_without_inverters))
        return solver._replace(bus=np.concatenate([solver.bus, self._circuit.injection_bus]))

    @cached_property
    def newton(self) -> NewtonNetwork:
        """For solving `driven` many times over."""
        circuit, loads = self._circuit, self.driven
        entries = entries_of(circuit.wiring, self.stamps, self.shunts_without_inverters)
        network = NewtonNetwork(pattern_of(circuit.wiring), entries, circuit.resting[loads.bus], NO_JACOBIAN)
        if loads.triangles.steps is not network.pattern.steps:  # Its pivots had to be chosen afresh.
            return network
        return network._replace(jacobian=jacobian_at_rest(loads, network, circuit.inverters.current * self.inverter_on))

    def _solver(self, triangles: Triangles) -> VoltageLoads:
        circuit, at = self._circuit, self._circuit.load_bus
        size, laws = (self.load_factor * self.live)[at], circuit.load_laws_at_rest
        current, power = size * circuit.loads.current[at], size * circuit.loads.power[at]
        return VoltageLoads(
            at, current + power, current / laws[0], power / laws[1], self.source_bus, self.source_admittance, triangles
        )

    def voltages(self, emf: Phasors, injections: Phasors | None = None, rough: float = 0.0) -> Phasors:
        """At every bus, for one set of internal voltages [n] or many [k, n], and likewise the injections.

        `rough` is the error allowed in the currents of voltage-dependent loads, in pu.
        """
        if injections is None and not len(self._circuit.load_bus):
            return emf @ self.voltage_map.T
        sets = np.ascontiguousarray(np.atleast_2d(emf), dtype=np.complex128)
        if injections is None:
            found = solve_voltages(self.loads, sets, np.zeros(0, np.int64), sets, rough)
        else:
            given = np.broadcast_to(injections * self.injection_scale, (len(sets), len(self.injection_scale)))
            found = solve_voltages(self.driven, sets, self._circuit.injection_bus, given.copy(), rough)
        return found.reshape(*emf.shape[:-1], len(self.live))

    def currents(self, emf: Phasors, injections: Phasors | None = None) -> Phasors:
        """Out of every rotor, for what `voltages` takes."""
        if injections is None and not len(self._circuit.load_bus):
            return emf @ self.admittance.T
        return self.source_admittance * (emf - self.voltages(emf, injections)[..., self.source_bus])

    def linearised(self, emf: Phasors) -> tuple[Phasors, Phasors, Phasors]:
        """With each current or power load as the admittance that draws its present current.

        Returns Y, the map from w to those loads' voltages, and how far their admittances are below the nominal ones.
        """
        shunts, excess = self.present_shunts(emf)
        buses, n = np.concatenate([self.source_bus, self.loads.bus]), len(self.source_bus)
        z = impedances(self.factorised(shunts), buses, self.source_bus)
        return _reduced(z[:n], self.source_admittance), z[n:] * self.source_admittance, excess

    def present_shunts(self, emf: Phasors) -> tuple[Phasors, Phasors]:
        """`shunts` with the loads as `linearised` has them, and how far each load is below its nominal admittance."""
        loads, shunts = self.loads, self.shunts.copy()
        excess = excess_admittances(loads, self.voltages(emf)[loads.bus] if len(loads.bus) else emf[:0])
        shunts[loads.bus] -= excess
        return shunts, excess

    def factorised(self, shunts: Phasors) -> Triangles:
        """With these in place of its own."""
        return factorise(self._circuit.wiring, self.stamps, shunts)

    def reduced(self, triangles: Triangles) -> Phasors:
        """Y, for those factors."""
        return _reduced(impedances(triangles, self.source_bus, self.source_bus), self.source_admittance)


@kernel
def _reduced(z: Phasors, y: Phasors) -> Phasors:
    """diag(y) − diag(y)·z·diag(y), in the place of z."""
    for i in range(len(y)):
        for j in range(len(y)):
            z[i, j] = z[i, j] * y[j] * -y[i]
        z[i, i] += y[i]
    return z
