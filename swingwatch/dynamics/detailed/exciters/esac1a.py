"""ESAC1A: type AC1A of IEEE 421.5, an alternator with an uncontrolled rectifier."""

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
    settle_regulator(p, x, excitation, admit(p, "vamin", "vamax", admit(p, "vrmin", "vrmax", excitation)))


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    excitation = alternate(p, x, s)
    regulate(p, x, dx, s, excitation, p.vamin, p.vamax)
    dx.alternator = (clip(x.regulator, p.vrmin, p.vrmax) - excitation) / p.te


MODEL = ModelDefinition(
    parameters="tr tb tc ka ta vamax vamin te kf tf kc kd ke e1 se1 e2 se2 vrmax vrmin",
    derived="reference knee bend",
    states=STATES,
    lags="tr tb ta tf",
    positive="ka te",
    start=start,
    equations=equations,
)
