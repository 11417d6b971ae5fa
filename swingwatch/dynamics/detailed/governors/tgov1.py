"""TGOV1: a steam valve and a reheater."""

from swingwatch.dynamics.detailed.blocks import lead_lag, limited_lag
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.reference = x.valve = x.reheater = admit(p, "vmin", "vmax", s.mechanical)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.valve, dx.valve = limited_lag(p.reference - s.speed / p.r, x.valve, p.t1, p.vmin, p.vmax)
    power, dx.reheater = lead_lag(x.valve, x.reheater, p.t2, p.t3)
    s.mechanical = power - p.dt * s.speed


MODEL = ModelDefinition(
    parameters="r t1 vmax vmin t2 t3 dt",
    derived="reference",
    states="valve reheater",
    lags="t1 t3",
    positive="r",
    start=start,
    equations=equations,
)
