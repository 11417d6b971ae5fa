"""The `frequency` condition."""

from monitor.signals import Condition

RETURN_SHARE = 0.8
"""It ends only within this share of the band."""


class FrequencyBand:
    def __init__(self, nominal: float, band: float) -> None:
        self._nominal = nominal
        self._band = band
        self._outside = False

    def update(self, t: float, offsets: list[float]) -> Condition | None:
        """`offsets` are each island's Hz off nominal. With none known, what held before still holds."""
        if not offsets:
            return None
        worst = max(offsets, key=abs)
        was, self._outside = self._outside, abs(worst) > self._band * (RETURN_SHARE if self._outside else 1)
        if not self._outside:
            return Condition(t, "frequency", False) if was else None
        subject = "An island's frequency" if len(offsets) > 1 else "Frequency"
        words = f"{subject} is {self._nominal + worst:.2f} Hz; its band is {self._nominal:g} ± {self._band:g} Hz"
        return Condition(t, "frequency", True, message=words)
