"""The paper's eq. 8 with O frozen, which is linear (eqs. 12 to 14), and how far a solution has drifted from it.

    w'' + (D/M)·w' + a·w + j·(E²/M)·I = 0,     a = O − j·Pm/M,     O = ω² − Q/M
    w' + a·w + j·(E²/D)·I = 0,                 a = −(Q + j·Pm)/D                    for Category II loads

It is written in a frame that turns at each island's speed Ω, where ω becomes ω − Ω and Pm becomes Pm − D·Ω.
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.rk4 import settle_loads
from swingwatch.dynamics.swing import Swing, fastest_rate, frame_speeds, multiply, responses
from swingwatch.grid.compiled import kernel
from swingwatch.grid.network import Network, split_columns
from swingwatch.grid.voltage_loads import VOLTAGE, VoltageLoads, excess_admittance, load_workspace

MOST_TERMS = 18


class Frozen(NamedTuple):
    admittance: Reals
    """Y as `multiply` takes it, with each current or power load as the admittance that drew its current."""
    diagonal: Phasors
    """a."""
    frame: Reals
    """Ω."""
    response: Reals
    excess: Phasors
    """Those loads' admittances, as their distance from the nominal ones."""
    load_weight: Reals
    """By how much T changes with each of them."""
    terms: Reals
    """[term, 2, n]: the series of e^{Tt}·z. Terms 0 and 1 are z = [w; w']."""
    currents: Reals
    present: Reals
    """[2, 2, n]: w on its circle and the true I, at the last `freeze` or `change_of_matrix`."""
    phasors: Phasors
    work: Phasors


def allocate(swing: Swing, loads: VoltageLoads) -> Frozen:
    n, m, response = len(swing.role), len(loads.bus), responses(swing)
    weight = np.zeros(0)
    if m:
        gain = swing.magnitude**2 * response.sum(axis=0)
        weight = np.linalg.norm(gain[:, None] * loads.to_sources, axis=0) * np.linalg.norm(loads.from_sources, axis=1)
    return Frozen(
        admittance=swing.admittance.copy() if m else swing.admittance,
        diagonal=np.zeros(n, np.complex128),
        frame=np.zeros(n),
        response=response,
        excess=np.zeros(m, np.complex128),
        load_weight=weight,
        terms=np.zeros((MOST_TERMS + 2, 2, n)),
        currents=np.zeros((MOST_TERMS, 2, n)),
        present=np.zeros((2, 2, n)),
        phasors=np.zeros((2, n), np.complex128),
        work=load_workspace(loads),
    )


def freeze_at(swing: Swing, network: Network, angle: Reals, speed: Reals) -> tuple[Frozen, float]:
    """The linear model of one state, and ‖T‖F of its complex T."""
    frozen = allocate(swing, network.loads)
    freeze(swing, network.loads, frozen, np.ascontiguousarray(angle), np.ascontiguousarray(speed))
    absorb_loads(network, frozen)
    return frozen, matrix_norm(swing, frozen)


def absorb_loads(network: Network, frozen: Frozen) -> None:
    """Finish a `freeze`: put the current and power loads into the admittance matrix."""
    if len(frozen.excess):
        frozen.admittance[:] = split_columns(network.admittance_with(frozen.excess))


@kernel
def freeze(swing: Swing, loads: VoltageLoads, frozen: Frozen, angle: Reals, speed: Reals) -> None:
    """Renew Ω, a and z from a state, which puts z on |w| = E and Re(conj(w)·w') = 0 (eq. 34)."""
    present, terms, response = frozen.present, frozen.terms, frozen.response
    frame_speeds(swing, speed, frozen.frame)
    place_rotors(swing, frozen, angle)
    _true_currents(swing, loads, frozen)
    for load in range(len(loads.bus)):
        frozen.excess[load] = excess_admittance(loads, load, frozen.work[VOLTAGE, load])
    for i in range(len(angle)):
        x, y = present[0, 0, i], present[0, 1, i]
        reactive = y * present[1, 0, i] - x * present[1, 1, i]
        turning = speed[i] - frozen.frame[i] if response[0, i] else 0.0
        power = complex(reactive, swing.power[i] - swing.damping[i] * frozen.frame[i])
        frozen.diagonal[i] = turning**2 - power * (response[0, i] + response[1, i])
        terms[0, 0, i], terms[0, 1, i], terms[1, 0, i], terms[1, 1, i] = x, y, -turning * y, turning * x


@kernel
def place_rotors(swing: Swing, frozen: Frozen, angle: Reals) -> None:
    for i in range(len(angle)):
        frozen.present[0, 0, i] = swing.magnitude[i] * np.cos(angle[i])
        frozen.present[0, 1, i] = swing.magnitude[i] * np.sin(angle[i])


@kernel
def _true_currents(swing: Swing, loads: VoltageLoads, frozen: Frozen) -> None:
    emf, currents = frozen.present[:1], frozen.present[1:]
    multiply(swing.admittance, emf, currents, 0)
    if len(loads.bus):
        settle_loads(loads, emf, currents, frozen.phasors, frozen.work)


@kernel
def assemble(swing: Swing, frozen: Frozen, rotors: Indices, inertial: int) -> tuple[Phasors, Phasors, Phasors]:
    """T, b and z of eq. 14, for z = [w; w'; w̃]. Of the `rotors` that move, the first `inertial` have a w'."""
    size = len(rotors) + inertial
    matrix, drive = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
    z, terms, response = np.zeros(size, np.complex128), frozen.terms, frozen.response
    column = np.full(len(swing.role), -1)
    for place, i in enumerate(rotors):
        column[i] = place if place < inertial else inertial + place
    for place, i in enumerate(rotors):
        row, gain = inertial + place, swing.magnitude[i] ** 2 * (response[0, i] + response[1, i])
        for j in range(len(column)):
            coupling = gain * complex(frozen.admittance[j, 1, i], -frozen.admittance[j, 0, i])
            if column[j] >= 0:
                matrix[row, column[j]] = coupling
            else:
                drive[row] += coupling * complex(terms[0, 0, j], terms[0, 1, j])
        matrix[row, column[i]] -= frozen.diagonal[i]
        z[column[i]] = complex(terms[0, 0, i], terms[0, 1, i])
        if place < inertial:
            matrix[place, row], matrix[row, row] = 1, -swing.damping[i] * response[0, i]
            z[row] = complex(terms[1, 0, i], terms[1, 1, i])
    return matrix, drive, z


@kernel
def matrix_norm(swing: Swing, frozen: Frozen) -> float:
    """‖T‖F of the complex T. The paper's real T has √2 times that."""
    admittance, response, magnitude, total = frozen.admittance, frozen.response, swing.magnitude, 0.0
    for j in range(len(magnitude)):
        if response[0, j] or response[1, j]:
            for i in range(len(magnitude)):
                gain = magnitude[i] ** 2 * (response[0, i] + response[1, i])
                total += gain**2 * (admittance[j, 0, i] ** 2 + admittance[j, 1, i] ** 2)
            gain = magnitude[j] ** 2 * (response[0, j] + response[1, j])
            own, a = gain * complex(-admittance[j, 1, j], admittance[j, 0, j]), frozen.diagonal[j]
            total += (a.conjugate() * (a + 2 * own)).real
            if response[0, j]:
                total += 1 + (swing.damping[j] * response[0, j]) ** 2
    return float(np.sqrt(max(total, 1e-300)))


@kernel
def frozen_rate(swing: Swing, frozen: Frozen) -> float:
    """About the largest eigenvalue of T, in 1/s."""
    rate = fastest_rate(swing, frozen.response)
    own = 0.0
    for i in range(len(swing.role)):
        size = abs(frozen.diagonal[i].real) + abs(frozen.diagonal[i].imag)
        own = max(own, size if frozen.response[0, i] else size**2)
    return float(np.sqrt(rate**2 + own))


@kernel
def expand_exponential(swing: Swing, frozen: Frozen, reach: float) -> int:
    """Fill `terms` with the series of e^{Tt}·z and the response to b, to nine digits for t·rate ≤ reach ≤ 2."""
    terms, currents, response = frozen.terms, frozen.currents, frozen.response
    count, size = 0, 1.0
    while count < MOST_TERMS and (size > 1e-9 or count < 2):
        k = count
        multiply(frozen.admittance, terms, currents, k)
        for i in range(len(swing.role)):
            a, gain = frozen.diagonal[i], swing.magnitude[i] ** 2 * (response[0, i] + response[1, i])
            real = (gain * currents[k, 1, i] - a.real * terms[k, 0, i] + a.imag * terms[k, 1, i]) / (k + 1)
            imag = (-gain * currents[k, 0, i] - a.real * terms[k, 1, i] - a.imag * terms[k, 0, i]) / (k + 1)
            if response[1, i]:
                terms[k + 1, 0, i], terms[k + 1, 1, i] = real, imag
            else:
                decay = swing.damping[i] * response[0, i]
                terms[k + 2, 0, i] = (real - decay * terms[k + 1, 0, i]) / (k + 2)
                terms[k + 2, 1, i] = (imag - decay * terms[k + 1, 1, i]) / (k + 2)
        count += 1
        size *= reach / count
    return count + 1


@kernel
def sum_exponential(terms: Reals, count: int, t: float, z: Reals) -> None:
    """z[0] = w(t) and z[1] = w'(t)."""
    for part in range(2):
        for i in range(z.shape[2]):
            z[0, part, i], z[1, part, i] = terms[count - 1, part, i], 0.0
        for k in range(count - 2, -1, -1):
            for i in range(z.shape[2]):
                z[1, part, i] = z[1, part, i] * t + z[0, part, i]
                z[0, part, i] = z[0, part, i] * t + terms[k, part, i]


@kernel
def constraint_drift(magnitude: Reals, response: Reals, z: Reals) -> float:
    """O1 = ‖[1 − |w|/E; √|2·Re(conj(w)·w')|/E]‖₂.

    A Category II load has no w' of its own, so its second entry is √|1 − |w|²/E²| instead.
    """
    total = 0.0
    for i in range(len(magnitude)):
        if response[0, i] or response[1, i]:
            square = (z[0, 0, i] ** 2 + z[0, 1, i] ** 2) / magnitude[i] ** 2
            outward = 2 * (z[0, 0, i] * z[1, 0, i] + z[0, 1, i] * z[1, 1, i]) / magnitude[i] ** 2
            total += (1 - np.sqrt(square)) ** 2 + abs(outward if response[0, i] else 1 - square)
    return float(np.sqrt(total))


@kernel
def change_of_matrix(swing: Swing, loads: VoltageLoads, frozen: Frozen, speed: Reals) -> float:
    """‖δT‖F if O were renewed with the rotors at `present[0]` and at these speeds. The loads' part is a bound."""
    _true_currents(swing, loads, frozen)
    present, response, total, by_loads = frozen.present, frozen.response, 0.0, 0.0
    for i in range(len(speed)):
        reactive = present[0, 1, i] * present[1, 0, i] - present[0, 0, i] * present[1, 1, i]
        turning = speed[i] - frozen.frame[i] if response[0, i] else 0.0
        total += (turning**2 - reactive * (response[0, i] + response[1, i]) - frozen.diagonal[i].real) ** 2
    for load in range(len(loads.bus)):
        change = excess_admittance(loads, load, frozen.work[VOLTAGE, load]) - frozen.excess[load]
        by_loads += abs(change) * frozen.load_weight[load]
    return float(np.sqrt(total + by_loads**2))
