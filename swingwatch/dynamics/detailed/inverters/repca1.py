"""REPCA1: the plant controller, which regulates a voltage or the reactive power, and may answer the frequency.

The flow that it measures is the plant's own output, whichever branch the record names.
"""

import math

from swingwatch.dynamics.detailed.blocks import clamped_pi, clip, dead_band, lag, lead_lag
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit


def regulated_at_rest(p: Fields, bus: complex, current: complex, reactive: float) -> float:
    if not p.refflag:
        return reactive
    v = bus - complex(p.rc, p.xc) * current if p.vcflag else bus
    return math.sqrt(v.real**2 + v.imag**2) + (0.0 if p.vcflag else p.kc * reactive)


regulated = block(regulated_at_rest)


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.circuit, p.dbd1, p.fdbd1, p.tg = 0.0, -abs(p.dbd1), -abs(p.fdbd1), p.tg or QUICKEST
    p.reference = x.measured = regulated_at_rest(p, s.first_bus, s.current, s.reactive)
    admit(p, "emin", "emax", 0.0)
    x.integral = x.lead = admit(p, "qmin", "qmax", s.reactive_order)
    p.scheduled = x.power = x.governor = x.dispatch = s.electrical
    if p.fflag:
        admit(p, "femin", "femax", 0.0)
        admit(p, "pmin", "pmax", s.electrical)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(regulated(p, s.first_bus, s.current, s.reactive), x.measured, p.tfltr)
    error = clip(dead_band(p.reference - x.measured, p.dbd1, p.dbd2), p.emin, p.emax)
    frozen = s.first_bus.real**2 + s.first_bus.imag**2 < max(p.vfrz, 0.0) ** 2
    order, x.integral, dx.integral = clamped_pi(error, x.integral, p.kp, 0.0 if frozen else p.ki, p.qmin, p.qmax)
    s.reactive_order, dx.lead = lead_lag(order, x.lead, p.tft, p.tfv)
    if p.fflag:
        x.power, dx.power = lag(s.electrical, x.power, p.tp)
        low = dead_band(-s.frequency, p.fdbd1, p.fdbd2)
        error = clip(p.scheduled - x.power + low * (p.dup if low > 0 else p.ddn), p.femin, p.femax)
        order, x.governor, dx.governor = clamped_pi(error, x.governor, p.kpg, p.kig, p.pmin, p.pmax)
        s.dispatch, dx.dispatch = lag(order, x.dispatch, p.tg)


MODEL = ModelDefinition(
    parameters="bus from_bus to_bus circuit vcflag refflag fflag tfltr kp ki tft tfv vfrz rc xc kc emax emin dbd1 dbd2 "
    "qmax qmin kpg kig tp fdbd1 fdbd2 femax femin pmax pmin tg ddn dup",
    derived="reference scheduled",
    states="measured integral lead power governor dispatch",
    lags="tfltr tfv tp tg",
    labels="circuit",
    buses="bus",
    start=start,
    equations=equations,
)
