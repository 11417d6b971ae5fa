"""The power series in time of the paper's eq. 8, with O left free."""

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.load_series import LoadSeries, extend_loads, finish_loads, start_loads
from swingwatch.dynamics.classical.rk4 import Step, find_currents
from swingwatch.dynamics.classical.single import Single, multiply_singly
from swingwatch.dynamics.swing import Swing, cos_sin, frame_speeds, multiply
from swingwatch.grid.voltage_loads import VoltageLoads
from swingwatch.numerics.compiled import inner
from swingwatch.numerics.simd import WIDTH, load, store, zeros

TERMS = 14
"""Of w and I. The angles get two more."""
EXACT_TERMS = 1
"""Those in double precision. Rounding the others moves a step's end by less than a tenth of its tolerance."""
TOLERANCE = 1e-6
"""Radians: the size of the last terms at the end of a step."""


@inner
def expand_series(
    swing: Swing,
    single: Single,
    loads: VoltageLoads | None,
    step: Step,
    load_series: LoadSeries,
    frame: Reals,
    longest: float,
) -> float:
    """From row 0, fill the other rows of the angles and speeds. Returns how long they hold, or 0 if they do not.

    Each term follows from those before it, with products as convolutions:

        w' = j·(ω − Ω)·w,     I = Y·w,     M·ω' = Pm − Re(w·conj(I)) − D·ω

    w turns with its island's centre of inertia Ω, so that a drift of frequency does not shorten the step.
    """
    motion, emf, currents, _, response, space = step
    n, kept = len(swing.role), 0
    frame_speeds(swing, motion[1, 0], frame)
    for i in range(n):
        cos, sin = cos_sin(motion[0, 0, i])
        emf[0, 0, i], emf[0, 1, i] = swing.magnitude[i] * cos, swing.magnitude[i] * sin
    for k in range(TERMS):
        if loads is None:
            if k >= EXACT_TERMS and len(single.admittance):
                multiply_singly(single, emf, currents, k, longest**k)
            else:
                multiply(swing.admittance, emf, currents, k)
        elif k == 0:
            find_currents(swing, loads, emf, currents, space)
            start_loads(loads, load_series, space.loads)
        else:
            kept = extend_loads(loads, load_series, k, step, kept)
            if kept < 0:
                return 0.0
        share = 1 / (k + 1)
        for i in range(0, n, WIDTH):
            direct = quadrature = zeros()
            for j in range(k + 1):
                direct = direct + load(emf, (j, 0, i)) * load(currents, (k - j, 0, i))
                quadrature = quadrature + load(emf, (j, 1, i)) * load(currents, (k - j, 1, i))
            surplus = (load(response, (2, i)) if k == 0 else zeros()) - direct - quadrature
            speed = load(motion, (1, k, i)) + surplus * load(response, (1, i))
            store(motion, (1, k, i), speed)
            store(motion, (0, k + 1, i), speed * share)
            store(motion, (1, k + 1, i), (surplus - speed * load(response, (3, i))) * load(response, (0, i)) * share)
            x, y = load(frame, (i,)) * load(emf, (k, 1, i)), zeros() - load(frame, (i,)) * load(emf, (k, 0, i))
            for j in range(k + 1):
                x = x - load(motion, (1, j, i)) * load(emf, (k - j, 1, i))
                y = y + load(motion, (1, j, i)) * load(emf, (k - j, 0, i))
            store(emf, (k + 1, 0, i), x * share)
            store(emf, (k + 1, 1, i), y * share)
    last = before = 1e-300
    for i in range(n):
        motion[0, TERMS + 1, i] = motion[1, TERMS, i] / (TERMS + 1)
        last, before = max(last, abs(motion[0, TERMS + 1, i])), max(before, abs(motion[0, TERMS, i]))
    h: float = min(longest, (TOLERANCE / last) ** (1 / (TERMS + 1)), (TOLERANCE / before) ** (1 / TERMS))
    if loads is not None:
        h = finish_loads(load_series, TERMS, h, space.loads)
    return h
