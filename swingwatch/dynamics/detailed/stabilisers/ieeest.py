"""IEEEST: one input, a fourth-order filter, two lead-lags and a washout."""

from swingwatch.dynamics.detailed.blocks import clip, lead_lag, second_order
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit
from swingwatch.dynamics.detailed.stabilisers.inputs import sense, settle_input, washout_or_lag


def start(p: Fields, x: Fields, s: Fields) -> None:
    admit(p, "lsmin", "lsmax", 0.0)
    poles = sum(2 if second else 1 if first else 0 for first, second in ((p.a1, p.a2), (p.a3, p.a4)))
    p.a5, p.a6 = p.a5 if poles >= 1 else 0.0, p.a6 if poles >= 2 else 0.0  # As in a lead-lag, no zero without a pole.
    p.vcu = p.vcu or float("inf")
    value, x.sensor = settle_input(p.ics, s.first_bus, s)
    x.first = x.second = x.lead1 = x.lead2 = value
    x.washout = p.ks * value
    if p.t5 == 0 and p.vcl <= s.voltage <= p.vcu:
        s.stabiliser = min(max(x.washout, p.lsmin), p.lsmax)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    value, dx.sensor = sense(p.ics, s.first_bus, x.sensor, s)
    y, dx.first, dx.first_slope = second_order((value, 0.0, 0.0), x.first, x.first_slope, p.a1, p.a2)
    y, dx.second, dx.second_slope = second_order(y, x.second, x.second_slope, p.a3, p.a4)
    value, dx.lead1 = lead_lag(y[0] + p.a5 * y[1] + p.a6 * y[2], x.lead1, p.t1, p.t2)
    value, dx.lead2 = lead_lag(value, x.lead2, p.t3, p.t4)
    value, dx.washout = washout_or_lag(p.ks * value, x.washout, p.t5, p.t6)
    s.stabiliser = clip(value, p.lsmin, p.lsmax) if p.vcl <= s.voltage <= p.vcu else 0.0


MODEL = ModelDefinition(
    parameters="ics ib a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl",
    states="sensor first first_slope second second_slope lead1 lead2 washout",
    lags="a1 a2 a3 a4 t2 t4 t6",
    buses="ib",
    start=start,
    equations=equations,
)
