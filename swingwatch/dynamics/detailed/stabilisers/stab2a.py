"""STAB2A: ASEA's stabiliser on electrical power, with three washouts."""

from swingwatch.dynamics.detailed.blocks import clip, lag, washout
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition


def start(p: Fields, x: Fields, s: Fields) -> None:
    x.washout1, p.hlim = s.electrical, abs(p.hlim)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    value, dx.washout1 = washout(s.electrical, x.washout1, -p.k2 * p.t2, p.t2)
    value, dx.washout2 = washout(value, x.washout2, p.k2 * p.t2, p.t2)
    value, dx.washout3 = washout(value, x.washout3, p.k2 * p.t2, p.t2)
    x.lagging, dx.lagging = lag(p.k3 * value, x.lagging, p.t3)
    x.filter1, dx.filter1 = lag(p.k5 * (x.lagging + p.k4 * value), x.filter1, p.t5)
    x.filter2, dx.filter2 = lag(p.k5 * x.filter1, x.filter2, p.t5)
    s.stabiliser = clip(x.filter2, -p.hlim, p.hlim)


MODEL = ModelDefinition(
    parameters="k2 t2 k3 t3 k4 k5 t5 hlim",
    states="washout1 washout2 washout3 lagging filter1 filter2",
    lags="t2 t3 t5",
    start=start,
    equations=equations,
)
