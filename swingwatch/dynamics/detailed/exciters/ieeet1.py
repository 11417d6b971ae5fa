"""IEEET1: the 1968 type 1 exciter, with fixed limits and no lead-lag."""

from swingwatch.dynamics.detailed.exciters.commutator import commutator, excite, settle
from swingwatch.dynamics.detailed.model import Fields


def start(p: Fields, x: Fields, s: Fields) -> None:
    settle(p, x, s, 1.0)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    excite(p, x, dx, s, 1.0)


MODEL = commutator(start, equations, "tr ka ta vrmax vrmin ke te kf tf switch e1 se1 e2 se2")
