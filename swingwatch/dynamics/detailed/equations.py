"""The derivative of the whole state y = [angles, speeds, inner states] on one network."""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.swing import Swing, cos_sin, multiply
from swingwatch.grid.newton import NewtonSpace, solve_network
from swingwatch.grid.sources import FIXED
from swingwatch.grid.voltage_loads import (
    AROUND,
    GIVEN,
    SLOPE,
    VOLTAGE,
    VoltageLoads,
    Workspace,
    drive,
    inject,
    scaled,
    source_currents,
    voltage_at,
)
from swingwatch.numerics.compiled import inner, kernel

# The columns of `Program.calls`. The last three are places in `parameters` and in y.
ADDRESS, ROTOR, PARAMETERS, FIRST_STATE, END_STATE = range(5)
# Per unit. A turbine's torque stays finite when it stalls.
SLOWEST = 0.5
# Radians by which a plant's current may turn from its loop's phase at once. A bound keeps the network solvable.
WIDEST_TURN = 0.1


class Program(NamedTuple):
    """All the models of a grid, as calls to their compiled equations."""

    calls: Indices
    emf_calls: int
    """How many of them come before the network is solved."""
    parameters: Reals
    signals: Any
    """At rest, by rotor and then by inverter plant. What no model writes, such as a field with no exciter, stays so."""
    rating: Reals
    """The own base of each of those, in hundreds of MVA."""
    impedance: Phasors
    """Behind which its emf stands, on that base."""
    in_torque: Reals
    """By rotor: 1 where the shaft's power is divided by its speed, and 0 where torque equals power."""
    listeners: Indices
    """[k, 3]: a unit whose controller listens to another bus, which of its two inputs does, and that bus."""
    shafts: Indices
    """[k, 2]: a rotor with a cross-compound turbine, and the rotor on its second shaft."""
    reference: int
    """The rotor in whose frame the inverter plants' phasors are, so that they turn when all rotors are turned."""
    bearings: Phasors
    """By rotor, the conjugate of its d axis at rest, weighted by its size. They show how far the grid has turned."""


class Work(NamedTuple):
    signals: Any
    emf: Reals
    currents: Reals
    turn: Phasors
    space: Workspace
    newton: NewtonSpace
    response: Reals
    role: Indices
    """By rotor and then by inverter plant."""
    rough: float
    """The error allowed in the loads' currents."""


def _call_at(_typing: Any, address: Any, p: Any, x: Any, dx: Any, s: Any) -> Any:
    """Runs the entry point at `address` on the records at four other addresses."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [pointer] * 4).as_pointer())
        builder.call(function, [builder.inttoptr(record, pointer) for record in arguments[1:]])

    return numba.void(*[numba.int64] * 5), generate


_call: Any = intrinsic(_call_at)


@kernel
def run_calls(program: Program, first: int, end: int, role: Indices, y: Reals, dy: Reals, signals: Any) -> None:
    """The models of units out of service stand still."""
    calls = program.calls
    p, x, dx, s = program.parameters.ctypes.data, y.ctypes.data, dy.ctypes.data, signals.ctypes.data
    for k in range(first, end):
        rotor, state = calls[k, ROTOR], 8 * calls[k, FIRST_STATE]
        if role[rotor] != FIXED:
            _call(calls[k, ADDRESS], p + 8 * calls[k, PARAMETERS], x + state, dx + state, s + signals.itemsize * rotor)


@kernel
def rotor_emfs(program: Program, role: Indices, y: Reals) -> Any:
    """The signals, of which only the emfs are brought up to date."""
    signals = program.signals.copy()
    run_calls(program, 0, program.emf_calls, role, y, y, signals)
    return signals


@inner
def _turn_back(program: Program, swing: Swing, turn: Phasors) -> None:
    """To the frame in which the rotors are nearest to their angles at rest. No model can tell the frames apart."""
    total = 0j
    for i in range(len(turn)):
        total += turn[i] * program.bearings[i] if swing.island[i] >= 0 else 0j
    size = np.sqrt(total.real**2 + total.imag**2)
    back = scaled(total.conjugate(), 1 / size) if size > 1e-6 else 1 + 0j
    for i in range(len(turn)):
        turn[i] *= back


@inner
def _solve_sparse(program: Program, loads: VoltageLoads, work: Work, y: Reals) -> None:
    """The rotors' currents, and what the inverter plants see."""
    n, space, turn = len(work.turn), work.space, work.turn[program.reference]
    first, law = len(loads.nominal), space.loads
    drive(loads, work.emf, 0, space)
    for k in range(len(work.role) - n):
        s = work.signals[n + k]
        current = scaled(s.emf * turn, program.rating[n + k]) if work.role[n + k] != FIXED else 0j
        inject(loads, loads.bus[first + k], current, space)
        law[AROUND, first + k] = s.phase * turn * complex(0, s.following / WIDEST_TURN)
        law[SLOPE, first + k] = current * complex(0, WIDEST_TURN)
    solve_network(loads, work.newton, space, work.rough)
    source_currents(loads, work.emf, 0, space, work.currents)
    speed = y[n + program.reference] if work.response[0, program.reference] else 0.0
    for k in range(len(work.role) - n):
        s = work.signals[n + k]
        s.terminal = s.first_bus = law[VOLTAGE, first + k] * turn.conjugate()
        s.emf += scaled(law[GIVEN, first + k] * turn.conjugate(), 1 / program.rating[n + k])
        s.current, s.speed = s.emf, speed / s.synchronous
        s.voltage, power = np.sqrt(s.terminal.real**2 + s.terminal.imag**2), s.terminal * s.emf.conjugate()
        s.electrical, s.reactive = power.real, power.imag


@kernel
def derive(program: Program, swing: Swing, loads: VoltageLoads, work: Work, y: Reals, dy: Reals) -> None:
    """Fills `dy` and `work.signals`, and puts back within its limits any state of `y` that has passed them.

    The network is solved through the factors in `loads`, or, if it has none, by the reduced matrix in `swing`.
    """
    signals, emf, currents, turn, response = work.signals, work.emf, work.currents, work.turn, work.response
    n, rest = len(swing.role), program.signals
    run_calls(program, 0, program.emf_calls, work.role, y, dy, signals)
    for i in range(n):
        cos, sin = cos_sin(y[i])
        turn[i] = complex(sin, -cos)  # The d axis, a quarter turn behind the rotor's angle.
    if len(loads.triangles.pivots):
        _turn_back(program, swing, turn)
    for i in range(n):
        w = signals[i].emf * turn[i]
        emf[0, 0, i], emf[0, 1, i] = w.real, w.imag
    if len(loads.triangles.pivots):
        _solve_sparse(program, loads, work, y)
    else:
        multiply(swing.admittance, emf, currents, 0)
    for i in range(n):
        s = signals[i]
        s.current = scaled(complex(currents[0, 0, i], currents[0, 1, i]) * turn[i].conjugate(), 1 / program.rating[i])
        s.terminal = s.first_bus = s.second_bus = s.emf - program.impedance[i] * s.current
        s.voltage = np.sqrt(s.terminal.real**2 + s.terminal.imag**2)
        s.electrical = s.emf.real * s.current.real + s.emf.imag * s.current.imag
        s.speed = y[n + i] / s.synchronous
    for k in range(len(program.listeners)):
        i = program.listeners[k, 0]
        v = voltage_at(loads, program.listeners[k, 2], work.space) * turn[i if i < n else program.reference].conjugate()
        if program.listeners[k, 1]:
            signals[i].second_bus = v
        else:
            signals[i].first_bus = v
    run_calls(program, program.emf_calls, len(program.calls), work.role, y, dy, signals)
    for k in range(len(program.shafts)):
        i, other = program.shafts[k, 0], program.shafts[k, 1]
        change = (signals[i].second_shaft - rest[i].second_shaft) * program.rating[i] / program.rating[other]
        signals[other].mechanical = rest[other].mechanical + change
    for i in range(n):
        shaft = swing.power[i] + program.rating[i] * (signals[i].mechanical - rest[i].mechanical)
        airgap = program.rating[i] * signals[i].electrical
        dy[i] = y[n + i] = y[n + i] if response[0, i] else (shaft - airgap) * response[1, i]
        speed = max(1 + program.in_torque[i] * signals[i].speed, SLOWEST)
        dy[n + i] = ((shaft - swing.damping[i] * y[n + i]) / speed - airgap) * response[0, i]


@kernel
def decay_rates(program: Program, role: Indices, y: Reals) -> Reals:
    """−∂ẋ/∂x of each inner state at rest, in 1/s. Both sides are tried, since one may be past a limit."""
    rates, dy, moved, signals = np.zeros(len(y)), np.zeros(len(y)), y.copy(), program.signals.copy()
    still = np.zeros(len(y))  # Not zero for a state that presses on its limit.
    run_calls(program, 0, len(program.calls), role, y.copy(), still, signals)
    for k in range(program.emf_calls, len(program.calls)):
        first, end = program.calls[k, FIRST_STATE], program.calls[k, END_STATE]
        for state in range(first, end):
            for nudge in (1e-7, -1e-7):
                moved[state] += nudge
                dy[state] = 0.0
                run_calls(program, k, k + 1, role, moved, dy, signals)
                rates[state] = max(rates[state], (still[state] - dy[state]) / nudge)
                for other in range(first, end):
                    moved[other] = y[other]
        run_calls(program, k, k + 1, role, moved, dy, signals)  # Its outputs go back to rest for the models after it.
    return rates
