"""IEEET2: the 1968 type 2 exciter, which takes its rate feedback from the regulator."""

from swingwatch.dynamics.detailed.blocks import lag, limited_lag, washout
from swingwatch.dynamics.detailed.exciters.commutator import settle_field
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition
from swingwatch.dynamics.detailed.saturation import excess


def start(p: Fields, x: Fields, s: Fields) -> None:
    settle_field(p, x, s, 1.0)
    p.tf2 = p.tf2 or QUICKEST
    x.washout = x.regulator


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    error = p.reference - x.measured + s.stabiliser - x.feedback
    x.regulator, dx.regulator = limited_lag(p.ka * error, x.regulator, p.ta, p.vrmin, p.vrmax)
    rate, dx.washout = washout(x.regulator, x.washout, p.kf, p.tf1)
    dx.feedback = (rate - x.feedback) / p.tf2
    dx.field = (x.regulator - p.ke * x.field - excess(x.field, p)) / p.te
    s.field = x.field


MODEL = ModelDefinition(
    parameters="tr ka ta vrmax vrmin ke te kf tf1 tf2 e1 se1 e2 se2",
    derived="reference knee bend",
    states="measured regulator field washout feedback",
    lags="tr ta tf1 tf2",
    positive="ka te",
    start=start,
    equations=equations,
)
