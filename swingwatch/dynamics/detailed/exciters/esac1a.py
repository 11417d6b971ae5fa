"""ESAC1A: type AC1A of IEEE 421.5, an alternator with an uncontrolled rectifier."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, limited_lag, washout
from swingwatch.dynamics.detailed.exciters.rectifier import rectified, source_for
from swingwatch.dynamics.detailed.model import Fields, Model, admit, require
from swingwatch.dynamics.detailed.saturation import excess, excess_at_rest, fit_saturation


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(s.field > 0, "the operating point needs a reversed field")
    fit_saturation(p, (p.e1, p.se1), (p.e2, p.se2))
    x.alternator = source_for(s.field, p.kc * s.field_current)
    x.feedback = p.ke * x.alternator + excess_at_rest(x.alternator, p) + p.kd * s.field_current
    x.regulator = admit(p, "vamin", "vamax", admit(p, "vrmin", "vrmax", x.feedback))
    x.measured, x.lead = s.voltage, x.regulator / p.ka
    p.reference = s.voltage + x.lead


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.alternator = max(x.alternator, 0.0)
    excitation = p.ke * x.alternator + excess(x.alternator, p) + p.kd * s.field_current
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    feedback, dx.feedback = washout(excitation, x.feedback, p.kf, p.tf)
    error, dx.lead = lead_lag(p.reference - x.measured + s.stabiliser - feedback, x.lead, p.tc, p.tb)
    x.regulator, dx.regulator = limited_lag(p.ka * error, x.regulator, p.ta, p.vamin, p.vamax)
    dx.alternator = (clip(x.regulator, p.vrmin, p.vrmax) - excitation) / p.te
    s.field = rectified(x.alternator, p.kc * s.field_current)


MODEL = Model(
    parameters="tr tb tc ka ta vamax vamin te kf tf kc kd ke e1 se1 e2 se2 vrmax vrmin",
    derived="reference knee bend",
    states="measured lead regulator alternator feedback",
    lags="tr tb ta tf",
    positive="ka te",
    start=start,
    equations=equations,
)
