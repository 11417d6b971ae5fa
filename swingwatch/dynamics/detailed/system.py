"""A grid whose machines have fluxes and controls. A detailed machine's angle is that of its q axis."""

import logging
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.dynamics.classical.system import ClassicalSystem
from swingwatch.dynamics.detailed.equations import SLOWEST, rotor_emfs
from swingwatch.dynamics.detailed.integrator import Stepping, integrate
from swingwatch.dynamics.detailed.model import MachineModel
from swingwatch.dynamics.detailed.plant import Plant, flat
from swingwatch.dynamics.detailed.unit import RecordError, read_parts, source_impedance
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import Swing, no_admittance
from swingwatch.dynamics.system import Method, System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.network import MANY_ROTORS, Circuit, Network
from swingwatch.grid.newton import NO_NETWORK
from swingwatch.grid.powerflow import PowerFlow
from swingwatch.grid.sources import FIXED, MACHINE

log = logging.getLogger(__name__)

# The longest steps, in seconds.
SERIES_STEP, FRAME_STEP, COARSE_FRAME_STEP, RK4_STEP = 0.04, 1 / 59, 1 / 39, 0.002
# The same across a switch in an inverter plant's controls: in a forecast, between frames, and in a coarse forecast.
SWITCH_STEP, FRAME_SWITCH_STEP, COARSE_SWITCH_STEP = 0.004, 0.004, 0.04
# The same in the check by `rk4`.
RK4_SWITCH_STEP = 0.0003
# How many times as wide a coarse solution's tolerances are between frames, where the next frame corrects its error.
COARSE_FRAME_EASING = 10
# A solution usually starts at an event, when limits are about to be hit, so its first step is this many rungs shorter.
CAUTION = 9
# Seconds for which inverter plants' chatter is followed closely: through a fault that is cleared as it should be.
PATIENCE = 0.1
# The error allowed in the currents of voltage-dependent loads, as a share of them.
LOAD_TOLERANCE = 1e-4
# Per unit. A plant on a bolted fault has no admittance that gives its current, and no effect on any rotor.
FAINTEST = 1e-3
# Per unit of speed. A motor that is slower draws nearly its starting current.
STALLED = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class DetailedSystem(System):
    """Its networks have the machines behind their subtransient reactances."""

    plant: Plant
    transient: ClassicalSystem
    """The same grid with classical machines, whose networks the classical equivalent uses."""
    power: Reals
    """Pm by rotor, to which the governors add."""
    coarse: bool = False

    def with_shaft_power(self, extra: Reals) -> Self:
        return replace(self, power=self.power + extra, transient=self.transient.with_shaft_power(extra))

    def stalled(self, network: Network, state: State) -> tuple[int, ...]:
        slow = (state.inner[self.plant.motor_speeds] < STALLED) & (
            network.injection_scale[len(self.grid.inverters) :] > 0
        )
        return tuple(self.grid.buses[place].bus for place in np.unique(self.circuit.motors.bus[slow]))

    def coarsened(self) -> Self:
        return replace(self, coarse=True)

    def inner_of(self, rotors: Flags) -> Flags:
        own = [rotors[at.rotor] for at in self.plant.placed for _ in at.states]
        return np.pad(np.array(own, dtype=bool), (0, len(self.rest.inner) - len(own)))

    def stabilised_fluxes(self) -> tuple[Indices, Indices]:
        stabilised = {at.rotor for at in self.plant.placed if at.role == "stabiliser"}
        found = [
            (state - 2 * len(self.inertia), at.rotor)
            for at in self.plant.placed
            if at.rotor in stabilised and isinstance(at.part.model, MachineModel)
            for state, name in zip(at.states, vars(at.part.x), strict=True)
            if name in at.part.model.field_fluxes.split()
        ]
        states, rotors = np.array(found, np.int64).reshape(-1, 2).T
        return states, rotors

    def emf(self, state: State) -> Phasors:
        role = np.concatenate([self.circuit.sources.role, np.full(len(self.circuit.injection_bus), FIXED)])
        signals = rotor_emfs(self.plant.program, role, self._flat(state))
        return _turned(signals["emf"][: len(self.inertia)], state.angle)

    def injections(self, network: Network, state: State) -> Phasors | None:
        return self.driving(network, state)[2] if len(self.circuit.injection_bus) else None

    def driving(self, network: Network, state: State) -> tuple[Phasors, Phasors, Phasors | None]:
        if not len(self.circuit.injection_bus):
            return super().driving(network, state)
        # The plants hardly follow their own voltages, so the network's rough solution will do.
        signals, n = self._integrate(network, state, np.zeros(0), self._by_frame())[1], len(self.inertia)
        emf, currents = _turned(np.array((signals["emf"][:n], signals["current"][:n] * self.plant.rating)), state.angle)
        return emf, currents, self._injections(network, signals["emf"], state.angle)

    def _injections(self, network: Network, sources: Phasors, angles: Reals) -> Phasors:
        own = sources[..., len(self.inertia) :] * self.plant.injection_rating * (network.injection_scale > 0)
        return _turned(own, angles[..., self.plant.reference, None])

    def advance(self, network: Network, state: State, seconds: float) -> State:
        return self._integrate(network, state, np.array([seconds]), self._by_frame())[0].final

    def advance_exactly(self, network: Network, state: State, seconds: float) -> State:
        """As `advance`, with the loads' currents solved so closely that two results can be subtracted."""
        return self._integrate(network, state, np.array([seconds]), self._by_frame()._replace(rough=0.0))[0].final

    def solve(
        self, network: Network, state: State, times: Reals, *, method: Method = "series", stop_at_loss: bool = False
    ) -> Trajectory:
        if method == "series":
            stepping = self._stepping(
                SERIES_STEP, CAUTION, COARSE_SWITCH_STEP if self.coarse else SWITCH_STEP, PATIENCE
            )
        elif method == "rk4":
            no_decay = np.zeros_like(self.plant.decay)
            stepping = Stepping(
                no_decay, self.plant.tolerance / 100, RK4_STEP, CAUTION, LOAD_TOLERANCE / 100, RK4_SWITCH_STEP, np.inf
            )
        elif method == "modal":
            raise InputError(
                f"{self.grid.name} has detailed machines, and the closed form of `modal` holds only for classical "
                "ones. Use series or rk4"
            )
        else:
            raise InputError(f"the method must be series, modal or rk4, not {method!r}")
        return self._integrate(network, state, times, stepping, stop_at_loss)[0]

    def classical(self, network: Network, state: State) -> tuple[ClassicalSystem, Network, State]:
        """Each machine as the voltage behind x'd that gives its present current, with its present torque.

        Each inverter plant and each motor becomes the admittance that gives its present current.
        """
        signals, n, rating = self._signals(network, state), len(self.inertia), self.plant.rating
        s, plants = signals[:n], signals[n:]
        behind = s["terminal"] + s["current"] * rating / self.transient.circuit.sources.admittance
        shaft = self.transient.power + rating * (s["mechanical"] - self.plant.signals["mechanical"])
        drag, speed = self.damping * state.speed, np.maximum(1 + self.plant.in_torque * s["speed"], SLOWEST)
        power = (shaft - drag) / speed + drag
        system = replace(self.transient, inertia=self.inertia, damping=self.damping, magnitude=abs(behind), power=power)
        angle = state.angle + np.angle(-1j * behind)
        held = -plants["current"] * self.plant.injection_rating * plants["terminal"].conj()
        held /= np.maximum(plants["voltage"], FAINTEST) ** 2
        held[len(self.grid.inverters) :] += self.circuit.motors.norton
        return system, system.circuit.holding(network.topology, held), State(angle, state.speed, system.rest.inner)

    def signals(self, network: Network, state: State) -> Any:
        """By rotor, a record of `model.SIGNALS`: the field voltage, the mechanical power and so on."""
        return self._signals(network, state)[: len(self.inertia)]

    def _signals(self, network: Network, state: State) -> Any:
        return self._integrate(network, state, np.zeros(0), self._by_frame()._replace(rough=0.0))[1]

    def _by_frame(self) -> Stepping:
        stepping = self._stepping(COARSE_FRAME_STEP if self.coarse else FRAME_STEP, 0, FRAME_SWITCH_STEP, 0.0)
        return stepping._replace(tolerance=COARSE_FRAME_EASING * stepping.tolerance) if self.coarse else stepping

    def _stepping(self, longest: float, caution: int, switching: float, patience: float) -> Stepping:
        fine = Stepping(self.plant.decay, self.plant.tolerance, longest, caution, LOAD_TOLERANCE, switching, patience)
        return fine._replace(tolerance=self.plant.coarse_tolerance, ripple=1.0) if self.coarse else fine

    def warm_up(self) -> None:
        self.transient.warm_up()
        network = self.network()
        self.voltages(network, self.advance(network, self.rest, 0.001))

    def _flat(self, state: State) -> Reals:
        # The models are called by address, so nothing else would notice a state of the wrong size.
        y = flat(state)
        if len(y) != len(self.plant.tolerance):
            raise ValueError(f"the state has {len(y)} entries, but this system's has {len(self.plant.tolerance)}")
        return y

    def _integrate(
        self, network: Network, state: State, times: Reals, stepping: Stepping, stop_at_loss: bool = False
    ) -> tuple[Trajectory, Any]:
        times, y, n = np.ascontiguousarray(times, dtype=np.float64), self._flat(state), len(self.inertia)
        if len(times) and not -np.inf < times[-1] < np.inf:
            raise ValueError(f"cannot solve up to t = {times[-1]}")
        injecting, program = len(self.circuit.injection_bus), self.plant.program
        if self.plant.placed_motors:  # A motor grows and shrinks with its bus's load.
            scale = np.where(network.injection_scale > 0, network.injection_scale, 1)
            program = program._replace(rating=np.concatenate([self.plant.rating, self.plant.injection_rating * scale]))
        sparse = injecting or self.plant.listeners or len(self.circuit.load_bus) or n >= MANY_ROTORS
        role = (
            np.concatenate([network.role, np.where(network.injection_scale > 0, MACHINE, FIXED)])
            if sparse
            else network.role
        )
        swing = Swing(
            no_admittance(n) if sparse else network.split_admittance,
            self.transient.magnitude,
            self.power * network.scale,
            self.inertia * network.scale,
            self.damping * network.scale + network.load_damping,
            network.role,
            network.island,
            network.islands,
            len(self.grid.machines),
        )
        motion, emfs = np.empty((2, len(times), n)), np.empty((len(times), len(role)), dtype=np.complex128)
        filled, loss, steps, signals = integrate(
            program,
            swing,
            network.driven if sparse else network.loads,
            network.newton if sparse else NO_NETWORK,
            role,
            stepping,
            y,
            times,
            motion,
            emfs,
            stop_at_loss,
        )
        if steps < 0:
            raise InputError(f"{self.grid.name}: the detailed models diverge; check the DYR file's gains and times")
        angles = motion[0, :filled]
        trajectory = Trajectory(
            times=times[:filled],
            angles=angles,
            speeds=motion[1, :filled],
            final=State(y[:n], y[n : 2 * n], y[2 * n :]),
            loss_after=loss if loss >= 0 else None,
            segments=steps,
            find_emfs=lambda: _turned(emfs[:filled, :n], angles),
            find_injections=(lambda: self._injections(network, emfs[:filled], angles)) if injecting else None,
        )
        return trajectory, signals


def _turned(emf: Phasors, angle: Reals) -> Phasors:
    """From d + jq to the network's frame."""
    turned: Phasors = -1j * emf * np.exp(1j * angle)
    return turned


@lru_cache(16)
def _warn_once(message: str) -> None:
    """A study may build one grid's system many times."""
    log.warning("%s", message)


def build_detailed(grid: Grid, flow: PowerFlow | None = None, *, quiet: bool = False) -> DetailedSystem:
    """Raises `InputError` for a record with too few values or with impossible ones."""
    transient = ClassicalSystem.of(grid, flow)
    try:
        units = [read_parts(machine) for machine in grid.machines]
        impedances = np.array([source_impedance(*unit) for unit in zip(grid.machines, units, strict=True)])
        circuit = Circuit(grid, transient.flow, impedances)
        plant = Plant(grid, units, circuit, transient.flow.voltages)
    except RecordError as error:
        raise RecordError(error.unit, error.model, error.cause, grid.name) from None
    if (moved := plant.moved) and not quiet:
        listed = ", ".join(moved[:5]) + (f" and {len(moved) - 5} more" if len(moved) > 5 else "")
        _warn_once(f"{grid.name}: limits were moved out to the operating point, which lay beyond them: {listed}")
    return DetailedSystem(
        grid=grid,
        flow=transient.flow,
        circuit=circuit,
        inertia=transient.inertia,
        damping=transient.damping,
        rest=plant.rest,
        protection=transient.protection,
        power=circuit.sources.power,
        plant=plant,
        transient=transient,
    )
