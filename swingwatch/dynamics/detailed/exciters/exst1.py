"""EXST1: the 1981 type ST1 static exciter. Its ceiling follows the terminal voltage."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, washout
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    admit(p, "vrmin", "vrmax", (s.field + p.kc * s.field_current) / s.voltage)
    x.measured, x.regulator, x.feedback = s.voltage, s.field, s.field
    x.lead = admit(p, "vimin", "vimax", s.field / p.ka)
    p.reference = s.voltage + x.lead


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    error = p.reference - x.measured + s.stabiliser
    if p.ta == 0 and p.tf > 0:  # The rate feedback then closes a loop with no delay, which is solved here.
        through, back = p.tc / p.tb if p.tb > 0 else 1.0, p.kf / p.tf
        x.regulator = p.ka * (x.lead + through * (error + back * x.feedback - x.lead)) / (1 + p.ka * through * back)
    error = clip(error - washout(x.regulator, x.feedback, p.kf, p.tf)[0], p.vimin, p.vimax)
    error, dx.lead = lead_lag(error, x.lead, p.tc, p.tb)
    x.regulator, dx.regulator = lag(p.ka * error, x.regulator, p.ta)
    dx.feedback = washout(x.regulator, x.feedback, p.kf, p.tf)[1]
    drop = p.kc * s.field_current
    s.field = clip(x.regulator, s.voltage * p.vrmin - drop, s.voltage * p.vrmax - drop)


MODEL = ModelDefinition(
    parameters="tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf",
    derived="reference",
    states="measured lead regulator feedback",
    lags="tr tb ta tf",
    positive="ka",
    start=start,
    equations=equations,
)
