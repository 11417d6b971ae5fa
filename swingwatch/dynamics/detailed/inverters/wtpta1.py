"""WTPTA1: pitches the blades when the turbine is too fast, or when more power is ordered than was dispatched."""

from swingwatch.dynamics.detailed.blocks import clamped_pi, clip
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.tp = p.tp or QUICKEST
    admit(p, "ratemin", "ratemax", 0.0)
    admit(p, "thetamin", "thetamax", 0.0)
    x.pitch = x.by_speed = admit(p, "thetamin", "thetamax", s.pitch)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    surplus = s.power_order - s.dispatch
    error = s.turbine_speed - s.speed_order + p.kcc * surplus
    first, x.by_speed, dx.by_speed = clamped_pi(error, x.by_speed, p.kpw, p.kiw, p.thetamin, p.thetamax)
    second, x.by_power, dx.by_power = clamped_pi(surplus, x.by_power, p.kpc, p.kic, p.thetamin, p.thetamax)
    s.pitch = x.pitch = clip(x.pitch, p.thetamin, p.thetamax)
    dx.pitch = clip((first + second - x.pitch) / p.tp, p.ratemin, p.ratemax)


MODEL = ModelDefinition(
    parameters="kiw kpw kic kpc kcc tp thetamax thetamin ratemax ratemin",
    states="by_speed by_power pitch",
    lags="tp",
    start=start,
    equations=equations,
)
