"""All the units of a grid, laid out in flat arrays for the kernels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.detailed.catalogue import INVERTER_ROLES, Role
from swingwatch.dynamics.detailed.compiling import entry_point
from swingwatch.dynamics.detailed.equations import Program, decay_rates
from swingwatch.dynamics.detailed.inverter import read_inverter, settle_inverter
from swingwatch.dynamics.detailed.model import SIGNALS, Equations, MachineModel, require
from swingwatch.dynamics.detailed.motor import settle_motor
from swingwatch.dynamics.detailed.unit import ORDER, Component, blaming, settle
from swingwatch.dynamics.state import State
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.network import Circuit

# The error allowed in one step: in radians, radians a second and per unit. A controller's shows in the others, and is
# bounded only so that no long step carries it unseen onto a limit.
ANGLE_TOLERANCE, SPEED_TOLERANCE, FLUX_TOLERANCE, CONTROL_TOLERANCE = 1e-4, 1e-3, 2e-4, 0.02
# A stabiliser's leads amplify the errors within a step. Past this gain its machine's fluxes are held that much tighter.
MILD_LEAD = 10
CONVERTER_TOLERANCE = 0.01
"""Of an inverter plant's currents and its phase."""
MOTOR_TOLERANCE = 1e-3
"""Of a motor's fluxes and its speed."""
COARSE = 10
"""How many times as wide the tolerances of a coarse solution are."""


@dataclass(frozen=True)
class Placed:
    part: Component
    role: Role
    rotor: int
    """The inverter plants count on from the rotors, and the motors from them."""
    parameters: int
    """Where its parameters start among all, as `states` says where its states are in y."""
    states: range


class Plant:
    """Nothing is compiled until `program` is first used."""

    def __init__(self, grid: Grid, units: list[dict[Role, Component]], circuit: Circuit, voltages: Phasors) -> None:
        sources, n = circuit.sources, len(circuit.sources.bus)
        self.rating: Reals = np.ones(n)
        self.rating[: len(units)] = [machine.mva_base / BASE_MVA for machine in grid.machines]
        self.impedance: Phasors = self.rating / sources.admittance
        self.in_torque: Reals = np.zeros(n)
        self.in_torque[: len(units)] = [grid.speed_in_torque and "machine" in parts for parts in units]
        self._signals = np.zeros(n + len(circuit.injection_bus), SIGNALS)
        self.signals = self._signals[:n]
        """At rest, by rotor."""
        self.signals["emf"], self.signals["synchronous"] = 1j * abs(sources.emf), 2 * np.pi * grid.frequency_hz
        self.signals["mechanical"] = sources.power / self.rating
        self.listeners: list[tuple[int, int, int]] = []
        self.shafts: list[tuple[int, int]] = []
        self.moved: list[str] = []
        """The limits that the operating point lay beyond."""

        angle, currents = sources.angle.copy(), (sources.emf - voltages[sources.bus]) * sources.admittance
        for rotor, (machine, parts) in enumerate(zip(grid.machines, units, strict=True)):
            buses = [complex(voltages[sources.bus[rotor]])] * 3
            for part in parts.values():
                with blaming(machine, part.name):
                    for slot, bus in self._listen(rotor, part, circuit):
                        buses[1 + slot] = complex(voltages[bus])
                    self._couple(rotor, part, circuit, units)
            lead, s = settle(machine, parts, complex(currents[rotor]), buses, 2 * np.pi * grid.frequency_hz)
            angle[rotor] += lead
            self.signals[rotor] = tuple(vars(s).values())
            self.moved += [
                f"{name} of {part.name} at {machine.name}" for part in parts.values() for name in part.p.moved
            ]

        # An infinite bus if there is one, or else the heaviest machine, keeps the steadiest frame.
        self.reference = int(np.argmax([machine.h or np.inf for machine in grid.machines]))
        self.injection_rating: Reals = np.array(
            [*(p.mva_base / BASE_MVA for p in grid.inverters), *circuit.motors.rating]
        )
        turn = 1j * np.exp(-1j * angle[self.reference])
        plants, motors = (
            self._settle_inverters(grid, circuit, voltages, turn),
            self._settle_motors(grid, circuit, voltages * turn),
        )

        self._parameters: list[float] = []
        self._states: list[float] = []
        self.placed = self._place(units, ORDER, 0)
        """The machines' models."""
        self.placed_inverters = self._place(plants, INVERTER_ROLES, n)
        self.placed_motors = self._place(motors, ("motor",), n + len(plants))
        self.motor_speeds = np.array([at.states[-1] - 2 * n for at in self.placed_motors], np.int64)
        """Their places in `State.inner`."""
        self.rest = State(angle, np.zeros(n), np.array(self._states, dtype=np.float64))

    def _settle_inverters(
        self, grid: Grid, circuit: Circuit, voltages: Phasors, turn: complex
    ) -> list[dict[Role, Component]]:
        plants = [read_inverter(plant) for plant in grid.inverters]
        for k, (plant, parts) in enumerate(zip(grid.inverters, plants, strict=True)):
            unit, buses = len(self.rating) + k, [complex(voltages[circuit.inverters.bus[k]] * turn)] * 2
            for part in parts.values():
                with blaming(plant, part.name):
                    for _, bus in self._listen(unit, part, circuit):
                        buses[1] = complex(voltages[bus] * turn)
            s = settle_inverter(plant, parts, complex(circuit.inverters.current[k] * turn), buses, grid.frequency_hz)
            self._signals[unit] = tuple(vars(s).values())
            self.moved += [f"{name} of {part.name} at {plant.name}" for part in parts.values() for name in part.p.moved]
        return plants

    def _settle_motors(self, grid: Grid, circuit: Circuit, voltages: Phasors) -> list[dict[Role, Component]]:
        motors, parts = circuit.motors, list[dict[Role, Component]]()
        for k, data in enumerate(motors.data):
            part, s = settle_motor(data, float(motors.slip[k]), complex(voltages[motors.bus[k]]), grid.frequency_hz)
            self._signals[len(self.rating) + len(grid.inverters) + k] = tuple(vars(s).values())
            parts.append({"motor": part})
        self.moved += [f"the size of the motor at bus {bus}" for bus in motors.enlarged]
        return parts

    def _place(self, units: list[dict[Role, Component]], roles: tuple[Role, ...], first_unit: int) -> list[Placed]:
        """Units of one model follow each other, which the processor predicts best."""
        placed = []
        for role in roles:
            for _, k in sorted((parts[role].name, k) for k, parts in enumerate(units) if role in parts):
                part, first = units[k][role], 2 * len(self.rating) + len(self._states)
                states = range(first, first + len(vars(part.x)))
                placed.append(Placed(part, role, first_unit + k, len(self._parameters), states))
                self._parameters += [getattr(part.p, name) for name in part.model.parameter_names]
                self._states += vars(part.x).values()
        return placed

    def _listen(self, rotor: int, part: Component, circuit: Circuit) -> list[tuple[int, int]]:
        found = []
        for slot, name in enumerate(part.model.buses.split()):
            if number := getattr(part.p, name):
                require(number in circuit.bus_positions, f"{name.upper()} names bus {number:.0f}, which the grid lacks")
                found.append((slot, circuit.bus_positions[number]))
        self.listeners += [(rotor, slot, bus) for slot, bus in found]
        return found

    def _couple(self, rotor: int, part: Component, circuit: Circuit, units: list[dict[Role, Component]]) -> None:
        """A second machine that is out of service, or that has a governor of its own, is left alone."""
        if part.model.second_machine:
            bus, label = (getattr(part.p, name) for name in part.model.second_machine.split())
            name = f"{bus:.0f}:{label.upper() if isinstance(label, str) else f'{label or 1:.0f}'}"
            other = circuit.machine_positions.get(name) if bus else None
            if other is not None and "governor" not in units[other]:
                self.shafts.append((rotor, other))
            setattr(part.p, part.model.second_machine.split()[1], 0.0)

    @cached_property
    def program(self) -> Program:
        placed = self.placed + self.placed_inverters + self.placed_motors
        early = [_call(at, at.part.model.outputs) for at in placed if at.part.model.outputs]
        calls = early + [_call(at, at.part.model.equations) for at in placed]
        calls += [_call(at, at.part.model.winding) for at in placed if isinstance(at.part.model, MachineModel)]
        return Program(
            calls=np.array(calls, np.int64).reshape(-1, 5),
            emf_calls=len(early),
            parameters=np.array(self._parameters, dtype=np.float64),
            signals=self._signals,
            rating=np.concatenate([self.rating, self.injection_rating]),
            impedance=self.impedance,
            in_torque=self.in_torque,
            listeners=np.array(self.listeners, np.int64).reshape(-1, 3),
            shafts=np.array(self.shafts, np.int64).reshape(-1, 2),
            reference=self.reference,
            bearings=1j * np.exp(-1j * self.rest.angle) * self.rating / abs(self.impedance),
        )

    @cached_property
    def decay(self) -> Reals:
        """λ for each entry of y. Where it is slow, the exponential would gain nothing."""
        rates = decay_rates(self.program, np.ones(len(self._signals), np.int64), flat(self.rest))
        return np.where(rates > 5, rates, 0.0)

    @cached_property
    def tolerance(self) -> Reals:
        by_role = {"machine": FLUX_TOLERANCE, "converter": CONVERTER_TOLERANCE, "motor": MOTOR_TOLERANCE}
        placed = self.placed + self.placed_inverters + self.placed_motors
        inner = [by_role.get(at.role, CONTROL_TOLERANCE) for at in placed for _ in at.states]
        plain = np.concatenate([np.repeat([ANGLE_TOLERANCE, SPEED_TOLERANCE], len(self.rating)), inner])
        return np.asarray(plain / self._tightening)

    @cached_property
    def coarse_tolerance(self) -> Reals:
        """Machines with strong stabilisers are eased less, since nearly all of a coarse solution's error is theirs."""
        return np.asarray(COARSE * self.tolerance / np.sqrt(self._tightening))

    @cached_property
    def _tightening(self) -> Reals:
        """For each entry of y."""
        gains = {at.rotor: getattr(at.part.p, "lead_gain", 1) for at in self.placed if at.role == "stabiliser"}
        factors = np.ones(len(flat(self.rest)))
        for at in self.placed:
            if at.role == "machine":
                factors[at.states] = min(max(gains.get(at.rotor, 1) / MILD_LEAD, 1), 30)
        return factors


def flat(state: State) -> Reals:
    return np.concatenate([state.angle, state.speed, state.inner], dtype=np.float64)


def _call(at: Placed, equations: Equations) -> tuple[int, int, int, int, int]:
    address = entry_point(equations, *at.part.model.records).address
    return address, at.rotor, at.parameters, at.states.start, at.states.stop
