"""PSS/E's quadratic saturation, S(E)·E = B·(E − A)² above A, for machines and exciters alike."""

import math

from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import Fields, require


def fit_saturation(p: Fields, *points: tuple[float, float]) -> None:
    """Sets `p.knee` and `p.bend`, A and B, from two points (E, S). As in PSS/E, any zero means no saturation."""
    (e1, s1), (e2, s2) = sorted(points)
    require(min(e1, s1, s2) >= 0, "the saturation data must not be negative")
    p.knee = p.bend = 0.0
    if e1 > 0 and s1 > 0 and s2 > 0:
        require(e1 < e2 and s1 * e1 < s2 * e2, f"saturation must rise, but S({e1:g}) = {s1:g} and S({e2:g}) = {s2:g}")
        ratio = math.sqrt(s1 * e1 / (s2 * e2))
        p.knee = (e1 - ratio * e2) / (1 - ratio)
        p.bend = s2 * e2 / (e2 - p.knee) ** 2


def excess_at_rest(e: float, p: Fields) -> float:
    """S(E)·E: the further field current that saturation asks for."""
    return float(p.bend * max(e - p.knee, 0.0) ** 2)


excess = block(excess_at_rest)
