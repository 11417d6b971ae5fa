"""ESAC6A: type AC6A of IEEE 421.5, an alternator whose regulator is fed from the terminals."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, limited_lag
from swingwatch.dynamics.detailed.exciters.alternator import alternate, settle_alternator
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    excitation = settle_alternator(p, x, s)
    admit(p, "vrmin", "vrmax", excitation / s.voltage)
    x.limiter = min(max(p.kh * (excitation - p.vfelim), 0.0), p.vhmax)
    x.regulator = x.lead = admit(p, "vamin", "vamax", excitation + x.limiter)
    p.reference = s.voltage + x.regulator / p.ka


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    excitation = alternate(p, x, s)
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    order, dx.regulator = lead_lag(p.ka * (p.reference - x.measured + s.stabiliser), x.regulator, p.tk, p.ta)
    if p.tb > 0 and p.tc > 0:  # The state follows the limited output, so it cannot wind up.
        order = clip(lead_lag(order, x.lead, p.tc, p.tb)[0], p.vamin, p.vamax)
        dx.lead = (order - x.lead) / p.tc
    else:
        x.lead, dx.lead = limited_lag(order, x.lead, p.tb, p.vamin, p.vamax)
        order = x.lead
    relief, dx.limiter = lead_lag(clip(p.kh * (excitation - p.vfelim), 0.0, p.vhmax), x.limiter, p.tj, p.th)
    dx.alternator = (clip(order - relief, s.voltage * p.vrmin, s.voltage * p.vrmax) - excitation) / p.te


MODEL = ModelDefinition(
    parameters="tr ka ta tk tb tc vamax vamin vrmax vrmin te vfelim kh vhmax th tj kc kd ke e1 se1 e2 se2",
    derived="reference knee bend",
    states="measured regulator lead limiter alternator",
    lags="tr ta tb th",
    positive="ka te",
    start=start,
    equations=equations,
)
