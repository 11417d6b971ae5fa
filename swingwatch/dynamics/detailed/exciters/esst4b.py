"""ESST4B: type ST4B of IEEE 421.5, a static exciter with PI regulators of the terminal and the field voltage."""

from swingwatch.dynamics.detailed.blocks import clamped_pi, clip, lag
from swingwatch.dynamics.detailed.exciters.rectifier import settle_supply, supply
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(p.kpr > 0 or p.kir > 0, "KPR or KIR must be above zero")
    require(p.kpm > 0 or p.kim > 0, "KPM or KIM must be above zero")
    firing = admit(p, "vmmin", "vmmax", s.field / settle_supply(p, s))
    # A regulator with no integral needs a standing error.
    x.inner, inner_error = (firing, 0.0) if p.kim else (0.0, firing / p.kpm)
    x.regulator = admit(p, "vrmin", "vrmax", inner_error + p.kg * s.field)
    x.outer, error = (x.regulator, 0.0) if p.kir else (0.0, x.regulator / p.kpr)
    x.measured, p.reference = s.voltage, s.voltage + error


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    error = p.reference - x.measured + s.stabiliser
    order, x.outer, dx.outer = clamped_pi(error, x.outer, p.kpr, p.kir, p.vrmin, p.vrmax)
    x.regulator, dx.regulator = lag(order, x.regulator, p.ta)
    available = supply(p, s)
    # The field voltage feeds back with no delay, so that loop is solved first.
    firing = (p.kpm * x.regulator + x.inner) / (1 + p.kpm * p.kg * available)
    s.field = available * clip(firing, p.vmmin, p.vmmax)
    _, x.inner, dx.inner = clamped_pi(x.regulator - p.kg * s.field, x.inner, p.kpm, p.kim, p.vmmin, p.vmmax)


MODEL = ModelDefinition(
    parameters="tr kpr kir vrmax vrmin ta kpm kim vmmax vmmin kg kp ki vbmax kc xl thetap",
    derived="reference kp_real kp_imag",
    states="measured outer regulator inner",
    lags="tr ta",
    start=start,
    equations=equations,
)
