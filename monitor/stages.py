"""The stages that the engine passes a frame through, and the jobs that they ask for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from monitor.feed.aligner import Aligner
from monitor.feed.stage import Feed
from monitor.measurements.no_model import NoModel
from monitor.measurements.stage import Measurements
from monitor.oscillations.stage import Oscillations
from monitor.pipeline import Pipeline
from monitor.settings import EngineSettings
from monitor.signals import Job, Memory
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm

VERDICT_JOBS = frozenset({"event", "look", "recheck", "spectrum", "analysis"})
"""The keys of the jobs without which the last verdict no longer holds."""

StageName = Literal["measurements", "pipeline", "oscillations"]
# In the order in which a sample passes them, and as `monitor_fault` names them.
STAGE_TITLES: dict[StageName, str] = {
    "measurements": "The measurement stage",
    "pipeline": "The model-based assessment",
    "oscillations": "The oscillation analysis",
}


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
    pipeline: Pipeline | NoModel
    oscillations: Oscillations

    @classmethod
    def of(
        cls,
        grid: Grid,
        settings: EngineSettings,
        run: str,
        memory: Memory | None,
        aligner: Aligner,
        inherited: Iterable[Alarm] = (),
    ) -> "Stages":
        return cls(
            Feed(grid, settings.feed, aligner),
            Measurements(grid, settings, run, inherited),
            NoModel(grid, run)
            if grid.unmodelled
            else Pipeline(
                grid, settings.tracking, run=run, memory=memory, frequency_band=settings.alarms.frequency_band
            ),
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
