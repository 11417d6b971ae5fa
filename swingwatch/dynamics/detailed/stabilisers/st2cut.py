"""ST2CUT: the sum of two inputs, a washout and three lead-lags."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit
from swingwatch.dynamics.detailed.stabilisers.inputs import sense, settle_input, washout_or_lag


def start(p: Fields, x: Fields, s: Fields) -> None:
    # The cut-out voltages count from the initial one. A VCL above 0.5 can only be meant as the voltage itself.
    origin = 0.0 if p.vcl > 0.5 else s.voltage
    p.vcu, p.vcl = origin + p.vcu if p.vcu else float("inf"), origin + p.vcl if p.vcl else 0.0
    settle(p, x, s)


def settle(p: Fields, x: Fields, s: Fields) -> None:
    admit(p, "lsmin", "lsmax", 0.0)
    first, x.sensor1 = settle_input(p.ics1, s.first_bus, s)
    second, x.sensor2 = settle_input(p.ics2, s.second_bus, s)
    x.first, x.second = p.k1 * first, p.k2 * second
    x.washout = x.first + x.second
    x.lead1 = x.lead2 = x.lead3 = 0.0 if p.t3 else x.washout
    if p.vcl <= s.voltage <= p.vcu:
        s.stabiliser = min(max(x.lead3, p.lsmin), p.lsmax)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    first, dx.sensor1 = sense(p.ics1, s.first_bus, x.sensor1, s)
    second, dx.sensor2 = sense(p.ics2, s.second_bus, x.sensor2, s)
    x.first, dx.first = lag(p.k1 * first, x.first, p.t1)
    x.second, dx.second = lag(p.k2 * second, x.second, p.t2)
    value, dx.washout = washout_or_lag(x.first + x.second, x.washout, p.t3, p.t4)
    value, dx.lead1 = lead_lag(value, x.lead1, p.t5, p.t6)
    value, dx.lead2 = lead_lag(value, x.lead2, p.t7, p.t8)
    value, dx.lead3 = lead_lag(value, x.lead3, p.t9, p.t10)
    s.stabiliser = clip(value, p.lsmin, p.lsmax) if p.vcl <= s.voltage <= p.vcu else 0.0


MODEL = ModelDefinition(
    parameters="ics1 ib1 ics2 ib2 k1 k2 t1 t2 t3 t4 t5 t6 t7 t8 t9 t10 lsmax lsmin vcu vcl",
    states="sensor1 sensor2 first second washout lead1 lead2 lead3",
    lags="t1 t2 t4 t6 t8 t10",
    buses="ib1 ib2",
    start=start,
    equations=equations,
)
