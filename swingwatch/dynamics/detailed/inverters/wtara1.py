"""WTARA1: the power that the blades take from a steady wind, which falls as they are pitched."""

from swingwatch.dynamics.detailed.model import Fields, ModelDefinition


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.power, s.pitch = s.mechanical, p.theta0


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    s.mechanical = p.power - p.ka * s.pitch * (s.pitch - p.theta0)


MODEL = ModelDefinition(parameters="ka theta0", derived="power", states="", start=start, equations=equations)
