"""Screens the present operating point in a process of its own, which runs only when nothing else wants the core."""

import json
import logging
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from pydantic import Field

from monitor.signals import OperatingPoint
from swingwatch.grid.folding import fold
from swingwatch.grid.model import Record
from swingwatch.messages.screening import MAX_TREND, Screening
from swingwatch.processes import send_request, start_worker

log = logging.getLogger(__name__)


class ScreeningSettings(Record):
    enabled: bool = True
    clearing: float = Field(default=0.1, gt=0, le=2, description="seconds that protection takes to open a branch")
    interval: float = Field(default=60, ge=0, description="seconds of rest between screenings of one topology")
    delay: float = Field(default=2, ge=0, description="seconds that a topology must last before it is screened")
    idle: bool = Field(default=True, description="run at the lowest priority")
    contingencies_file: Path | None = Field(default=None, description="the only ones to try; read at each screening")


class BackgroundScreening:
    """`offer` never blocks. `publish` is called on another thread, with partial rankings too on a large grid."""

    def __init__(self, publish: Callable[[Screening], object], settings: ScreeningSettings, t_op: float = 10) -> None:
        self._publish = publish
        self._settings = settings
        self._t_op = t_op
        self._changed = threading.Condition()
        self._waiting: tuple[OperatingPoint, str] | None = None
        self._subject: object = None
        self._known: object = None
        """The subject of the last whole ranking."""
        self._attempted: object = None
        self._trend: deque[tuple[float, float]] = deque(maxlen=MAX_TREND)
        self._trend_run = ""
        self._due = 0.0
        self._closed = self._faulted = False
        self.process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._serve, name="screening", daemon=True)
        if settings.enabled:
            self._thread.start()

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
        if self.process:
            self.process.kill()
            self.process = None

    def _serve(self) -> None:
        while offered := self._next():
            try:
                self._screen(*offered)
            except (OSError, ValueError) as error:
                log.warning("screening failed: %s", error)
            self._attempted = offered[-1]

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
        settings, listed = self._settings, self._settings.contingencies_file
        head = {"t": point.t, "run": run, "clearing": settings.clearing, "t_op": self._t_op}
        head["listed"] = listed and str(listed)
        grid = fold(point.grid, point.topology)
        running = tuple(machine for machine in grid.machines if machine.name not in point.topology.tripped)
        if not running:
            return
        request = f"{json.dumps(head)}\n{grid.model_copy(update={'machines': running}).model_dump_json()}"
        with start_worker("swingwatch.study.background", idle=settings.idle) as process:
            assert process.stdout
            with self._changed:
                self.process = process
                if self._closed or subject != self._subject:
                    self._abandon()
            try:
                send_request(process, request)
                for line in process.stdout:
                    if self.process is process:
                        self._report(Screening.model_validate_json(line), subject)
            finally:
                process.kill()
                with self._changed:
                    if self.process is process:
                        self.process = None
                        self._due = time.monotonic() + settings.interval

    def _report(self, screening: Screening, subject: object) -> None:
        """A partial ranking never takes the place of a whole one of the same topology."""
        if not screening.complete and self._known == subject:
            return
        if self._trend and (self._trend_run != screening.run or screening.t < self._trend[-1][0]):
            self._trend.clear()
        self._trend_run = screening.run
        margin = screening.contingencies[0].margin(screening.clearing) if screening.contingencies else None
        if screening.complete:
            self._known = subject
            if margin is not None:
                self._trend.append((screening.t, round(margin, 4)))
        self._publish(screening.model_copy(update={"trend": tuple(self._trend)}))
