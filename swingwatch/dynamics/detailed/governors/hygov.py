"""HYGOV: a hydro governor with temporary droop, and a turbine behind a rigid column of water."""

from swingwatch.dynamics.detailed.blocks import clip, lag
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit

# The head is (flow/gate)², which a shut gate leaves undefined.
LEAST_GATE = 0.02


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.tf = p.tf or QUICKEST  # The gate's speed limit acts on the filter's derivative.
    x.order = x.gate = admit(p, "gmin", "gmax", s.mechanical / p.at + p.qnl)
    x.flow = max(x.gate, LEAST_GATE)
    p.qnl += x.flow - x.gate
    p.reference = p.r * x.order


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.order = clip(x.order, p.gmin, p.gmax)
    x.error, dx.error = lag(p.reference - s.speed - p.r * x.order, x.error, p.tf)
    dx.order = clip((dx.error + x.error / p.tr) / p.r_temporary, -p.velm, p.velm)
    x.gate, dx.gate = lag(x.order, x.gate, p.tg)
    x.flow = max(x.flow, 0.0)
    head = (x.flow / max(x.gate, LEAST_GATE)) ** 2
    dx.flow = (1 - head) / p.tw
    s.mechanical = p.at * head * (x.flow - p.qnl) - p.dturb * x.gate * s.speed


MODEL = ModelDefinition(
    parameters="r r_temporary tr tf tg velm gmax gmin tw at dturb qnl",
    derived="reference",
    states="error order gate flow",
    lags="tf tg",
    positive="r_temporary tr velm tw at",
    start=start,
    equations=equations,
)
