"""The time between two changes of the network or the model."""

from dataclasses import dataclass
from math import inf

from monitor.assessment.look_ahead import ClearingDeadlines, LookAhead
from swingwatch.messages.verdicts import ShortExplanation


@dataclass
class Epoch:
    """When each kind of work was last asked for, and what it gave. Results of an earlier epoch are dropped."""

    number: int
    start: float
    awaited: bool = False
    """The event's own verdict is still being worked out, and no routine one may overtake it."""
    look: LookAhead | None = None
    """The event's own."""
    looked_ahead: float = -inf
    assessed: float = -inf
    forecast: float = -inf
    drawn: float = -inf
    explained: float = -inf
    timed: float = -inf
    weighed: float = -inf
    period: float | None = None
    clearing: ClearingDeadlines | None = None
    probability: float | None = None
    explanation: ShortExplanation | None = None
