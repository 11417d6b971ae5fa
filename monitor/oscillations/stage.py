"""The side of the mode meter that the stream sees. It only keeps samples: all the work is done in jobs."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from math import floor, inf, log2

import numpy as np

from monitor.feed.sample import Sample
from monitor.oscillations.finding import Finding
from monitor.oscillations.meter import ModeMeter
from monitor.oscillations.reports import Reporter, model_mode
from monitor.oscillations.swings import SAME_HZ
from monitor.settings import AlarmSettings
from monitor.signals import Condition, Job, Memory
from swingwatch.dynamics.build import build_system
from swingwatch.errors import InputError
from swingwatch.grid.folding import as_running
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.modes import MAX_MODEL_MODES, MAX_MODES, Modes, Oscillation
from swingwatch.stability.natural_modes import NaturalMode, is_too_large, natural_modes

log = logging.getLogger(__name__)

SURVEY_EVERY, PUBLISH_EVERY = 2.0, 10.0
MAX_WAITING = 1200
"""Samples that wait for a survey which is late."""
FIRST_LINEARISATION, LINEARISATIONS = 0.1, 3.0
"""Seconds of stream for each machine, before the model's modes are first found, and before they are again."""
DEFERRAL = 0.002
"""Seconds of stream that a replay gives them, times the square of the machines."""
FIRST_JUDGEMENT = 30.0
"""Seconds after which an alarm from before a restart ends, unless it has been seen again."""
MOST_TOLD, MOST_REMEMBERED = 3, 50


@dataclass(frozen=True)
class ModeSurvey:
    t: float
    findings: list[tuple[Finding, Oscillation]]
    last: bool


@dataclass(frozen=True)
class Linearisation:
    modes: tuple[NaturalMode, ...]


class Oscillations:
    """One survey runs at a time, and nothing else touches the meter, so it may run on a thread."""

    def __init__(self, grid: Grid, settings: AlarmSettings, run: str, memory: Memory | None) -> None:
        self._grid, self._settings, self._run = grid, settings, run
        self._meter: ModeMeter | None = None
        self._reporter = Reporter(grid)
        self._waiting: deque[Sample] = deque(maxlen=MAX_WAITING)
        self._t, self._began, self._published = -inf, inf, -inf
        self._busy = self._ending = self._undecided = False
        self._ended = True
        self._model: tuple[NaturalMode, ...] = ()
        self._linearised: Callable[[], Grid] | None = None
        self._next_linearisation = inf if is_too_large(grid) else -inf
        self._told: list[Finding] | None = None
        self.believe(*((memory.point.grid, memory.point.topology) if memory else (grid, Topology())))

    def believe(self, grid: Grid | None = None, topology: Topology | None = None) -> None:
        """The operating point or the topology is now this."""
        self._point: Grid = grid or self._point
        self._topology: Topology = self._topology if topology is None else topology.without_faults()
        self._believed = cache(partial(as_running, self._point, self._topology))

    def observe(self, sample: Sample) -> Iterator[Job]:
        self._waiting.append(sample)
        self._t, self._began, self._ended, self._ending = sample.t, min(self._began, sample.t), False, False
        if not self._busy and sample.t - self._waiting[0].t >= SURVEY_EVERY - 1e-6:
            yield from self._linearise()
            yield self._survey(last=False)

    def flush(self) -> Iterator[Job]:
        """The stream has ended."""
        self._ending = not self._ended
        if self._ending and not self._busy:
            self._ended, self._ending = True, False
            yield self._survey(last=True)

    def finish(self, result: ModeSurvey | Linearisation) -> Iterator[Condition | Modes | Job]:
        if isinstance(result, Linearisation):
            self._model, self._published = result.modes, -inf
            return
        self._busy, was = False, bool(self._told)
        yield from self._tell(result)
        if was or self._told or result.last or result.t - self._published >= PUBLISH_EVERY - SURVEY_EVERY / 2:
            self._published = result.t
            yield Modes(
                t=result.t,
                run=self._run,
                modes=tuple(said for _, said in result.findings),
                model_modes=tuple(map(model_mode, self._model[:MAX_MODEL_MODES])),
                damping_limit=self._settings.damping_limit,
            )
        if self._ending:
            yield from self.flush()

    def _tell(self, survey: ModeSurvey) -> Iterator[Condition]:
        """An oscillation is told once, and again if it has doubled or is found to have another source."""
        alarming = [(found, said) for found, said in survey.findings if found.alarming and not found.fundamental]
        if not alarming:
            if self._told or (self._told is None and survey.t - self._began > FIRST_JUDGEMENT):
                self._told = []
                yield Condition(survey.t, "oscillation", False)
            return
        told = self._told or []
        news = [(found, said) for found, said in alarming if not any(_repeats(found, old) for old in told)]
        was_undecided, self._undecided = self._undecided, any(found.undecided for found, _ in alarming)
        if news or (was_undecided and not self._undecided):
            self._told = [*told, *(found for found, _ in news)][-MOST_REMEMBERED:]
            words = dict.fromkeys(said.description for _, said in (*news, *alarming))
            message, subjects = ". ".join(list(words)[:MOST_TOLD]), frozenset(map(_subject, self._told))
            yield Condition(survey.t, "oscillation", True, message=message, subject=subjects)

    def _linearise(self) -> Iterator[Job]:
        machines = len(self._grid.machines)
        due = max(self._next_linearisation, self._began + FIRST_LINEARISATION * machines)
        if machines and self._believed is not self._linearised and self._t >= due:
            self._linearised, self._next_linearisation = self._believed, self._t + LINEARISATIONS * machines
            yield Job("linearisation", partial(_linearisation, self._believed), deferrable_for=DEFERRAL * machines**2)

    def _survey(self, *, last: bool) -> Job:
        t, samples, believed, model = self._t, list(self._waiting), self._believed, self._model
        self._waiting.clear()
        self._busy = True

        def run() -> ModeSurvey:
            try:
                self._meter = self._meter or ModeMeter(self._grid, self._settings)
                with np.errstate(all="ignore"):
                    findings = self._meter.survey(samples, believed(), last=last)[:MAX_MODES]
                    return ModeSurvey(
                        t, [(found, self._reporter.oscillation(found, model)) for found in findings], last
                    )
            except Exception:
                self._meter = None  # Its history may be what it fails on.
                raise

        return Job("modes", run)


def _linearisation(believed: Callable[[], Grid]) -> Linearisation:
    try:
        return Linearisation(natural_modes(build_system(believed())))
    except (InputError, ValueError) as error:
        log.debug("the model has no modes at this operating point: %s", error)
        return Linearisation(())


def _subject(found: Finding) -> tuple[object, ...]:
    """Coarse enough to come out the same after a restart."""
    source = int(found.source.bus) if found.forced and found.source else None
    return round(found.hertz, 1), bool(found.forced), source, floor(log2(max(found.size, 1e-9)))


def _repeats(new: Finding, old: Finding) -> bool:
    same_source = not (new.forced and new.source) or (old.source and new.source and old.source.bus == new.source.bus)
    return bool(
        abs(new.hertz - old.hertz) < SAME_HZ and new.forced == old.forced and same_source and new.size < 2 * old.size
    )
