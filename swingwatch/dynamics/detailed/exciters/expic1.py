"""EXPIC1: a PI regulator on a static source, or on a rotating exciter where TE is above zero."""

from swingwatch.dynamics.detailed.blocks import clamped_pi, clip, lag, lead_lag, washout
from swingwatch.dynamics.detailed.exciters.rectifier import rectified, rectified_at_rest
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit, require
from swingwatch.dynamics.detailed.saturation import excess, excess_at_rest, fit_saturation


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.tf2 = p.tf2 or QUICKEST
    drive = x.field = s.field
    if p.te > 0:
        fit_saturation(p, (p.e1, p.se1), (p.e2, p.se2))
        drive = p.ke * s.field + excess_at_rest(s.field, p)
    source = abs(p.kp * s.terminal + 1j * p.ki * s.current)
    available = rectified_at_rest(source, p.kc * s.field_current) if p.kp or p.ki else 1.0
    require(available > 0, "KP, KI and KC leave the exciter no voltage at the operating point")
    firing = admit(p, "vrmin", "vrmax", admit(p, "efdmin", "efdmax", drive) / available)
    x.integral = x.lead = x.regulator = x.washout = admit(p, "vr2", "vr1", firing)
    x.measured = p.reference = s.voltage


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    error = p.reference - x.measured + s.stabiliser - x.feedback
    order, x.integral, dx.integral = clamped_pi(error, x.integral, p.ka * p.ta1, p.ka, p.vr2, p.vr1)
    order, dx.lead = lead_lag(order, x.lead, p.ta3, p.ta2 or p.ta4)
    x.regulator, dx.regulator = lag(order, x.regulator, p.ta4 if p.ta2 else 0.0)
    firing = clip(x.regulator, p.vrmin, p.vrmax)
    rate, dx.washout = washout(firing, x.washout, p.kf, p.tf1)
    dx.feedback = (rate - x.feedback) / p.tf2
    if p.kp or p.ki:
        firing *= rectified(abs(p.kp * s.terminal + 1j * p.ki * s.current), p.kc * s.field_current)
    drive = clip(firing, p.efdmin, p.efdmax)
    if p.te > 0:
        dx.field = (drive - p.ke * x.field - excess(x.field, p)) / p.te
    s.field = x.field if p.te > 0 else drive


MODEL = ModelDefinition(
    parameters="tr ka ta1 vr1 vr2 ta2 ta3 ta4 vrmax vrmin kf tf1 tf2 efdmax efdmin ke te e1 se1 e2 se2 kp ki kc",
    derived="reference knee bend",
    states="measured integral lead regulator washout feedback field",
    lags="tr ta2 ta4 tf1 tf2 te",
    positive="ka",
    start=start,
    equations=equations,
)
