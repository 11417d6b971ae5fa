"""ESST3A: type ST3A of IEEE 421.5, a static exciter with an inner loop that regulates the field voltage."""

from swingwatch.dynamics.detailed.blocks import clip, lag, lead_lag, limited_lag
from swingwatch.dynamics.detailed.exciters.rectifier import settle_supply, supply
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    x.measured = s.voltage
    x.inner = admit(p, "vmmin", "vmmax", s.field / settle_supply(p, s))
    x.regulator = admit(p, "vrmin", "vrmax", x.inner / p.km + min(p.kg * s.field, p.vgmax))
    x.lead = admit(p, "vimin", "vimax", x.regulator / p.ka)
    p.reference = s.voltage + x.lead


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.measured, dx.measured = lag(s.voltage, x.measured, p.tr)
    error, dx.lead = lead_lag(clip(p.reference - x.measured + s.stabiliser, p.vimin, p.vimax), x.lead, p.tc, p.tb)
    x.regulator, dx.regulator = limited_lag(p.ka * error, x.regulator, p.ta, p.vrmin, p.vrmax)
    available = supply(p, s)
    if p.tm == 0:  # The inner loop then has no delay, and is solved here.
        x.inner = p.km * x.regulator / (1 + p.km * p.kg * available)
    else:
        x.inner = clip(x.inner, p.vmmin, p.vmmax)
    feedback = min(p.kg * available * x.inner, p.vgmax)
    x.inner, dx.inner = limited_lag(p.km * (x.regulator - feedback), x.inner, p.tm, p.vmmin, p.vmmax)
    s.field = available * x.inner


MODEL = ModelDefinition(
    parameters="tr vimax vimin km tc tb ka ta vrmax vrmin kg kp ki vbmax kc xl vgmax thetap tm vmmax vmmin",
    derived="reference kp_real kp_imag",
    states="measured lead regulator inner",
    lags="tr tb ta tm",
    positive="ka km",
    start=start,
    equations=equations,
)
