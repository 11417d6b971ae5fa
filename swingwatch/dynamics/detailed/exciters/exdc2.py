"""EXDC2: the 1981 type DC2 exciter, whose regulator is fed from the terminals."""

from swingwatch.dynamics.detailed.exciters.commutator import commutator, excite, settle
from swingwatch.dynamics.detailed.model import Fields


def start(p: Fields, x: Fields, s: Fields) -> None:
    settle(p, x, s, s.voltage)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    excite(p, x, dx, s, s.voltage)


MODEL = commutator(start, equations)
