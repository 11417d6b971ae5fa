"""GAST: a gas turbine whose exhaust temperature limits its fuel."""

from swingwatch.dynamics.detailed.blocks import lag, limited_lag
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(p.kt >= 0, "KT must not be negative")
    require(p.t1 + p.t2 + p.t3 > 0, "one of T1, T2 and T3 must be above zero")
    admit(p, "", "at", s.mechanical)
    p.reference = x.valve = x.fuel = x.exhaust = admit(p, "vmin", "vmax", s.mechanical)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    exhaust = x.exhaust if p.t3 > 0 else x.fuel if p.t2 > 0 else x.valve
    demand = min(p.reference - s.speed / p.r, p.at + p.kt * (p.at - exhaust))
    x.valve, dx.valve = limited_lag(demand, x.valve, p.t1, p.vmin, p.vmax)
    x.fuel, dx.fuel = lag(x.valve, x.fuel, p.t2)
    x.exhaust, dx.exhaust = lag(x.fuel, x.exhaust, p.t3)
    s.mechanical = x.fuel - p.dturb * s.speed


MODEL = ModelDefinition(
    parameters="r t1 t2 t3 at kt vmax vmin dturb",
    derived="reference",
    states="valve fuel exhaust",
    lags="t1 t2 t3",
    positive="r",
    start=start,
    equations=equations,
)
