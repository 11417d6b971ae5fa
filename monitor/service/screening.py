"""Screens the present operating point and finds its transfer limits, in a process of low priority."""

import logging
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from pydantic import Field

from monitor.service.model_process import is_very_large
from monitor.service.study_process import StudyError, StudyProcess
from monitor.settings import Corridor
from monitor.signals import OperatingPoint
from swingwatch.messages.screening import MAX_CORRIDORS, MAX_TREND, Screening, TransferLimits
from swingwatch.study.requests import StudyRequest, StudySettings

log = logging.getLogger(__name__)

FIRST_RETRY, LONGEST_RETRY = 2.0, 60.0
"""Seconds before a screening that failed is tried again. The wait doubles with each failure in a row."""


class ScreeningSettings(StudySettings):
    enabled: bool = True
    interval: float = Field(default=60, ge=0, description="seconds of rest between screenings of one topology")
    delay: float = Field(default=2, ge=0, description="seconds that a topology must last before it is screened")
    idle: bool = Field(default=True, description="run at a lower priority than the monitor")


def study_request(
    point: OperatingPoint, run: str, settings: ScreeningSettings, t_op: float, corridors: Sequence[Corridor]
) -> StudyRequest:
    return StudyRequest(
        t=point.t,
        run=run,
        grid=point.grid,
        topology=point.topology,
        t_op=t_op,
        settings=StudySettings(**{name: getattr(settings, name) for name in StudySettings.model_fields}),
        corridors={corridor.name: corridor.branches for corridor in corridors[:MAX_CORRIDORS]},
    )


class BackgroundScreening:
    """`offer` never blocks. `publish` is called on another thread, with partial rankings too on a large grid."""

    def __init__(
        self,
        publish: Callable[[Screening | TransferLimits], object],
        settings: ScreeningSettings,
        t_op: float = 10,
        corridors: Sequence[Corridor] = (),
    ) -> None:
        self._publish, self._settings, self._t_op, self._corridors = publish, settings, t_op, corridors
        self.fault = ""
        """Why the last screening failed, until one succeeds."""
        self._changed = threading.Condition()
        self._waiting: tuple[OperatingPoint, str] | None = None
        self._subject: object = None
        self._known: tuple[object, bool] | None = None
        """The subject of the last whole ranking, and whether it was insecure."""
        self._attempted: object = None
        self._trend: deque[tuple[float, float]] = deque(maxlen=MAX_TREND)
        self._trend_run = ""
        self._due, self._retry = 0.0, FIRST_RETRY
        self._closed = self._faulted = False
        self._study: StudyProcess | None = None
        self._thread = threading.Thread(target=self._serve, name="screening", daemon=True)
        if settings.enabled:
            self._thread.start()

    @property
    def process(self) -> subprocess.Popen[bytes] | None:
        study = self._study
        return study.process if study else None

    @property
    def busy(self) -> bool:
        """The present topology has yet to be screened for the first time."""
        return self._settings.enabled and self._attempted != self._subject and not self._faulted

    def offer(self, point: OperatingPoint, run: str = "") -> None:
        """The newest point wins. One of another run or topology also ends the screening that is under way."""
        subject = (run, point.grid.name, point.topology)
        with self._changed:
            if subject != self._subject:
                self._subject = subject
                self._due = time.monotonic() + self._settings.delay
                self._abandon()
            self._faulted = point.topology.faulted
            self._waiting = None if self._faulted else (point, run)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._abandon()
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(2)

    def _abandon(self) -> None:
        if self._study:
            self._study.kill()
            self._study = None

    def _serve(self) -> None:
        while offered := self._next():
            point, run, subject = offered
            try:
                self._screen(point, run, subject)
                problem = ""
            except Exception as error:
                problem = str(error) if isinstance(error, StudyError) else repr(error)
            with self._changed:
                self._study, self._attempted = None, subject
                if subject == self._subject and not self._closed:
                    self._conclude(problem, point, run)

    def _conclude(self, problem: str, point: OperatingPoint, run: str) -> None:
        fault = problem and f"The screening of contingencies has failed, and will be tried again: {problem}"[:1000]
        if fault and fault != self.fault:
            log.error("%s", fault)
        self.fault = fault
        self._due = time.monotonic() + (self._retry if problem else self._settings.interval)
        self._retry = min(2 * self._retry, LONGEST_RETRY) if problem else FIRST_RETRY
        if problem:
            self._waiting = self._waiting or (point, run)

    def _next(self) -> tuple[OperatingPoint, str, object] | None:
        with self._changed:
            while not self._closed:
                remaining = self._due - time.monotonic()
                if self._waiting and remaining <= 0:
                    (point, run), self._waiting = self._waiting, None
                    return point, run, self._subject
                self._changed.wait(remaining if self._waiting else None)
        return None

    def _screen(self, point: OperatingPoint, run: str, subject: object) -> None:
        if all(machine.name in point.topology.tripped for machine in point.grid.machines):
            return
        with StudyProcess(idle=self._settings.idle) as study:
            if self._settings.idle and is_very_large(point.grid):
                study.use_only_idle_time()
            with self._changed:
                self._study = study
                if self._closed or subject != self._subject:
                    self._abandon()
            for report in study.reports(study_request(point, run, self._settings, self._t_op, self._corridors)):
                if report.screening and self._study is study:
                    self._report(report.screening, subject)
                if report.limits and self._study is study:
                    self._publish(report.limits)

    def _report(self, screening: Screening, subject: object) -> None:
        """A partial ranking takes the place of a whole one of the same topology only to say that it is now insecure."""
        if not screening.complete and self._known in ((subject, True), (subject, bool(screening.insecure))):
            return
        if self._trend and (self._trend_run != screening.run or screening.t < self._trend[-1][0]):
            self._trend.clear()
        self._trend_run = screening.run
        if screening.complete:
            self._known = subject, bool(screening.insecure)
            if (margin := screening.least_margin) is not None:
                self._trend.append((screening.t, round(margin, 4)))
        self._publish(screening.model_copy(update={"trend": tuple(self._trend)}))
