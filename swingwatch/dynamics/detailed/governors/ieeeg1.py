"""IEEEG1: a rate-limited valve and four steam stages, on one shaft or two."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit, require


def settle_turbine(p: Fields, x: Fields, s: Fields) -> float:
    """Returns the flow of steam at rest."""
    share = p.k1 + p.k3 + p.k5 + p.k7
    require(share > 0, "K1 + K3 + K5 + K7 must be above zero")
    admit(p, "uc", "uo", 0.0)
    p.t3 = p.t3 or QUICKEST
    x.chest = x.reheater = x.crossover = x.last = s.mechanical / share
    s.second_shaft = (p.k2 + p.k4 + p.k6 + p.k8) * x.chest
    return float(x.chest)


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.reference = x.valve = admit(p, "pmin", "pmax", settle_turbine(p, x, s))


@block
def govern(p: Fields, x: Fields, dx: Fields, speed: float) -> None:
    droop, dx.lead = lead_lag(p.k * speed, x.lead, p.t2, p.t1)
    x.valve = clip(x.valve, p.pmin, p.pmax)
    dx.valve = clip((p.reference - droop - x.valve) / p.t3, p.uc, p.uo)


@block
def expand(p: Fields, x: Fields, dx: Fields, s: Fields, steam: float) -> None:
    x.chest, dx.chest = lag(steam, x.chest, p.t4)
    x.reheater, dx.reheater = lag(x.chest, x.reheater, p.t5)
    x.crossover, dx.crossover = lag(x.reheater, x.crossover, p.t6)
    x.last, dx.last = lag(x.crossover, x.last, p.t7)
    s.mechanical = p.k1 * x.chest + p.k3 * x.reheater + p.k5 * x.crossover + p.k7 * x.last
    s.second_shaft = p.k2 * x.chest + p.k4 * x.reheater + p.k6 * x.crossover + p.k8 * x.last


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    govern(p, x, dx, s.speed)
    expand(p, x, dx, s, x.valve)


MODEL = ModelDefinition(
    parameters="jbus m k t1 t2 t3 uo uc pmax pmin t4 k1 k2 t5 k3 k4 t6 k5 k6 t7 k7 k8",
    derived="reference",
    states="lead valve chest reheater crossover last",
    lags="t1 t3 t4 t5 t6 t7",
    labels="m",
    second_machine="jbus m",
    start=start,
    equations=equations,
)
