"""ESST1A: type ST1A of IEEE 421.5, a static exciter with two lead-lags and a limiter of the field current."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, limited_lag, washout
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit

AFTER_REGULATOR = 2
"""The value of VOS with which the stabiliser's signal joins there, and not at the error."""


def start(p: Fields, x: Fields, s: Fields) -> None:
    admit(p, "vrmin", "", s.field / s.voltage)
    admit(p, "", "vrmax", (s.field + p.kc * s.field_current) / s.voltage)
    late = s.stabiliser if p.vos == AFTER_REGULATOR else 0.0
    x.measured, x.feedback = s.voltage, s.field
    x.regulator = admit(p, "vamin", "vamax", s.field - late + max(p.klr * (s.field_current - p.ilr), 0.0))
    x.lead1 = x.lead2 = admit(p, "vimin", "vimax", x.regulator / p.ka)
    p.reference = s.voltage + x.lead1 + late


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    late = s.stabiliser if p.vos == AFTER_REGULATOR else 0.0
    error = p.reference - x.measured + s.stabiliser - late
    added = late - max(p.klr * (s.field_current - p.ilr), 0.0)
    if p.ta == 0 and p.tf > 0:  # The rate feedback then closes a loop with no delay, which is solved here.
        through = (p.tc / p.tb if p.tb > 0 else 1.0) * (p.tc1 / p.tb1 if p.tb1 > 0 else 1.0)
        unfed = lead_lag(error - washout(added, x.feedback, p.kf, p.tf)[0], x.lead1, p.tc, p.tb)[0]
        x.regulator = p.ka * lead_lag(unfed, x.lead2, p.tc1, p.tb1)[0] / (1 + p.ka * through * p.kf / p.tf)
    feedback = washout(clip(x.regulator, p.vamin, p.vamax) + added, x.feedback, p.kf, p.tf)[0]
    error, dx.lead1 = lead_lag(clip(error - feedback, p.vimin, p.vimax), x.lead1, p.tc, p.tb)
    error, dx.lead2 = lead_lag(error, x.lead2, p.tc1, p.tb1)
    x.regulator, dx.regulator = limited_lag(p.ka * error, x.regulator, p.ta, p.vamin, p.vamax)
    dx.feedback = washout(x.regulator + added, x.feedback, p.kf, p.tf)[1]
    s.field = clip(x.regulator + added, s.voltage * p.vrmin, s.voltage * p.vrmax - p.kc * s.field_current)


MODEL = ModelDefinition(
    parameters="uel vos tr vimax vimin tc tb tc1 tb1 ka ta vamax vamin vrmax vrmin kc kf tf klr ilr",
    derived="reference",
    states="measured lead1 lead2 regulator feedback",
    lags="tr tb tb1 ta tf",
    positive="ka",
    start=start,
    equations=equations,
)
