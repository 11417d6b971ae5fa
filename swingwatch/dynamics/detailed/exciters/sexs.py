"""SEXS: a simplified exciter, with transient gain reduction and one limited lag."""

from swingwatch.dynamics.detailed.blocks import lead_lag, limited_lag
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    x.field = admit(p, "emin", "emax", s.field)
    x.lead = s.field / p.k
    p.reference = s.voltage + x.lead


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    error, dx.lead = lead_lag(p.reference - s.voltage + s.stabiliser, x.lead, p.ta_over_tb * p.tb, p.tb)
    x.field, dx.field = limited_lag(p.k * error, x.field, p.te, p.emin, p.emax)
    s.field = x.field


MODEL = ModelDefinition(
    parameters="ta_over_tb tb k te emin emax",
    derived="reference",
    states="lead field",
    lags="tb te",
    positive="k",
    start=start,
    equations=equations,
)
