"""The DC commutator exciter that several models share."""

from collections.abc import Callable

from swingwatch.dynamics.detailed.blocks import lag, lead_lag, limited_lag, washout
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import Equations, Fields, ModelDefinition, admit, require
from swingwatch.dynamics.detailed.saturation import excess, excess_at_rest, fit_saturation

PARAMETERS = "tr ka ta tb tc vrmax vrmin ke te kf tf switch e1 se1 e2 se2"


def settle_field(p: Fields, x: Fields, s: Fields, supply: float) -> None:
    """`supply` multiplies the regulator's limits: the terminal voltage if it is fed from there, and otherwise 1."""
    fit_saturation(p, (p.e1, p.se1), (p.e2, p.se2))
    if p.vrmax == 0:  # PSS/E: just enough to hold the field at the upper saturation point, which is the ceiling.
        ceiling, saturation = max((p.e1, p.se1), (p.e2, p.se2))
        p.vrmax = (saturation + max(p.ke, 0)) * ceiling
        p.vrmin = -p.vrmax
        require(p.vrmax > 0, "VRMAX = 0 asks for a ceiling from E2 and SE(E2), but they give none")
    if p.ke == 0:  # PSS/E: the field rheostat is set so that the regulator rests at a tenth of its ceiling.
        p.ke = (p.vrmax / 10 - excess_at_rest(s.field, p)) / s.field
    x.measured, x.field = s.voltage, s.field
    x.regulator = supply * admit(p, "vrmin", "vrmax", (p.ke * s.field + excess_at_rest(s.field, p)) / supply)
    p.reference = s.voltage + x.regulator / p.ka


def settle(p: Fields, x: Fields, s: Fields, supply: float) -> None:
    settle_field(p, x, s, supply)
    x.lead, x.feedback = x.regulator / p.ka, s.field


@block
def excite(p: Fields, x: Fields, dx: Fields, s: Fields, supply: float) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    feedback, dx.feedback = washout(x.field, x.feedback, p.kf, p.tf)
    error, dx.lead = lead_lag(p.reference - x.measured + s.stabiliser - feedback, x.lead, p.tc, p.tb)
    x.regulator, dx.regulator = limited_lag(p.ka * error, x.regulator, p.ta, supply * p.vrmin, supply * p.vrmax)
    dx.field = (x.regulator - p.ke * x.field - excess(x.field, p)) / p.te
    s.field = x.field


def commutator(
    start: Callable[[Fields, Fields, Fields], None], equations: Equations, parameters: str = PARAMETERS
) -> ModelDefinition:
    return ModelDefinition(
        parameters=parameters,
        derived="reference knee bend" + ("" if "tb" in parameters.split() else " tb tc"),
        states="measured lead regulator field feedback",
        lags="tr ta tb tf",
        positive="ka te",
        start=start,
        equations=equations,
    )
