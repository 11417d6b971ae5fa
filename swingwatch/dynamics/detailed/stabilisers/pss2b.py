"""PSS2B of IEEE 421.5: the integral of accelerating power, made from speed and electrical power."""

import math

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, washout
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit, require
from swingwatch.dynamics.detailed.stabilisers.inputs import sense, settle_input

COMMON = "ics1 ib1 ics2 ib2 m n tw1 tw2 t6 tw3 tw4 t7 ks2 ks3 t8 t9 ks1 t1 t2 t3 t4"
MOST_STAGES = 8


def start(p: Fields, x: Fields, s: Fields) -> None:
    whole = p.m in range(MOST_STAGES + 1) and p.n in range(MOST_STAGES + 1)
    require(whole and p.m * p.n <= MOST_STAGES, f"M and N must be whole numbers, and M·N at most {MOST_STAGES}")
    admit(p, "vstmin", "vstmax", 0.0)
    first, x.sensor1 = settle_input(p.ics1, s.first_bus, s)
    second, x.sensor2 = settle_input(p.ics2, s.second_bus, s)
    x.washout1, x.washout3 = min(max(first, p.vs1min), p.vs1max), min(max(second, p.vs2min), p.vs2max)
    p.lead_gain = math.prod(lead / t for lead, t in ((p.t1, p.t2), (p.t3, p.t4), (p.t10, p.t11)) if lead > t > 0)
    for stage in range(MOST_STAGES):
        setattr(p, f"lead{stage}", p.t8 if p.m and stage % p.m == 0 else 0.0)
        setattr(p, f"lag{stage}", p.t9 if stage < p.m * p.n else 0.0)


@block
def wash(u: float, x: float, t: float) -> tuple[float, float]:
    """sT/(1 + sT), bypassed where T = 0."""
    return washout(u, x, t, t) if t > 0 else (u, 0.0)


@block
def track_ramps(u: float, p: Fields, x: Fields, dx: Fields) -> float:
    """[(1 + sT8)/(1 + sT9)^M]^N."""
    u, dx.ramp0 = lead_lag(u, x.ramp0, p.lead0, p.lag0)
    u, dx.ramp1 = lead_lag(u, x.ramp1, p.lead1, p.lag1)
    u, dx.ramp2 = lead_lag(u, x.ramp2, p.lead2, p.lag2)
    u, dx.ramp3 = lead_lag(u, x.ramp3, p.lead3, p.lag3)
    u, dx.ramp4 = lead_lag(u, x.ramp4, p.lead4, p.lag4)
    u, dx.ramp5 = lead_lag(u, x.ramp5, p.lead5, p.lag5)
    u, dx.ramp6 = lead_lag(u, x.ramp6, p.lead6, p.lag6)
    u, dx.ramp7 = lead_lag(u, x.ramp7, p.lead7, p.lag7)
    return u


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    first, dx.sensor1 = sense(p.ics1, s.first_bus, x.sensor1, s)
    first, dx.washout1 = washout(clip(first, p.vs1min, p.vs1max), x.washout1, p.tw1, p.tw1)
    first, dx.washout2 = wash(first, x.washout2, p.tw2)
    x.first, dx.first = lag(first, x.first, p.t6)
    second, dx.sensor2 = sense(p.ics2, s.second_bus, x.sensor2, s)
    second, dx.washout3 = washout(clip(second, p.vs2min, p.vs2max), x.washout3, p.tw3, p.tw3)
    second, dx.washout4 = wash(second, x.washout4, p.tw4)
    x.second, dx.second = lag(p.ks2 * second, x.second, p.t7)
    value = p.ks1 * (track_ramps(x.first + p.ks3 * x.second, p, x, dx) - x.second)
    value, dx.phase1 = lead_lag(value, x.phase1, p.t1, p.t2)
    value, dx.phase2 = lead_lag(value, x.phase2, p.t3, p.t4)
    value, dx.phase3 = lead_lag(value, x.phase3, p.t10, p.t11)
    s.stabiliser = clip(value, p.vstmin, p.vstmax)


MODEL = ModelDefinition(
    parameters=f"{COMMON} t10 t11 vs1max vs1min vs2max vs2min vstmax vstmin",
    derived=" ".join(f"lead{stage} lag{stage}" for stage in range(MOST_STAGES)),
    states="sensor1 washout1 washout2 first sensor2 washout3 washout4 second phase1 phase2 phase3 "
    + " ".join(f"ramp{stage}" for stage in range(MOST_STAGES)),
    lags="tw1 tw2 t6 tw3 tw4 t7 t9 t2 t4 t11",
    buses="ib1 ib2",
    start=start,
    equations=equations,
)
