"""One study in a process of its own, so that it can be ended at once and can never hold up an alarm."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from swingwatch.processes import send_request, start_worker
from swingwatch.study.requests import StudyReport, StudyRequest

STALLED = 300.0
"""Seconds with no report after which the process is given up. It reports every few seconds once it has started."""


class StudyError(RuntimeError):
    """The study was not finished. The message is a clause that says why."""


class StudyProcess:
    """Use it in a `with` block, which ends the process. Any thread may `kill` it."""

    def __init__(self, *, idle: bool) -> None:
        self.process: subprocess.Popen[bytes] = start_worker("swingwatch.study.background", idle=idle)
        self._stalled = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.process:
            self.kill()

    def use_only_idle_time(self) -> None:
        """For when the monitor needs every core in a disturbance. Only Linux has such a class of priority."""
        if sys.platform == "linux":
            with suppress(OSError):
                os.sched_setscheduler(self.process.pid, os.SCHED_IDLE, os.sched_param(0))

    def kill(self) -> None:
        self.process.kill()

    def reports(self, request: StudyRequest) -> Iterator[StudyReport]:
        assert self.process.stdout
        watchdog = self._watch()
        try:
            send_request(self.process, request.model_dump_json())
            for line in self.process.stdout:
                watchdog.cancel()
                watchdog = self._watch()
                if not line.endswith(b"\n"):
                    break
                report = StudyReport.model_validate_json(line)
                if report.refusal:
                    raise StudyError(report.refusal)
                if report.finished:
                    return
                yield report
            status = self.process.wait()
        finally:
            watchdog.cancel()
        if self._stalled:
            raise StudyError(f"its process did not respond for {STALLED:g} s")
        raise StudyError(
            "its process was killed" if status < 0 else "its process failed, and the monitor's log says why"
        )

    def _watch(self) -> threading.Timer:
        timer = threading.Timer(STALLED, self._give_up)
        timer.daemon = True
        timer.start()
        return timer

    def _give_up(self) -> None:
        self._stalled = True
        self.kill()
