"""EXAC1: the 1981 type AC1 exciter, whose regulator has one pair of limits."""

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
    settle_regulator(p, x, excitation, admit(p, "vrmin", "vrmax", excitation))


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    excitation = alternate(p, x, s)
    regulate(p, x, dx, s, excitation, p.vrmin, p.vrmax)
    dx.alternator = (x.regulator - excitation) / p.te


MODEL = ModelDefinition(
    parameters="tr tb tc ka ta vrmax vrmin te kf tf kc kd ke e1 se1 e2 se2",
    derived="reference knee bend",
    states=STATES,
    lags="tr tb ta tf",
    positive="ka te",
    start=start,
    equations=equations,
)
