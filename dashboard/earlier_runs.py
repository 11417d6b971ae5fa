"""What came earlier in a recording. Each seek starts a new run, and the monitor then knows nothing of the old one."""

from collections import deque
from collections.abc import Iterable

from swingwatch.grid.names import Names
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Run
from swingwatch.messages.verdicts import Applied

MAX_RUNS = 100
MOST_SKIPPED = 100


class EarlierRuns:
    def __init__(self) -> None:
        self._recording: object = None
        self._runs: deque[str] = deque(maxlen=MAX_RUNS)
        self._start: Run | None = None

    def hear(self, message: Playback | Run) -> None:
        if isinstance(message, Run):
            self._start = message.model_copy(update={"grid": None})
            return
        recording = (message.title, message.start, message.end) if message.source == "player" else None
        if recording != self._recording:
            self._recording = recording
            self._runs.clear()
        if recording and message.run not in self._runs:
            self._runs.append(message.run)

    def events(self, run: str, heard: Iterable[Applied], names: Names) -> list[Applied]:
        """Those before this run began: the recording's own, and what was inferred when that part was played."""
        if self._start is None or self._start.run != run:
            return []
        found = {}
        for change in self._start.history[-MOST_SKIPPED:]:
            words = names.events(change.events)[:2000]
            fields = {"t": change.t, "id": change.id, "events": change.events, "description": words}
            found[round(change.t, 2)] = Applied.model_validate(fields | {"origin": "announced"})
        found |= {round(one.t, 2): one for one in heard if self._is_earlier(run, one.run, one.t)}
        return [found[t] for t in sorted(found)]

    def alarms(self, run: str, history: Iterable[Alarm]) -> list[Alarm]:
        """As each was raised, the latest first."""
        raised = (one for one in history if one.t == one.raised_t and self._is_earlier(run, one.run, one.t))
        return sorted({(one.cause, round(one.t, 1)): one for one in raised}.values(), key=lambda one: -one.t)

    def _is_earlier(self, present: str, run: str, t: float) -> bool:
        start = self._start
        return bool(start and start.run == present != run and run in self._runs and t < start.t)
