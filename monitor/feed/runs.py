"""Which run a message belongs to. Frames travel at QoS 0, and may overtake their `Run` or outlast it."""

from collections import deque
from dataclasses import replace

from monitor.signals import Memory, OperatingPoint
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Change, Frame, Run

MAX_WAITING = 2000
MAX_REMEMBERED = 4
FEWEST_FRAMES = 10
UNKNOWN_FOR, PAST_FOR = 0.5, 5.0
"""Seconds of its own stream for which a run must be the only one heard before it is followed unannounced."""


class Runs:
    def __init__(self) -> None:
        self.present: Run | None = None
        self._guessed = False
        self._waiting: deque[Frame | Change] = deque(maxlen=MAX_WAITING)
        self._alone: tuple[str, float] | None = None
        self._frames = 0
        self._past: dict[str, Run] = {}

    def is_repeat(self, run: Run, underway: bool) -> bool:
        """Whether a `Run` with the present one's id tells nothing that calls for a fresh start."""
        if self.present is None:
            repeat = underway  # The retained one, heard after a restart.
        elif self._guessed:
            repeat = run.topology == self.present.topology and not run.history
        else:
            repeat = bool(run.run) or run.t == self.present.t
        if repeat:
            self.present, self._guessed = run, False
        return repeat

    def begin(self, run: Run, announced: bool) -> list[Frame | Change]:
        """Those of its messages that came before it."""
        self.present, self._guessed = run, not announced
        self._past.pop(run.run, None)
        self._past[run.run] = run
        if len(self._past) > MAX_REMEMBERED:
            del self._past[next(iter(self._past))]
        early = [message for message in self._waiting if message.run == run.run]
        self._waiting.clear()
        self._alone = None
        return early

    def waiting(self, run: str) -> list[Frame]:
        return [message for message in self._waiting if isinstance(message, Frame) and message.run == run]

    def heard_present(self) -> None:
        self._alone = None

    def hold(self, message: Frame | Change) -> Run | None:
        """Keeps a message of another run than the present. Gives that run once it is plain that it has taken over."""
        self._waiting.append(message)
        if isinstance(message, Change):
            return None
        if self._alone is None or self._alone[0] != message.run or message.t < self._alone[1] - 1:
            self._alone, self._frames = (message.run, message.t), 0
        self._frames += 1
        past, since = self._past.get(message.run), self._alone[1]
        if self._frames < FEWEST_FRAMES or message.t - since < (PAST_FOR if past else UNKNOWN_FOR):
            return None
        return past or Run(t=since, run=message.run)


def memory_of(run: Run, grid: Grid) -> Memory | None:
    """For a run that starts part-way, as after a seek. Raises `InputError` if its history does not fit the grid."""
    if not run.history and run.topology == Topology():
        return None
    run.topology.after(grid, (event for change in run.history for event in change.events))
    t = min([run.t, *(change.t for change in run.history)])
    return Memory(OperatingPoint(t, grid, run.topology), {change.id: change.events for change in run.history})


def moved(memory: Memory, seconds: float) -> Memory:
    """The same past, on a clock that has stepped."""
    changes = {
        name: tuple(event.model_copy(update={"t": max(event.t + seconds, -1e11)}) for event in events)
        for name, events in memory.changes.items()
    }
    return Memory(replace(memory.point, t=memory.point.t + seconds), changes)
