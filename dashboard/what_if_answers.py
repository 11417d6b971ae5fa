"""The monitor's latest answers to what-if questions. They are kept apart from all that describes the live grid."""

from swingwatch.messages.screening import WhatIfAnswer
from swingwatch.messages.status import Status

MOST_KEPT = 16


class WhatIfAnswers:
    def __init__(self) -> None:
        self._answers: dict[str, tuple[WhatIfAnswer, float | None]] = {}

    def add(self, answer: WhatIfAnswer, monitor: Status | None) -> None:
        self._answers.pop(answer.id, None)
        self._answers[answer.id] = answer, monitor.started if monitor else None
        if len(self._answers) > MOST_KEPT:
            del self._answers[next(iter(self._answers))]

    def find(self, name: str, monitor: Status | None) -> WhatIfAnswer | None:
        """`monitor` is the status of the one that is running, if any. A study does not outlive its monitor."""
        answer, started = self._answers.get(name, (None, None))
        if answer and answer.state in ("waiting", "running") and (monitor is None or monitor.started != started):
            return WhatIfAnswer(id=name, state="failed", reason="the monitor stopped before it had answered")
        return answer
