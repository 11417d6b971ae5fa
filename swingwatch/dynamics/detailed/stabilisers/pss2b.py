"""PSS2B of IEEE 421.5: the integral of accelerating power, made from speed and electrical power.

The first two lead-lags may have a gain of a thousand at high frequencies, nearly all of which their lags take back
within milliseconds. In cascade, the integrator would see the gain one stage before the lags, and need short steps. So
they are written as partial fractions, 1 + C1·sT2/(1 + sT2) + C2·sT4/(1 + sT4), whose states the input's rate drives.
"""

import math
from typing import TypeAlias

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, washout
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit, require
from swingwatch.dynamics.detailed.stabilisers.inputs import sense, settle_input

COMMON = "ics1 ib1 ics2 ib2 m n tw1 tw2 t6 tw3 tw4 t7 ks2 ks3 t8 t9 ks1 t1 t2 t3 t4"
MOST_STAGES = 8
SPLIT = 0.01
"""Equal lags have no partial fractions, so they are moved apart by this share. The response changes by its square."""

Signal: TypeAlias = tuple[float, float, float]
"""A value, the part of it that is made of states and so cannot jump, and that part's rate."""


def start(p: Fields, x: Fields, s: Fields) -> None:
    whole = p.m in range(MOST_STAGES + 1) and p.n in range(MOST_STAGES + 1)
    require(whole and p.m * p.n <= MOST_STAGES, f"M and N must be whole numbers, and M·N at most {MOST_STAGES}")
    admit(p, "vstmin", "vstmax", 0.0)
    first, x.sensor1 = settle_input(p.ics1, s.first_bus, s)
    second, x.sensor2 = settle_input(p.ics2, s.second_bus, s)
    x.washout1, x.washout3 = min(max(first, p.vs1min), p.vs1max), min(max(second, p.vs2min), p.vs2max)
    p.lead_gain = math.prod(lead / t for lead, t in ((p.t1, p.t2), (p.t3, p.t4), (p.t10, p.t11)) if lead > t > 0)
    _expand_in_fractions(p)
    for stage in range(MOST_STAGES):
        setattr(p, f"lead{stage}", p.t8 if p.m and stage % p.m == 0 else 0.0)
        setattr(p, f"lag{stage}", p.t9 if stage < p.m * p.n else 0.0)


def _expand_in_fractions(p: Fields) -> None:
    leads, mean = (p.t1 if p.t2 else 0.0, p.t3 if p.t4 else 0.0), (p.t2 + p.t4) / 2
    if abs(p.t2 - p.t4) < 2 * SPLIT * mean:
        p.t2, p.t4 = mean * (1 - SPLIT), mean * (1 + SPLIT)
    p.c1, p.c2 = (
        (own - leads[0]) * (own - leads[1]) / (own * (other - own)) if own else 0.0
        for own, other in ((p.t2, p.t4), (p.t4, p.t2))
    )


@block
def wash(u: float, x: float, t: float) -> tuple[float, float]:
    """sT/(1 + sT), bypassed where T = 0."""
    return washout(u, x, t, t) if t > 0 else (u, 0.0)


@block
def filter_stage(u: Signal, x: float, lead: float, t: float) -> tuple[Signal, float]:
    """As `lead_lag`."""
    if not t > 0:
        return u, 0.0
    rate, through = (u[0] - x) * (1 / t), lead * (1 / t)
    return (x + lead * rate, x + through * (u[1] - x), rate + through * (u[2] - rate)), rate


@block
def track_ramps(u: Signal, p: Fields, x: Fields, dx: Fields) -> Signal:
    """[(1 + sT8)/(1 + sT9)^M]^N."""
    u, dx.ramp0 = filter_stage(u, x.ramp0, p.lead0, p.lag0)
    u, dx.ramp1 = filter_stage(u, x.ramp1, p.lead1, p.lag1)
    u, dx.ramp2 = filter_stage(u, x.ramp2, p.lead2, p.lag2)
    u, dx.ramp3 = filter_stage(u, x.ramp3, p.lead3, p.lag3)
    u, dx.ramp4 = filter_stage(u, x.ramp4, p.lead4, p.lag4)
    u, dx.ramp5 = filter_stage(u, x.ramp5, p.lead5, p.lag5)
    u, dx.ramp6 = filter_stage(u, x.ramp6, p.lead6, p.lag6)
    u, dx.ramp7 = filter_stage(u, x.ramp7, p.lead7, p.lag7)
    return u


@block
def high_pass(u: Signal, x: float, t: float) -> tuple[float, float]:
    """sT/(1 + sT): the output and the derivative of the state, which is the output less what may jump in `u`."""
    y = x + (u[0] - u[1])
    return (y, u[2] - y * (1 / t)) if t > 0 else (0.0, 0.0)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    first, dx.sensor1 = sense(p.ics1, s.first_bus, x.sensor1, s)
    first, dx.washout1 = washout(clip(first, p.vs1min, p.vs1max), x.washout1, p.tw1, p.tw1)
    first, dx.washout2 = wash(first, x.washout2, p.tw2)
    x.first, dx.first = lag(first, x.first, p.t6)
    second, dx.sensor2 = sense(p.ics2, s.second_bus, x.sensor2, s)
    second, dx.washout3 = washout(clip(second, p.vs2min, p.vs2max), x.washout3, p.tw3, p.tw3)
    second, dx.washout4 = wash(second, x.washout4, p.tw4)
    x.second, dx.second = lag(p.ks2 * second, x.second, p.t7)
    steady = x.second if p.t7 > 0 else 0.0
    tracked = track_ramps((x.first + p.ks3 * x.second, p.ks3 * steady, p.ks3 * dx.second), p, x, dx)
    u = p.ks1 * (tracked[0] - x.second), p.ks1 * (tracked[1] - steady), p.ks1 * (tracked[2] - dx.second)
    first, dx.phase1 = high_pass(u, x.phase1, p.t2)
    second, dx.phase2 = high_pass(u, x.phase2, p.t4)
    value = u[0] + p.c1 * first + p.c2 * second
    value, dx.phase3 = lead_lag(value, x.phase3, p.t10, p.t11)
    s.stabiliser = clip(value, p.vstmin, p.vstmax)


MODEL = ModelDefinition(
    parameters=f"{COMMON} t10 t11 vs1max vs1min vs2max vs2min vstmax vstmin",
    derived="c1 c2 " + " ".join(f"lead{stage} lag{stage}" for stage in range(MOST_STAGES)),
    states="sensor1 washout1 washout2 first sensor2 washout3 washout4 second phase1 phase2 phase3 "
    + " ".join(f"ramp{stage}" for stage in range(MOST_STAGES)),
    lags="tw1 tw2 t6 tw3 tw4 t7 t9 t2 t4 t11",
    buses="ib1 ib2",
    start=start,
    equations=equations,
)
