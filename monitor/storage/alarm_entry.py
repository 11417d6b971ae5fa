"""An alarm in the book."""

from dataclasses import dataclass, field
from typing import Any

from swingwatch.messages.alarms import Alarm, AlarmState


@dataclass(slots=True)
class AlarmEntry:
    record: Alarm
    """The last one published."""
    active: bool = True
    acknowledged: bool = False
    current: bool = True
    """A recurrence of its cause belongs to it. Not so once its run has ended."""
    unsaid: dict[str, Any] = field(default_factory=dict)
    """What changed while it was shelved, for its next record."""

    @property
    def critical(self) -> bool:
        return self.record.priority == "critical"

    def state(self, shelved: bool) -> AlarmState:
        if shelved:
            return "shelved"
        if self.active:
            return "acknowledged" if self.acknowledged else "unacknowledged"
        return "normal" if self.acknowledged else "returned"
