"""The `data_quality` condition: one for all that is wrong with the feed, so that a bad day is no flood."""

from monitor.signals import Condition

LINGER = 2.0
"""Seconds of stream for which a passing trouble, such as a gap, keeps the condition on."""


class DataQuality:
    def __init__(self) -> None:
        self._notes: dict[str, tuple[str, float]] = {}
        self._told: set[str] = set()

    def note(self, key: str, words: str) -> None:
        self._notes[key] = (words, LINGER)

    def update(self, t: float, troubles: dict[str, str], elapsed: float = 0) -> Condition | None:
        """A condition when it begins, ends, or gains a trouble not yet told; `troubles` are those of the channels."""
        if not (self._notes or troubles or self._told):
            return None
        passed = min(elapsed, 0.25)
        self._notes = {key: (words, left - passed) for key, (words, left) in self._notes.items() if left > passed}
        if not (self._notes or troubles):
            self._told.clear()
            return Condition(t, "data_quality", False)
        if self._told.issuperset(troubles) and self._told.issuperset(self._notes):
            return None
        present = {key: words for key, (words, _) in self._notes.items()} | troubles
        newest_first = list(dict.fromkeys(present[key] for key in sorted(present, key=self._told.__contains__)))
        self._told = (self._told if len(self._told) < 100_000 else set()) | present.keys()
        rest = f"; and {len(newest_first) - 5} more" if len(newest_first) > 5 else ""
        words = "; ".join(newest_first[:5]) + rest
        return Condition(t, "data_quality", True, message=words, subject=frozenset(present))
