"""The paper's eq. 8 with O frozen, which is linear (eqs. 12 to 14), and how far a solution has drifted from it.

    w'' + (D/M)·w' + a·w + j·(E²/M)·I = 0,     a = O − j·Pm/M,     O = ω² − Q/M
    w' + a·w + j·(E²/D)·I = 0,                 a = −(Q + j·Pm)/D                    for Category II loads

It is written in a frame that turns at each island's speed Ω, where ω becomes ω − Ω and Pm becomes Pm − D·Ω.
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.swing import Swing, entry, frame_speeds, multiply, responses
from swingwatch.grid.network import Network
from swingwatch.grid.voltage_loads import VoltageLoads, excess_admittance
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.simd import WIDTH, in_blocks, load, padded, store, zeros

MOST_TERMS = 18


class Linearised(NamedTuple):
    """Arrays by rotor are padded to whole vectors, and complex ones are split into real and imaginary parts."""

    admittance: Reals
    """Y, with each current or power load as the admittance that drew its current."""
    diagonal: Reals
    """[3, rotor]: a, then Ω."""
    response: Reals
    terms: Reals
    """[term, 2, rotor]: the series of e^{Tt}·z. Terms 0 and 1 are z = [w; w']."""
    currents: Reals
    present: Reals
    """[2, 2, rotor]: w on its circle and I, where O was last worked out."""
    to_loads: Phasors
    """[load, rotor + 2]: its voltage from w; how far its admittance is below nominal; and its weight in ‖δT‖F."""


def linearise_at(swing: Swing, network: Network, angle: Reals, speed: Reals, load_emphasis: float = 1) -> Linearised:
    n, response, admittance = len(swing.role), responses(swing), swing.admittance
    to_loads = np.zeros((0, n + 2), np.complex128)
    if len(network.loads.bus):
        matrix, voltages, excess = network.linearised(swing.magnitude * np.exp(1j * angle[:n]))
        # By reciprocity, a load's current moves the sources' currents as their voltages move its own.
        squares = voltages.real**2 + voltages.imag**2
        weight = np.sqrt(squares @ response[4, :n] ** 2 * squares.sum(axis=1))
        admittance = in_blocks(matrix)
        to_loads = np.ascontiguousarray(np.column_stack([voltages, excess, load_emphasis * weight]))
    room = padded(2 * MOST_TERMS + 6, 2, n)
    terms, currents, present = room[: MOST_TERMS + 2], room[MOST_TERMS + 2 : -4], room[-4:-2]
    linear = Linearised(admittance, room[-2:].reshape(4, -1), response, terms, currents, present, to_loads)
    linearise(swing, linear, np.ascontiguousarray(angle), np.ascontiguousarray(speed))
    return linear


@kernel
def linearise(swing: Swing, linear: Linearised, angle: Reals, speed: Reals) -> None:
    """Renew Ω, a and z from a state, which puts z on |w| = E and Re(conj(w)·w') = 0 (eq. 34)."""
    present, terms, response, diagonal = linear.present, linear.terms, linear.response, linear.diagonal
    frame_speeds(swing, speed, diagonal[2])
    place_rotors(swing, linear, angle)
    multiply(linear.admittance, present, present[1:], 0)
    for i in range(len(swing.role)):
        x, y, either = present[0, 0, i], present[0, 1, i], response[0, i] + response[1, i]
        turning = speed[i] - diagonal[2, i] if response[0, i] else 0.0
        diagonal[0, i] = turning**2 - (y * present[1, 0, i] - x * present[1, 1, i]) * either
        diagonal[1, i] = (swing.damping[i] * diagonal[2, i] - swing.power[i]) * either
        terms[0, 0, i], terms[0, 1, i], terms[1, 0, i], terms[1, 1, i] = x, y, -turning * y, turning * x


@inner
def place_rotors(swing: Swing, linear: Linearised, angle: Reals) -> None:
    for i in range(len(swing.role)):
        linear.present[0, 0, i] = swing.magnitude[i] * np.cos(angle[i])
        linear.present[0, 1, i] = swing.magnitude[i] * np.sin(angle[i])


@inner
def network_part(swing: Swing, linear: Linearised) -> float:
    """The part of ‖T‖F² that does not depend on a."""
    response, total = linear.response, 0.0
    for j in range(len(swing.role)):
        if response[4, j]:
            for i in range(len(swing.role)):
                coupling = entry(linear.admittance, i, j)
                total += response[4, i] ** 2 * (coupling.real**2 + coupling.imag**2)
        if response[0, j]:
            total += 1 + (swing.damping[j] * response[0, j]) ** 2
    return total


@inner
def matrix_norm(swing: Swing, linear: Linearised, from_network: float) -> float:
    """‖T‖F of the complex T. The paper's real T has √2 times that."""
    total = from_network
    for i in range(len(swing.role)):
        real, imag, own = linear.diagonal[0, i], linear.diagonal[1, i], entry(linear.admittance, i, i)
        total += real**2 + imag**2 + 2 * linear.response[4, i] * (imag * own.real - real * own.imag)
    return float(np.sqrt(max(total, 1e-300)))


@inner
def linear_rate(linear: Linearised, from_network: float) -> float:
    """About the largest eigenvalue of T, in 1/s, given the `fastest_rate` of the network."""
    own = 0.0
    for i in range(linear.diagonal.shape[1]):
        size = abs(linear.diagonal[0, i]) + abs(linear.diagonal[1, i])
        own = max(own, size if linear.response[0, i] else size**2)
    return float(np.sqrt(from_network**2 + own))


@inner
def expand_exponential(linear: Linearised, reach: float) -> int:
    """Fill `terms` with the series of e^{Tt}·z and the response to b, to nine digits for t·rate ≤ reach ≤ 2."""
    terms, currents, response, diagonal = linear.terms, linear.currents, linear.response, linear.diagonal
    k, size = 0, 1.0
    while k < MOST_TERMS and (size > 1e-9 or k < 2):
        multiply(linear.admittance, terms, currents, k)
        for i in range(0, terms.shape[2], WIDTH):
            x, y, gain = load(terms, (k, 0, i)), load(terms, (k, 1, i)), load(response, (4, i))
            real, imag = load(diagonal, (0, i)), load(diagonal, (1, i))
            store(terms, (k + 2, 0, i), (gain * load(currents, (k, 1, i)) - real * x + imag * y) * (1 / (k + 1)))
            store(terms, (k + 2, 1, i), (gain * load(currents, (k, 0, i)) + real * y + imag * x) * (-1 / (k + 1)))
        for i in range(linear.admittance.shape[1] - 1, -1, -1):
            # The Category II loads come last, and for them that was already the next term.
            if response[0, i]:
                break
            terms[k + 1, 0, i], terms[k + 1, 1, i] = terms[k + 2, 0, i], terms[k + 2, 1, i]
        for i in range(0, terms.shape[2], WIDTH):
            decay = load(response, (3, i)) * load(response, (0, i))
            for part in range(2):
                damped = load(terms, (k + 2, part, i)) - decay * load(terms, (k + 1, part, i))
                store(terms, (k + 2, part, i), damped * (1 / (k + 2)))
        k += 1
        size *= reach / k
    return k + 1


@inner
def sum_exponential(terms: Reals, count: int, t: float, z: Reals) -> None:
    """z[0] = w(t) and z[1] = w'(t). z may be `terms` itself."""
    for i in range(0, terms.shape[2], WIDTH):
        for part in range(2):
            w = rate = zeros()
            for k in range(count - 1, -1, -1):
                w, rate = w * t + load(terms, (k, part, i)), rate * t + w
            store(z, (0, part, i), w)
            store(z, (1, part, i), rate)


@inner
def constraint_drift(magnitude: Reals, response: Reals, z: Reals) -> float:
    """O1 = ‖[1 − |w|/E; √|2·Re(conj(w)·w')|/E]‖₂.

    A Category II load has no w' of its own, so the drift of its |w|², over a tenth of a second, stands in.
    """
    total = 0.0
    for i in range(len(magnitude)):
        if response[4, i]:
            square = (z[0, 0, i] ** 2 + z[0, 1, i] ** 2) / magnitude[i] ** 2
            outward = 2 * (z[0, 0, i] * z[1, 0, i] + z[0, 1, i] * z[1, 1, i]) / magnitude[i] ** 2
            total += (1 - np.sqrt(square)) ** 2 + abs(outward if response[0, i] else (1 - square) / 0.1)
    return float(np.sqrt(total))


@inner
def change_of_matrix(loads: VoltageLoads, linear: Linearised, speed: Reals) -> float:
    """‖δT‖F if O were renewed with the rotors at `present[0]` and at these speeds. The loads' part is a bound."""
    present, response, diagonal, to_loads = linear.present, linear.response, linear.diagonal, linear.to_loads
    multiply(linear.admittance, present, present[1:], 0)
    n, total, by_loads = len(speed), 0.0, 0.0
    for i in range(n):
        reactive = present[0, 1, i] * present[1, 0, i] - present[0, 0, i] * present[1, 1, i]
        turning = speed[i] - diagonal[2, i] if response[0, i] else 0.0
        total += (turning**2 - reactive * (response[0, i] + response[1, i]) - diagonal[0, i]) ** 2
    for k in range(len(to_loads)):
        voltage = 0j
        for i in range(n):
            voltage += to_loads[k, i] * complex(present[0, 0, i], present[0, 1, i])
        by_loads += abs(excess_admittance(loads, k, voltage) - to_loads[k, n]) * to_loads[k, n + 1].real
    return float(np.sqrt(total + by_loads**2))
