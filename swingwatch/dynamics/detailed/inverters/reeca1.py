"""REECA1: the electrical controls, which turn orders for power or voltage into limited commands for current.

While the voltage is outside VDIP to VUP, the regulators stand still and reactive current is added.
"""

import math

from swingwatch.dynamics.detailed.blocks import clamped_pi, clip, dead_band, lag
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.inverters.curves import POINTS, curve, read_curve
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.trv, p.tpord, p.tiq = p.trv or QUICKEST, p.tpord or QUICKEST, p.tiq or QUICKEST
    x.voltage, x.power = admit(p, "vdip", "vup", s.voltage), s.electrical
    p.vdip, p.vup = min(p.vdip, s.voltage - 1e-3), max(p.vup, s.voltage + 1e-3)
    p.vref0, p.dbd1, p.speed = p.vref0 or s.voltage, -abs(p.dbd1), s.generator_speed
    admit(p, "iql1", "iqh1", 0.0)
    admit(p, "dpmin", "dpmax", 0.0)
    x.order = admit(p, "pmin", "pmax", s.electrical)
    p.ipmin, p.imax = min(s.active_command, 0.0), p.imax if p.imax > 0 else 1e6
    x.held = admit(p, "", "imax", abs(s.current))
    _settle_curve(p, "vq", "iq", s.voltage, abs(s.reactive_command))
    _settle_curve(p, "vp", "ip", s.voltage, s.active_command)
    error = p.vref0 - s.voltage
    added = min(max(p.kqv * (error - min(max(error, p.dbd1), p.dbd2)), p.iql1), p.iqh1) if p.always else 0.0
    x.current = s.reactive_command - added
    if not p.qflag:
        s.reactive_order = x.current * s.voltage
    elif p.vflag:
        require(p.kvp * p.kqp >= 0, "KQP and KVP must not be negative")
        s.quickening += p.kvp * p.kqp * s.voltage
        admit(p, "qmin", "qmax", s.reactive)
        x.outer = admit(p, "vmin", "vmax", s.voltage)
    else:
        s.reactive_order, p.pfflag = admit(p, "vmin", "vmax", s.voltage) - p.vbias, 0
    if abs(s.electrical) < 1e-6:  # It has no power factor to hold.
        p.pfflag = 0
    p.tangent = s.reactive_order / s.electrical if p.pfflag else 0.0


def _settle_curve(p: Fields, across: str, up: str, voltage: float, current: float) -> None:
    """A table of zeros is no limit, and one that the operating point passes is raised to it."""
    unused = not any(getattr(p, f"{up}{k}") for k in POINTS)
    short = current - read_curve(p, across, up, voltage)
    if short > 0 and not unused:
        p.moved.append(f"{up.upper()}1 to {up.upper()}4")
    for k in POINTS:
        setattr(p, f"{up}{k}", p.imax if unused else getattr(p, f"{up}{k}") + max(short, 0.0))


def outputs(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    s.dip = 0.0 if p.vdip <= x.voltage <= p.vup else 1.0
    s.power_order = x.order = clip(x.order, p.pmin, p.pmax)


@block
def reactive_current(p: Fields, x: Fields, dx: Fields, s: Fields, added: float, most: float) -> float:
    x.power, dx.power = lag(s.electrical, x.power, p.tp)
    order, moving = x.power * p.tangent if p.pfflag else s.reactive_order, 1 - s.dip
    if not p.qflag:
        dx.current = moving * (order / max(x.voltage, 0.01) - x.current) / p.tiq
        current: float = x.current
        return current
    if p.vflag:
        # The two proportional gains close a loop round the converter, whose lag it may cut to 0.1 ms. To let the
        # integrator see that decay, the command is the current at which the loop rests, and `s.quickening` its pace.
        error = clip(order, p.qmin, p.qmax) - s.reactive
        unlimited = p.kvp * (p.kqp * error + x.outer - x.voltage) + x.current + added
        settled = error - s.voltage * (unlimited - s.reactive_current) / (1 + p.kvp * p.kqp * s.voltage)
        voltage, x.outer, _ = clamped_pi(settled, x.outer, p.kqp, moving * p.kqi, p.vmin, p.vmax)
        dx.outer = moving * p.kqi * error
    else:
        voltage = clip(order + p.vbias, p.vmin, p.vmax)
    current, x.current, dx.current = clamped_pi(voltage - x.voltage, x.current, p.kvp, moving * p.kvi, -most, most)
    return current


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    dx.voltage = (s.voltage - x.voltage) / p.trv
    order = (s.dispatch + s.trim) * (s.generator_speed / p.speed if p.pflag else 1.0)
    dx.order = (1 - s.dip) * clip((order - x.order) / p.tpord, p.dpmin, p.dpmax)

    # Two timers run down from the end of a dip.
    x.adding, x.holding = (abs(p.thld), p.thld2) if s.dip else (max(x.adding, 0.0), max(x.holding, 0.0))
    dx.adding = dx.holding = -1.0
    added = p.iqfrz if x.adding > 0 else 0.0
    if s.dip or p.always or (x.adding > 0 and p.thld < 0):
        added = clip(p.kqv * dead_band(p.vref0 - x.voltage, p.dbd1, p.dbd2), p.iql1, p.iqh1)

    most_q = min(curve(x.voltage, (p.vq1, p.vq2, p.vq3, p.vq4), (p.iq1, p.iq2, p.iq3, p.iq4)), p.imax)
    most_p = min(curve(x.voltage, (p.vp1, p.vp2, p.vp3, p.vp4), (p.ip1, p.ip2, p.ip3, p.ip4)), p.imax)
    active = x.order / max(x.voltage, 0.01)
    s.mode = 1.0 if s.dip else 2.0 if x.adding > 0 else 0.0
    if x.holding > 0 and not s.dip and x.held < min(active, most_p):
        most_p, s.mode = x.held, s.mode + 4
    if p.pqflag:  # Active current comes first.
        most_q = min(most_q, math.sqrt(max(p.imax**2 - clip(active, p.ipmin, most_p) ** 2, 0.0)))
    s.reactive_command = clip(reactive_current(p, x, dx, s, added, most_q) + added, -most_q, most_q)
    if not p.pqflag:
        most_p = min(most_p, math.sqrt(max(p.imax**2 - s.reactive_command**2, 0.0)))
    if s.dip:
        x.held = most_p
    s.active_command = clip(active, max(p.ipmin, -most_p), most_p)


CURVES = " ".join(f"v{axis}{k} i{axis}{k}" for axis in "qp" for k in POINTS)
MODEL = ModelDefinition(
    parameters="bus pfflag vflag qflag pflag pqflag vdip vup trv dbd1 dbd2 kqv iqh1 iql1 vref0 iqfrz thld thld2 tp "
    f"qmax qmin vmax vmin kqp kqi kvp kvi vbias tiq dpmax dpmin pmax pmin imax tpord {CURVES}",
    derived="always speed ipmin tangent",
    states="voltage power outer current order adding holding held",
    lags="trv tp tiq tpord",
    start=start,
    outputs=outputs,
    equations=equations,
)
