"""ESDC1A: type DC1A of IEEE 421.5. Its regulator has fixed limits, and its field cannot reverse."""

from swingwatch.dynamics.detailed.exciters.commutator import commutator, excite, settle
from swingwatch.dynamics.detailed.model import Fields, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(s.field > 0, "the operating point needs a reversed field")
    settle(p, x, s, 1.0)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.field = max(x.field, 0.0)
    excite(p, x, dx, s, 1.0)


MODEL = commutator(start, equations)
