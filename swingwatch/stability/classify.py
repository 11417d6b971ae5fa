"""The paper's Types I-IV."""

from typing import Literal

from swingwatch.stability.criteria import Criteria
from swingwatch.stability.spectrum import Spectrum

NIL_AMPLITUDE = 1e-6
"""Radians: what the power flow's tolerance and rounding leave in the modes of a grid at rest."""


def classify(
    loss_after: float | None, spectrum: Spectrum, criteria: Criteria, nil_amplitude: float = NIL_AMPLITUDE
) -> Literal["I", "II", "III", "IV"]:
    """T has growing modes even at rest, so their signs alone decide nothing: the look-ahead and their size do."""
    if loss_after is not None and loss_after <= criteria.t_op:
        return "IV"
    if spectrum.lambda_max <= 0 or spectrum.growing_amplitude <= nil_amplitude:
        return "I"
    if spectrum.lambda_max * criteria.t_op <= 1 or spectrum.growing_amplitude <= criteria.small_amplitude:
        return "II"
    return "III"
