"""GENTPJ: saturation divides every inductance, and grows with the air-gap flux and, by KIS, with the current.

The network holds the machine behind its unsaturated X''d. What saturation and a different X''q change in the stator's
voltage depends on the current, so it joins the emf through a lag too short to matter.
"""

import math
from typing import Any

from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.machines.genrou import winding
from swingwatch.dynamics.detailed.model import Fields, MachineModel, require
from swingwatch.dynamics.detailed.saturation import excess, excess_at_rest, fit_saturation

STATOR_LAG = 0.002
PARAMETERS = "td1 td2 tq1 tq2 h d xd xq xd1 xq1 x2 xq2 xl s10 s12"


def restate(values: dict[str, Any]) -> None:
    """A zero stands for a winding that the machine lacks, whose reactance is then that of the next slower one."""
    if values["td2"] == 0:
        values["x2"] = values["xd1"]
    values["xq1"] = values["xq1"] or values["xq"]
    values["xq2"] = values["xq2"] or values["x2"]


def axis(p: Fields, emf: complex, current: complex) -> complex:
    if p.tq1 > 0 and (p.tq2 == 0 or p.xq1 == p.xq2):  # One winding on the q axis, given as the slow one.
        p.xq2, p.tq2, p.tq1 = p.xq1, p.tq1, 0.0
    if p.tq1 == 0:
        p.xq1, p.tq1 = p.xq, 1.0
    if p.tq2 == 0:  # None at all.
        p.xq2, p.tq2 = p.xq, 1.0
    require(p.x2 <= p.xd1 <= p.xd and p.xq2 <= p.xq1 <= p.xq, "X''d ≤ X'd ≤ Xd and X''q ≤ X'q ≤ Xq must hold")
    p.d_ratio = (p.xd - p.xd1) / (p.xd1 - p.x2) if p.x2 < p.xd1 else 0.0
    p.q_ratio = (p.xq - p.xq1) / (p.xq1 - p.xq2) if p.xq2 < p.xq1 else 0.0
    p.td2 *= p.x2 < p.xd1
    require(0 <= p.xl <= min(p.x2, p.xq2), "Xl must be from 0 to X''d and X''q")
    fit_saturation(p, (1.0, p.s10), (1.2, p.s12))
    flux = abs(emf - 1j * (p.x2 - p.xl) * current) + p.kis * abs(current)
    p.saturation = excess_at_rest(flux, p) / flux
    return complex(emf + 1j * ((p.xq - p.xl) / (1 + p.saturation * p.xq / p.xd) + p.xl - p.x2) * current)


def stator_at_rest(p: Fields, i_d: float, i_q: float, d: float, q: float) -> tuple[float, float]:
    """The emf less E'', on the d and the q axis, where saturation divides the inductances by `d` and `q`."""
    return ((p.xq2 - p.xl) / q + p.xl - p.x2) * i_q, (p.x2 - p.xl) * (1 - 1 / d) * i_d


stator = block(stator_at_rest)


def start(p: Fields, x: Fields, s: Fields) -> None:
    i_d, i_q, d, q = s.current.real, s.current.imag, 1 + p.saturation, 1 + p.saturation * p.xq / p.xd
    x.stator_d, x.stator_q = stator_at_rest(p, i_d, i_q, d, q)
    x.ed2, x.eq2 = s.emf.real - x.stator_d, s.emf.imag - x.stator_q
    x.ed1, x.eq1 = x.ed2 - (p.xq1 - p.xq2) * i_q / q, x.eq2 + (p.xd1 - p.x2) * i_d / d
    s.field = s.field_current = d * x.eq1 + (p.xd - p.xd1) * i_d


def emf(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    if not p.td2:
        x.eq2 = x.eq1
    s.emf = complex(x.ed2 + x.stator_d, x.eq2 + x.stator_q)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    i_d, i_q = s.current.real, s.current.imag
    airgap = s.emf - 1j * (p.x2 - p.xl) * s.current
    flux = math.sqrt(airgap.real**2 + airgap.imag**2 + 1e-30) + p.kis * math.sqrt(i_d**2 + i_q**2)
    saturation = excess(flux, p) / flux
    d, q = 1 + saturation, 1 + saturation * p.xq / p.xd
    dx.ed2 = (q * (x.ed1 - x.ed2) + (p.xq1 - p.xq2) * i_q) / p.tq2
    dx.ed1 = -q * (x.ed1 + (x.ed1 - x.ed2) * p.q_ratio) / p.tq1
    if p.td2:
        dx.eq2 = (d * (x.eq1 - x.eq2) - (p.xd1 - p.x2) * i_d) / p.td2
        s.field_current = d * (x.eq1 + (x.eq1 - x.eq2) * p.d_ratio)
    else:
        dx.eq2, s.field_current = 0.0, d * x.eq1 + (p.xd - p.xd1) * i_d
    on_d, on_q = stator(p, i_d, i_q, d, q)
    dx.stator_d, dx.stator_q = (on_d - x.stator_d) / STATOR_LAG, (on_q - x.stator_q) / STATOR_LAG


MODEL = MachineModel(
    parameters=f"{PARAMETERS} kis",
    derived="knee bend saturation d_ratio q_ratio",
    states="eq1 ed1 eq2 ed2 stator_d stator_q",
    lags="td2 tq1 tq2",
    positive="td1 x2 xq2",
    restate=restate,
    axis=axis,
    start=start,
    outputs=emf,
    equations=equations,
    winding=winding,
    field_fluxes="eq1 eq2",
)
