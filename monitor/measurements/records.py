"""The `detected` records: their ids and words, and when a revised one is sent again."""

from collections.abc import Iterator
from math import inf
from typing import Any

from swingwatch.messages.measurements import Detected, Occurrence

RESEND_AFTER = 2.0
"""Seconds between two records of one event."""
MOST_REMEMBERED = 1000
NO_PLACE = "the whole grid"
"""The place of a loss that no PMU saw before the others."""
_DIGITS = {"pu": 3, "mw": 1, "hz": 2}


class Detections:
    def __init__(self, run: str) -> None:
        self._run = run
        self._unsent: dict[str, Detected] = {}
        self._sent_at: dict[str, float] = {}

    def new(self, what: Occurrence, began_t: float, place: str, **facts: Any) -> Detected:
        name = stem = f"{self._run[:100]}{'/' if self._run else ''}{what}@{began_t:.3f}"
        repeat = 1
        while name in self._sent_at or name in self._unsent:
            name = f"{stem}#{(repeat := repeat + 1)}"
        began_t = round(began_t, 3)
        record = Detected(t=began_t, run=self._run, id=name, began_t=began_t, what=what, place=place, **_rounded(facts))
        self._unsent[name] = record
        return record

    def revise(self, record: Detected, **facts: Any) -> Detected:
        if (revised := record.model_copy(update=_rounded(facts))) != record:
            self._unsent[record.id] = revised
        return revised

    def due(self, t: float, *, everything: bool = False) -> Iterator[Detected]:
        for name, record in list(self._unsent.items()):
            if everything or t - self._sent_at.get(name, -inf) >= RESEND_AFTER:
                del self._unsent[name]
                self._sent_at[name] = t
                if len(self._sent_at) > MOST_REMEMBERED:
                    del self._sent_at[next(iter(self._sent_at))]
                yield record.model_copy(update={"t": t, "description": _description(record)})


def _rounded(facts: dict[str, Any]) -> dict[str, Any]:
    return {
        key: round(float(value), _DIGITS[key]) if key in _DIGITS and value is not None else value
        for key, value in facts.items()
    }


def _description(record: Detected) -> str:
    place, size = record.place, "" if record.mw is None else f"{record.mw:,.0f} MW"
    reached = "" if record.hz is None else f"; the frequency reached {record.hz:.2f} Hz"
    if record.what == "voltage_dip":
        return f"The voltage dipped to {record.pu:.2f} pu at {place}"
    if record.what == "separation":
        return f"The part of the grid with {place} separated from the rest{reached}"
    if record.what == "line_opened":
        return f"The line {place} stopped carrying current" + (f"; it had carried {size}" if size else "")
    if record.what == "line_closed":
        return f"The line {place} began to carry current" + (f"; it took up {size}" if size else "")
    lost = "generation" if record.what == "generation_loss" else "load"
    if record.mw == 0:
        return f"The loss of {lost} that was reported near {place} did not happen"
    where = f" near {place}" if place != NO_PLACE else ""
    return (f"{size} of {lost}" if size else lost.capitalize()) + f" was lost{where}{reached}"
