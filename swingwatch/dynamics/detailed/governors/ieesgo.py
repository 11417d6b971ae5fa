"""IEESGO: the standard governor of 1973, and a turbine of three stages."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.reference = x.chest = admit(p, "pmin", "pmax", s.mechanical)
    x.reheater = p.k2 * x.chest
    x.crossover = p.k3 * x.reheater


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.relay, dx.relay = lag(p.k1 * s.speed, x.relay, p.t1)
    droop, dx.lead = lead_lag(x.relay, x.lead, p.t2, p.t3)
    x.chest, dx.chest = lag(clip(p.reference - droop, p.pmin, p.pmax), x.chest, p.t4)
    x.reheater, dx.reheater = lag(p.k2 * x.chest, x.reheater, p.t5)
    x.crossover, dx.crossover = lag(p.k3 * x.reheater, x.crossover, p.t6)
    s.mechanical = (1 - p.k2) * x.chest + (1 - p.k3) * x.reheater + x.crossover


MODEL = ModelDefinition(
    parameters="t1 t2 t3 t4 t5 t6 k1 k2 k3 pmax pmin",
    derived="reference",
    states="relay lead chest reheater crossover",
    lags="t1 t3 t4 t5 t6",
    start=start,
    equations=equations,
)
