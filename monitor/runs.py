"""Which run a message belongs to. Frames travel at QoS 0, and may overtake their `Run` or outlast it."""

from collections import deque

from swingwatch.stream.feed import Change, Frame, Run

MAX_WAITING = 2000
MAX_REMEMBERED = 4
UNKNOWN_FOR, PAST_FOR = 0.5, 5.0
"""Seconds of its own stream for which a run must be the only one heard before it is followed unannounced."""


class Runs:
    def __init__(self) -> None:
        self._waiting: deque[Frame | Change] = deque(maxlen=MAX_WAITING)
        self._alone: tuple[str, float] | None = None
        self._past: dict[str, Run] = {}

    def begin(self, run: Run) -> list[Frame | Change]:
        """Those of its messages that came before it."""
        self._past.pop(run.run, None)
        self._past[run.run] = run
        if len(self._past) > MAX_REMEMBERED:
            del self._past[next(iter(self._past))]
        early = [message for message in self._waiting if message.run == run.run]
        self._waiting.clear()
        self._alone = None
        return early

    def heard_present(self) -> None:
        self._alone = None

    def hold(self, message: Frame | Change) -> Run | None:
        """Keeps a message of another run than the present. Gives that run once it is plain that it has taken over."""
        self._waiting.append(message)
        if isinstance(message, Change):
            return None
        if self._alone is None or self._alone[0] != message.run or message.t < self._alone[1] - 1:
            self._alone = (message.run, message.t)
        past, since = self._past.get(message.run), self._alone[1]
        if message.t - since < (PAST_FOR if past else UNKNOWN_FOR):
            return None
        return past or Run(t=since, run=message.run)
