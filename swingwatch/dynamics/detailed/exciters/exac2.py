"""EXAC2: the 1981 type AC2 exciter, which feeds back and limits its alternator's field current."""

from swingwatch.dynamics.detailed.blocks import clip
from swingwatch.dynamics.detailed.exciters.alternator import (
    STATES,
    alternate,
    regulate,
    settle_alternator,
    settle_regulator,
)
from swingwatch.dynamics.detailed.model import Fields, ModelDefinition, admit


def start(p: Fields, x: Fields, s: Fields) -> None:
    excitation = settle_alternator(p, x, s)
    order = admit(p, "vrmin", "vrmax", excitation) / p.kb
    if p.kl > 0:
        admit(p, "", "vlr", excitation + order / p.kl)
    settle_regulator(p, x, excitation, admit(p, "vamin", "vamax", order + p.kh * excitation))


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    excitation = alternate(p, x, s)
    regulate(p, x, dx, s, excitation, p.vamin, p.vamax)
    order = x.regulator - p.kh * excitation
    if p.kl > 0:
        order = min(order, p.kl * (p.vlr - excitation))
    dx.alternator = (clip(p.kb * order, p.vrmin, p.vrmax) - excitation) / p.te


MODEL = ModelDefinition(
    parameters="tr tb tc ka ta vamax vamin kb vrmax vrmin te kl kh kf tf kc kd ke vlr e1 se1 e2 se2",
    derived="reference knee bend",
    states=STATES,
    lags="tr tb ta tf",
    positive="ka kb te",
    start=start,
    equations=equations,
)
