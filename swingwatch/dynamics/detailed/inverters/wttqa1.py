"""WTTQA1: sets a wind generator's torque, to hold the speed that suits its power, or to hold the dispatched power."""

from swingwatch.dynamics.detailed.blocks import clamped_pi, lag
from swingwatch.dynamics.detailed.inverters.curves import curve, read_curve
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.size = p.trate / p.mva_base if p.trate > 0 else 1.0
    x.power = s.electrical / p.size
    x.speed = s.speed_order = s.turbine_speed = s.generator_speed = read_curve(p, "p", "spd", x.power)
    require(x.speed > 0.1, "SPD1 to SPD4 must give a speed above 0.1 at the operating point")
    x.torque = admit(p, "temin", "temax", x.power / x.speed)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.power, dx.power = lag(s.electrical / p.size, x.power, p.tp)
    suited = curve(x.power, (p.p1, p.p2, p.p3, p.p4), (p.spd1, p.spd2, p.spd3, p.spd4))
    x.speed, dx.speed = lag(suited, x.speed, p.twref)
    error = (s.dispatch / p.size - x.power) / s.generator_speed if p.tflag else s.generator_speed - x.speed
    torque, x.torque, dx.torque = clamped_pi(error, x.torque, p.kpp, (1 - s.dip) * p.kip, p.temin, p.temax)
    s.speed_order, s.trim = x.speed, p.size * torque * s.generator_speed - s.dispatch


MODEL = ModelDefinition(
    parameters="tflag kpp kip tp twref temax temin p1 spd1 p2 spd2 p3 spd3 p4 spd4 trate",
    derived="size",
    states="power speed torque",
    lags="tp twref",
    start=start,
    equations=equations,
)
