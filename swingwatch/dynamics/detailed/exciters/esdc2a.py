"""ESDC2A: type DC2A of IEEE 421.5. Its regulator is fed from the terminals, and its field cannot reverse."""

from swingwatch.dynamics.detailed.exciters.commutator import commutator, excite, settle
from swingwatch.dynamics.detailed.model import Fields, require


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(s.field > 0, "the operating point needs a reversed field")
    settle(p, x, s, s.voltage)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    x.field = max(x.field, 0.0)
    excite(p, x, dx, s, s.voltage)


MODEL = commutator(start, equations)
