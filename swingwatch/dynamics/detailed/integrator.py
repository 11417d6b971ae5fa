"""Krogstad's exponential Runge-Kutta method of order four, with an adaptive step.

Each state's own decay, ẋ = −λx + …, is integrated exactly, so a short lag does not shorten the step. With λ = 0 this
is the classical Runge-Kutta method. The error estimate is what the step would change by if its last stage were taken
at its own result; that evaluation then starts the next step.

The method is applied to y − s·t, with s the mean slope of the step before. Otherwise a short lag would trail a steady
ramp within each step, and a stabiliser's leads would amplify that a thousand times.
"""

from typing import Any, NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.detailed.equations import Program, Work, derive
from swingwatch.dynamics.swing import LOSS_SPREAD, Swing, fastest_rate, responses, rotor_rate, widest_spread
from swingwatch.grid.newton import NewtonNetwork, newton_space
from swingwatch.grid.voltage_loads import GIVEN, VOLTAGE, VoltageLoads, load_workspace
from swingwatch.numerics.compiled import kernel

# Steps come from a ladder, so that their weights are worked out once. The last rung is taken whatever its error.
RUNGS, RATIO = 24, 2 ** (-1 / 3)
# The most weights that are kept. More would take fresh pages of memory at each call.
KEPT_WEIGHTS = 2_000_000
# The loads' currents may be off by this share of what the last step changed them by, within `Stepping.rough`.
LEEWAY = 0.03
# Just after an event the voltages race, and a plant holds on to what it saw as it switched. So a step across a switch
# is then at most this share of the time since, but need not be shorter than this share of `Stepping.switching`.
RACING, FINEST = 0.05, 1 / 8
# Seconds. Switches that follow each other sooner are chatter, which only its mean would show. It comes late in a long
# fault, when plants' loops lose their lock. No step helps then, so it is crossed in steps of up to the second.
CHATTER, CHATTER_STEP = 0.005, 0.008


class Stepping(NamedTuple):
    decay: Reals
    """λ by state."""
    tolerance: Reals
    """Of one step, by state."""
    longest: float
    first_rung: int
    rough: float
    """The error allowed in the currents of voltage-dependent loads and inverter plants, as a share of them."""
    switching: float
    """The longest step across a switch in an inverter plant's controls, which the error estimate cannot see."""
    patience: float
    """Seconds after which chatter is crossed in steps of `switching` or `CHATTER_STEP`, whatever their error."""
    ripple: float = 1e-4
    """The share of the tolerance that a step may err by where nothing moves."""


@kernel
def _weigh(decay: Reals, h: float, weights: Reals, rung: int) -> None:
    """h/2·φ1(z/2), h·φ2(z/2), h·φ1(z), h·φ2(z) and h·φ3(z) at z = −λh, where φk(z) = Σ zʲ/(j + k)!."""
    for i in range(len(decay)):
        z = -decay[i] * h
        if z > -1e-3:
            half2, phi3 = 0.5 + z / 12, 1 / 6 + z / 24
        else:
            half = np.expm1(z / 2)
            half2, phi3 = (half - z / 2) * 4 / z**2, (half * (half + 2) - z - z**2 / 2) / z**3
        weights[rung, 0, i], weights[rung, 1, i] = h / 2 * (1 + z / 2 * half2), h * half2
        phi2 = 0.5 + z * phi3
        weights[rung, 2, i], weights[rung, 3, i], weights[rung, 4, i] = h * (1 + z * phi2), h * phi2, h * phi3


@kernel
def _step(
    program: Program,
    swing: Swing,
    loads: VoltageLoads,
    work: Work,
    stepping: Stepping,
    h: float,
    w: Reals,
    y: Reals,
    dy: Reals,
    given: Reals,
    emf: Phasors,
) -> float:
    """From row 0 of `y` and `dy` to row 1. Rows 1 and 2 of `emf` get its end and middle. Returns error/tolerance.

    Row 4 of `dy` is s. The first guesses of the loads' voltages come from `given`: those at the start, their rate, and
    those at the middle. Its last row holds the loads' currents at the start.
    """
    decay, size, guess = stepping.decay, y.shape[1], work.space.parts[VOLTAGE]
    y0, f0, u, f, middle, last, slope = y[0], dy[0], y[1], dy[1], dy[2], dy[3], dy[4]
    for stage in range(4):
        # What each stage adds to the slope at the start, beyond the state's own decay: f − f0 + λ·(u − y0).
        if stage == 0:
            for i in range(size):
                u[i] = y0[i] + w[0, i] * f0[i] + (h / 2 - w[0, i]) * slope[i]
            for k in range(len(guess)):
                guess[k] = given[0, k] + h / 2 * given[1, k]
        elif stage == 1:
            for i in range(size):
                middle[i] = f[i] - f0[i] + decay[i] * (u[i] - y0[i])
                u[i] = y0[i] + w[0, i] * f0[i] + w[1, i] * middle[i] - (h / 2 - w[0, i]) * slope[i]
        elif stage == 2:
            for i in range(size):
                more = f[i] - f0[i] + decay[i] * (u[i] - y0[i])
                middle[i] += more
                u[i] = y0[i] + w[2, i] * f0[i] + 2 * w[3, i] * more
            for k in range(len(guess)):
                given[2, k] = guess[k]
                guess[k] = 2 * guess[k] - given[0, k]
        else:
            for i in range(size):
                last[i] = f[i] - f0[i] + decay[i] * (u[i] - y0[i])
                u[i] = (
                    y0[i] + w[2, i] * f0[i] + w[3, i] * (2 * middle[i] - last[i]) + 4 * w[4, i] * (last[i] - middle[i])
                )
        derive(program, swing, loads, work, u, f)
        if stage != 2:
            for i in range(emf.shape[1]):
                now = work.signals[i].emf
                emf[1 if stage == 3 else 2, i] = (emf[2, i] + now) * 0.5 if stage == 1 else now
    error = motion = 0.0
    for i in range(size):
        change, scale = f[i] - f0[i] + decay[i] * (u[i] - y0[i]) - last[i], 1 / stepping.tolerance[i]
        # The fourth norm is near the largest entry, but it vectorises and keeps a NaN.
        error += ((4 * w[4, i] - w[3, i]) * change * scale) ** 4
        motion += ((u[i] - y0[i]) * scale) ** 4
    # Near rest the error must also be small beside the motion, or too long a step would raise a ripple of its own.
    return float(error**0.25 / min(1.0, 0.1 * motion**0.25 + stepping.ripple))


@kernel
def _interpolate(y: Reals, dy: Reals, h: float, share: float, first: int, out: Reals) -> None:
    """Hermite's cubic through a step, for the states from `first` on."""
    rise, early, late = share**2 * (3 - 2 * share), h * share * (1 - share) ** 2, h * share**2 * (share - 1)
    for i in range(len(out)):
        k = first + i
        out[i] = y[0, k] + rise * (y[1, k] - y[0, k]) + early * dy[0, k] + late * dy[1, k]


@kernel
def integrate(
    program: Program,
    swing: Swing,
    loads: VoltageLoads,
    newton: NewtonNetwork,
    role: Indices,
    stepping: Stepping,
    state: Reals,
    times: Reals,
    motion: Reals,
    emfs: Phasors,
    stop_at_loss: bool,
) -> tuple[int, float, int, Any]:
    """Moves `state` to the last of `times`. `motion` [2, k, n] gets angles and speeds, and `emfs` [k, unit] d + jq.

    The units are the rotors and then the inverter plants, and `role` is by unit.

    Returns the number of samples filled, the time of the loss or -1, the number of steps or -1 if the state ceased
    to be finite, and the signals at the end.
    """
    n, size, response = len(swing.role), len(state), responses(swing)
    units, buses, drawn = len(role), len(loads.triangles.pivots), 0.0
    for nominal in loads.nominal:
        drawn += nominal.real**2 + nominal.imag**2
    for unit in range(n, units):
        drawn += program.rating[unit] ** 2
    turn, emf = np.zeros(n, np.complex128), np.zeros((3, units), np.complex128)
    split, signals, space = np.zeros((2, 1, 2, n)), program.signals.copy(), load_workspace(loads)
    rough = stepping.rough * np.sqrt(drawn)
    work = Work(signals, split[0], split[1], turn, space, newton_space(newton), response, role, rough)
    for k in range(len(newton.resting)):
        space.loads[VOLTAGE, k] = newton.resting[k]
    y, dy, angles = np.zeros((2, size)), np.zeros((5, size)), np.zeros(n)
    slots = min(max(KEPT_WEIGHTS // (5 * size), 2), RUNGS)
    weights, weighed = np.empty((slots, 5, size)), np.zeros(slots)
    for i in range(size):
        y[0, i] = y[1, i] = state[i]
    derive(program, swing, loads, work, y[0], dy[0])
    given, voltages, currents = np.zeros((4, 2 * len(loads.bus))), space.parts[VOLTAGE], space.parts[GIVEN]
    for k in range(len(currents)):
        given[0, k], given[3, k] = voltages[k], currents[k]
    modes = np.zeros(units)
    for i in range(units):
        emf[0, i], modes[i] = signals[i].emf, signals[i].mode

    end = times[-1] if len(times) else 0.0
    rate = 1e-3 if buses else fastest_rate(swing, response)
    for i in range(n if buses else 0):  # With no reduced matrix at hand, the rotor's own reactance bounds it.
        rate = max(rate, rotor_rate(swing, response, i, loads.source_admittance[i]))
    longest = min(stepping.longest, 2 / rate)
    if end > 0:  # So that a frame's time is a whole number of steps.
        longest = end / np.ceil(end / longest * (1 - 1e-12))
    t, filled, steps, rung = 0.0, 0, 0, stepping.first_rung
    loss = 0.0 if widest_spread(swing, y[0]) > LOSS_SPREAD else -1.0
    h = share = reach = 0.0
    switched = -np.inf
    while True:
        while filled < len(times) and not times[filled] > reach:
            at = (times[filled] - t) / h if h else 0.0
            _interpolate(y, dy, h, at, 0, motion[0, filled])
            _interpolate(y, dy, h, at, n, motion[1, filled])
            early, late, between = (1 - at) * (1 - 2 * at), at * (2 * at - 1), 4 * at * (1 - at)
            for i in range(units):
                emfs[filled, i] = early * emf[0, i] + late * emf[1, i] + between * emf[2, i]
            filled += 1
        if filled == len(times) or (stop_at_loss and loss >= 0):
            break
        if steps:
            for i in range(size):
                y[0, i], dy[0, i], dy[4, i] = y[1, i], dy[1, i], (y[1, i] - y[0, i]) / h
            moved = 0.0
            for k in range(len(currents)):
                moved += (currents[k] - given[3, k]) ** 2
                given[0, k], given[1, k], given[3, k] = voltages[k], (voltages[k] - given[2, k]) * 2 / h, currents[k]
            space.leeway[0] = LEEWAY * np.sqrt(moved)
            for i in range(units):
                emf[0, i] = emf[1, i]
        t = reach
        across = stepping.switching
        if stepping.first_rung:
            across = min(max(RACING * t, FINEST * across), across)
        chattering, unchecked = t > stepping.patience and t - switched < CHATTER, min(across, CHATTER_STEP)
        while True:
            h, slot = longest * RATIO**rung, rung % slots
            reach = t + h
            if reach >= end * (1 - 1e-12):
                h, reach = end - t, end
            if abs(weighed[slot] - h) > 1e-12 * h:
                _weigh(stepping.decay, h, weights, slot)
                weighed[slot] = h
            error = _step(program, swing, loads, work, stepping, h, weights[slot], y, dy, given, emf)
            for i in range(n, units if h > across and error < 4 else n):
                error = 4.0 if signals[i].mode != modes[i] else error
            if chattering and h <= unchecked and error < np.inf:
                error = min(error, 0.5 if h > RATIO * unchecked else 0.1)
            # The estimate goes with h⁴, so one rung changes it 2.5 times.
            if error <= 1 or (rung == RUNGS - 1 and error < np.inf):
                rung += 1 if error > 0.8 else 0 if error > 0.2 else -1 if error > 0.05 else -2
                rung = min(max(rung, 0), RUNGS - 1)
                break
            if rung == RUNGS - 1:
                return filled, loss, -1, signals
            rung = min(rung + (1 if error < 1.6 else 2 if error < 4 else 3), RUNGS - 1)
        steps, share = steps + 1, 1.0
        for i in range(n, units):
            switched, modes[i] = reach if signals[i].mode != modes[i] else switched, signals[i].mode
        if loss < 0 and widest_spread(swing, y[1]) > LOSS_SPREAD:
            early, late = 0.0, 1.0
            for _ in range(20):
                _interpolate(y, dy, h, (early + late) / 2, 0, angles)
                if widest_spread(swing, angles) > LOSS_SPREAD:
                    late = (early + late) / 2
                else:
                    early = (early + late) / 2
            loss = t + late * h
            if stop_at_loss:
                share, reach = late, loss
    _interpolate(y, dy, h, share, 0, state)
    return filled, loss, steps, signals
