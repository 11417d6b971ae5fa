"""The network with its voltage-dependent loads and inverter plants, by Newton's method with a Jacobian that is kept.

With c(v) as in `voltage_loads` and J its derivative at some earlier voltages, each pass solves

    (Y_bus − J)·v⁺ = y·w + c(v) − J·v

So from a fair guess of v one pass is enough, where the plain passes of `settle` take three or four. J is first that of
the operating point. It turns with the voltages, so the sources must be given in a frame that turns with the grid.
"""

from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Phasors
from swingwatch.grid.voltage_loads import (
    AROUND,
    GIVEN,
    SHRINKING,
    SLOPE,
    TOLERANCE,
    VOLTAGE,
    VoltageLoads,
    Workspace,
    characteristics,
    excess_admittance,
    load_currents,
    load_workspace,
    scaled,
    settle,
)
from swingwatch.numerics.block_factors import applied, as_blocks, eliminate_blocks, substitute_blocks
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.elimination import NO_PATTERN, Pattern

RENEWAL = 20
"""What a factorisation costs, in passes. J is renewed once so many passes beyond the first have been spent with it."""
SLOW = 0.5
"""J is renewed at once if a pass leaves more than this share of the error."""
MOST_PASSES, MOST_RENEWALS = 30, 3
"""In one solution. After that it is left to `settle`, which also finds a solution when the one followed has gone."""

# Entries of `NewtonSpace.counts`.
_OWN, _SPENT = range(2)
# Rows of `NewtonSpace.currents`: c at the last voltages, c − J·v as it was last injected, and c at the first guess.
_DRAWN, _INJECTED, _GUESSED = range(3)


class Jacobian(NamedTuple):
    tangents: Phasors
    """[2, load]: J, as the columns of each load's block."""
    factors: Phasors
    """Of Y_bus − J. Empty if they cannot be trusted."""


class NewtonNetwork(NamedTuple):
    pattern: Pattern
    entries: Phasors
    """Of Y_bus."""
    resting: Phasors
    """The loads' voltages at the operating point."""
    jacobian: Jacobian
    """At those."""


class NewtonSpace(NamedTuple):
    """One caller's. What it renews is its own, so no result depends on what was solved before."""

    network: NewtonNetwork
    own: Jacobian
    blocks: Phasors
    currents: Phasors
    counts: Indices


NO_JACOBIAN = Jacobian(np.zeros((2, 0), complex), np.zeros(0, complex))
NO_NETWORK = NewtonNetwork(NO_PATTERN, np.zeros(0, complex), np.zeros(0, complex), NO_JACOBIAN)


@kernel
def newton_space(network: NewtonNetwork) -> NewtonSpace:
    size, count = 2 * len(network.entries), len(network.resting)
    own = Jacobian(np.empty((2, count), np.complex128), np.empty(size, np.complex128))
    currents = np.zeros((3, count), np.complex128)
    return NewtonSpace(network, own, np.empty(size, np.complex128), currents, np.zeros(2, np.int64))


@kernel
def jacobian_at_rest(loads: VoltageLoads, network: NewtonNetwork, injected: Phasors) -> Jacobian:
    """The inverter plants, which come after the loads, inject these currents and turn them with their voltages."""
    space, newton, first = load_workspace(loads), newton_space(network), len(loads.nominal)
    for load in range(len(loads.bus)):
        space.loads[VOLTAGE, load] = network.resting[load]
    for plant in range(len(injected)):
        v = network.resting[first + plant]
        space.loads[AROUND, first + plant] = scaled(1j * v, 1 / (v.real**2 + v.imag**2))
        space.loads[SLOPE, first + plant] = 1j * injected[plant]
    return newton.own if _renew(loads, newton, space) else Jacobian(newton.own.tangents, np.zeros(0, np.complex128))


@kernel
def solve_network(loads: VoltageLoads, newton: NewtonSpace, space: Workspace, rough: float) -> None:
    """As `settle`, from a guess of the loads' voltages in `space.loads[VOLTAGE]`."""
    if not (len(newton.network.jacobian.factors) and _converges(loads, newton, space, rough)):
        newton.counts[_OWN] = 0
        settle(loads, space, rough)


@inner
def _converges(loads: VoltageLoads, newton: NewtonSpace, space: Workspace, rough: float) -> bool:
    """If it does not, c is left as it was."""
    currents, counts, renewals, before = newton.currents, newton.counts, 0, np.inf
    load_currents(loads, space.loads, currents[_DRAWN])
    for load in range(len(loads.bus)):
        currents[_GUESSED, load] = currents[_DRAWN, load]
    for _ in range(MOST_PASSES):
        miss, moved = _pass(loads, newton, newton.own if counts[_OWN] else newton.network.jacobian, space)
        if miss <= max(TOLERANCE**2, min(rough**2, max(SHRINKING**2 * moved, space.leeway[0] ** 2))):
            for load in range(len(loads.bus)):
                space.loads[GIVEN, load] = currents[_DRAWN, load]
            return True
        counts[_SPENT] += 1 if miss < SLOW**2 * before else RENEWAL
        before = miss
        if counts[_SPENT] >= RENEWAL:
            if renewals == MOST_RENEWALS or not _renew(loads, newton, space):
                return False
            counts[_OWN], counts[_SPENT], renewals, before = 1, 0, renewals + 1, np.inf
    return False


@inner
def _pass(loads: VoltageLoads, newton: NewtonSpace, jacobian: Jacobian, space: Workspace) -> tuple[float, float]:
    """Returns the squares of the error in c, and of how far c has moved from that of the first guess."""
    x, v, p, q = space.solved, space.loads[VOLTAGE], jacobian.tangents[0], jacobian.tangents[1]
    drawn, injected, guessed = newton.currents[_DRAWN], newton.currents[_INJECTED], newton.currents[_GUESSED]
    for place in range(len(x)):
        x[place] = space.injected[place]
    for load in range(len(v)):
        injected[load] = drawn[load] - applied(p[load], q[load], v[load])
    for load in range(len(v)):
        x[space.places[0, load]] += injected[load]
    substitute_blocks(newton.network.pattern, jacobian.factors, x)
    for load in range(len(v)):
        v[load] = x[space.places[1, load]]
    load_currents(loads, space.loads, drawn)
    miss = moved = 0.0
    for load in range(len(v)):
        error, change = drawn[load] - applied(p[load], q[load], v[load]) - injected[load], drawn[load] - guessed[load]
        miss += error.real**2 + error.imag**2
        moved += change.real**2 + change.imag**2
    return miss, moved


@inner
def _renew(loads: VoltageLoads, newton: NewtonSpace, space: Workspace) -> bool:
    """J at the present voltages, and its factors. Past a voltage collapse's nose their determinant is negative."""
    work, tangents, pattern = space.loads, newton.own.tangents, newton.network.pattern
    as_blocks(newton.network.entries, newton.blocks)
    for load in range(len(loads.bus)):
        v = work[VOLTAGE, load]
        if load < len(loads.nominal):
            _, root_slope, _, inverse_slope = characteristics(v.real**2 + v.imag**2)
            gain, around = excess_admittance(loads, load, v), v
            slope = -2 * v * (loads.current[load] * root_slope + loads.power[load] * inverse_slope)
        else:
            gain, around = 0j, work[AROUND, load]
            slope = work[SLOPE, load] if abs((around.conjugate() * v).real) < 1 else 0j
        tangents[0, load], tangents[1, load] = gain + slope * around.real, 1j * gain + slope * around.imag
        diagonal = 2 * (2 * len(pattern.rows) + np.int64(pattern.places[0, loads.bus[load]]))
        newton.blocks[diagonal] -= tangents[0, load]
        newton.blocks[diagonal + 1] -= tangents[1, load]
    return eliminate_blocks(pattern, newton.blocks, newton.own.factors)
