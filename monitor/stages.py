"""The stages that the engine passes a frame through, and the jobs that they ask for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, Protocol

from monitor.estimation.dynamic.rotors import Rotors
from monitor.feed.aligner import Aligner
from monitor.feed.sample import Sample
from monitor.feed.stage import Feed
from monitor.measurements.no_model import NoModel
from monitor.measurements.stage import Measurements
from monitor.oscillations.stage import Oscillations
from monitor.pipeline import Output, Pipeline
from monitor.settings import EngineSettings
from monitor.signals import Job, Memory
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import StabilityType
from swingwatch.messages.feed import Change

VERDICT_JOBS = frozenset({"event", "look", "recheck", "spectrum", "analysis"})
"""The keys of the jobs without which the last verdict no longer holds."""

StageName = Literal["measurements", "pipeline", "oscillations"]
# In the order in which a sample passes them, and as `monitor_fault` names them.
STAGE_TITLES: dict[StageName, str] = {
    "measurements": "The measurement stage",
    "pipeline": "The model-based assessment",
    "oscillations": "The oscillation analysis",
}


class ModelStage(Protocol):
    """`Pipeline`, or what stands in for it."""

    @property
    def grid(self) -> Grid: ...
    @property
    def type(self) -> StabilityType: ...
    @property
    def suspects_a_loss(self) -> bool: ...
    @property
    def rotors(self) -> Rotors | None: ...
    @property
    def lag(self) -> float:
        """Seconds by which its verdict is behind the frames that it has been given."""

    def warm_up(self) -> None: ...
    def close(self) -> None: ...
    def observe(self, sample: Sample) -> Iterator[Output]: ...
    def announce(self, change: Change) -> Iterator[Output]: ...
    def blind(self, t: float, reason: str) -> Iterator[Output]: ...
    def rebase(self, grid: Grid) -> Iterator[Output]: ...
    def finish(self, result: object) -> Iterator[Output]: ...


Hosting = Callable[[Grid, Callable[[], Pipeline]], ModelStage]
"""Decides where a grid's pipeline is built, and runs."""


class JobResult(NamedTuple):
    job: Job
    stage: StageName
    asker: object
    """That stage as it was then. One that has been replaced gets no result."""
    attempts: int = 0
    outcome: object = None
    error: Exception | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Stages:
    """Those of one run on one clock, in the order in which a frame passes them."""

    feed: Feed
    measurements: Measurements
    pipeline: ModelStage
    oscillations: Oscillations

    @classmethod
    def of(
        cls,
        settings: EngineSettings,
        hosting: Hosting,
        grid: Grid,
        run: str,
        memory: Memory | None,
        aligner: Aligner,
        inherited: Iterable[Alarm] = (),
    ) -> "Stages":
        band = settings.alarms.frequency_band
        return cls(
            Feed(grid, settings.feed, aligner),
            Measurements(grid, settings, run, inherited),
            NoModel(grid, run)
            if grid.unmodelled
            else hosting(grid, partial(Pipeline, grid, settings.tracking, run=run, memory=memory, frequency_band=band)),
            Oscillations(grid, settings.alarms, run, memory),
        )


def attempt(asked: JobResult) -> Job:
    """The job as the caller runs it: it raises nothing, and its result says who asked."""

    attempts = asked.attempts + 1

    def run() -> JobResult:
        try:
            return asked._replace(attempts=attempts, outcome=asked.job.run(), error=None)
        except Exception as error:
            return asked._replace(attempts=attempts, error=error)

    return replace(asked.job, run=run)
