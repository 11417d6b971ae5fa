"""An induction motor with one or two cages, as the Norton equivalent of the voltage behind its subtransient reactance.

With the stator's current i, the cages' fluxes ψ and the rotor's speed ω, in a frame that turns at 1 + Δω:

    e = j·k·ψ,    i = (v − e)/(Ra + jX''),    i_r = L⁻¹·ψ − k·i
    dψ/dt = −ωs·(R·i_r + j·(1 + Δω − ω)·ψ),    2H·dω/dt = Re(e·conj(i)) − T(ω)

The load cannot turn the rotor backwards.
"""

import math
from types import SimpleNamespace

import numpy as np

from swingwatch.dynamics.detailed.model import SIGNALS, Fields, ModelDefinition
from swingwatch.dynamics.detailed.unit import Component
from swingwatch.grid.model import MotorData
from swingwatch.grid.motors import cages, steady_admittance


def start(p: Fields, x: Fields, s: Fields) -> None:
    """Given the fluxes and the speed, it finds the injection, and the size of the load's torque."""
    emf = 1j * complex(p.k1 * x.d1 + p.k2 * x.d2, p.k1 * x.q1 + p.k2 * x.q2)
    s.emf = s.current = emf * complex(p.g, p.b)
    torque = (emf * (s.terminal * complex(p.g, p.b) - s.emf).conjugate()).real
    p.size = torque / (p.a * x.speed**2 + p.linear * x.speed + p.c + p.d * x.speed**p.e)


def outputs(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    s.emf = complex(-p.k1 * x.q1 - p.k2 * x.q2, p.k1 * x.d1 + p.k2 * x.d2) * complex(p.g, p.b)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    first, second = complex(x.d1, x.q1), complex(x.d2, x.q2)
    emf = 1j * (p.k1 * first + p.k2 * second)
    current = (s.terminal - emf) * complex(p.g, p.b)
    x.speed = speed = max(x.speed, 0.0)
    slip = complex(0.0, 1 + s.speed - speed)
    rate = -s.synchronous * (p.r1 * (p.l11 * first + p.l12 * second - p.k1 * current) + slip * first)
    dx.d1, dx.q1 = rate.real, rate.imag
    rate = -s.synchronous * (p.r2 * (p.l12 * first + p.l22 * second - p.k2 * current) + slip * second)
    dx.d2, dx.q2 = rate.real, rate.imag
    load = p.a * speed**2 + p.linear * speed + p.c + (p.d * speed**p.e if p.d else 0.0)
    surplus = emf.real * current.real + emf.imag * current.imag - p.size * load
    dx.speed = (surplus if speed > 0 else max(surplus, 0.0)) / (2 * p.h)


MODEL = ModelDefinition(
    parameters="g b k1 k2 l11 l12 l22 r1 r2 h a linear c d e",
    derived="size",
    states="d1 q1 d2 q2 speed",
    start=start,
    outputs=outputs,
    equations=equations,
)


def settle_motor(
    data: MotorData, slip: float, terminal: complex, frequency_hz: float
) -> tuple[Component, SimpleNamespace]:
    """The motor at rest at this slip, and its signals."""
    inverse, resistance, coupling, subtransient = cages(data)
    norton, count = 1 / complex(data.ra, subtransient), 2 if data.r2 else 1
    values = norton.real, norton.imag, *coupling, *inverse[0], inverse[1, 1], *resistance, data.h, *data.torque
    p = SimpleNamespace(**dict(zip(MODEL.parameters.split(), (*values, data.exponent), strict=True)), moved=[])
    current, fluxes = terminal * steady_admittance(data, np.array([slip]))[0], np.zeros(2, complex)
    windings = resistance[:, None] * inverse + 1j * slip * np.eye(2)
    fluxes[:count] = np.linalg.solve(windings[:count, :count], (resistance * coupling * current)[:count])
    x = SimpleNamespace(**dict(zip(MODEL.states.split(), (*fluxes.view(float), 1 - slip), strict=True)))
    s = SimpleNamespace(**dict.fromkeys(SIGNALS.names or (), 0.0))
    s.terminal, s.voltage, s.synchronous = terminal, abs(terminal), math.tau * frequency_hz
    start(p, x, s)
    return Component("motor", MODEL, p, x), s
