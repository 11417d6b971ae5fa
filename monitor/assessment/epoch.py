"""The time between two changes of the network or the model."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from monitor.assessment.frequency import FrequencyExtremes
from monitor.assessment.look_ahead import ClearingDeadlines
from monitor.signals import Job
from swingwatch.messages.verdicts import ShortExplanation


@dataclass
class Epoch:
    """The assessor's record of when it last asked for work, and what that gave. Earlier epochs' results are dropped."""

    number: int
    start: float
    over: bool = False
    awaited: bool = False
    """The event's own verdict is still being worked out, and no routine one may overtake it."""
    looked_ahead: float = -inf
    assessed: float = -inf
    explained: float = -inf
    weighed: float = -inf
    period: float | None = None
    clearing: ClearingDeadlines | None = None
    probability: float | None = None
    explanation: ShortExplanation | None = None
    frequencies: FrequencyExtremes | None = None

    def job(self, key: str, work: Callable[[], object]) -> Job:
        return Job(key, work, lambda: not self.over)
