"""SCRX: a thyristor bridge, fed from the terminals or from a firm supply, with a crowbar for a reversed current."""

from swingwatch.dynamics.detailed.blocks import lead_lag, limited_lag
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(s.field >= 0 or p.rc_over_rfd <= 0, "the operating point needs a reversed field")
    x.bridge = admit(p, "emin", "emax", s.field if p.cswitch else s.field / s.voltage)
    x.lead = x.bridge / p.k
    p.reference = s.voltage + x.lead


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    error, dx.lead = lead_lag(p.reference - s.voltage + s.stabiliser, x.lead, p.ta_over_tb * p.tb, p.tb)
    x.bridge, dx.bridge = limited_lag(p.k * error, x.bridge, p.te, p.emin, p.emax)
    s.field = x.bridge if p.cswitch else x.bridge * s.voltage
    if p.rc_over_rfd > 0 and s.field_current < 0:
        s.field = -p.rc_over_rfd * s.field_current


MODEL = ModelDefinition(
    parameters="ta_over_tb tb k te emin emax cswitch rc_over_rfd",
    derived="reference",
    states="lead bridge",
    lags="tb te",
    positive="k",
    start=start,
    equations=equations,
)
