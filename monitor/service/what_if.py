"""Answers operators' what-if questions. Each is studied on a copy of the operating point, in another process."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from monitor.service.screening import ScreeningSettings, study_request
from monitor.service.study_process import StudyError, StudyProcess
from monitor.settings import Corridor
from monitor.signals import OperatingPoint
from swingwatch.messages.screening import WhatIf, WhatIfAnswer
from swingwatch.study.requests import StudyRequest

log = logging.getLogger(__name__)

MAX_PENDING = 4
REMEMBERED = 100
"""Questions whose ids are kept, so that one that the broker delivers twice is studied once."""
LONGEST = 1800.0
"""Seconds that one question may keep the others waiting."""


class WhatIfStudies:
    """One at a time. `ask` never blocks, and `answer` is called on the asking thread or on another."""

    def __init__(
        self,
        answer: Callable[[WhatIfAnswer], object],
        settings: ScreeningSettings,
        t_op: float = 10,
        corridors: Sequence[Corridor] = (),
    ) -> None:
        self._answer, self._settings, self._t_op, self._corridors = answer, settings, t_op, corridors
        self._thread = ThreadPoolExecutor(1, "what-if")
        self._pending: list[Future[None]] = []
        self._asked: deque[str] = deque(maxlen=REMEMBERED)
        self._study: StudyProcess | None = None
        self._closed = threading.Event()

    def ask(self, question: WhatIf, point: OperatingPoint | None, run: str) -> None:
        if question.id in self._asked:
            return
        self._asked.append(question.id)
        self._pending = [future for future in self._pending if not future.done()]
        if point is None or not point.grid.machines:
            self._fail(question.id, "the monitor has no model of the grid")
        elif point.topology.faulted:
            self._fail(question.id, "a fault is on")
        elif len(self._pending) >= MAX_PENDING:
            self._fail(question.id, f"{MAX_PENDING} other studies are waiting; ask again when they are done")
        else:
            request = study_request(point, run, self._settings, self._t_op, self._corridors)
            self._answer(WhatIfAnswer(id=question.id, state="waiting"))
            self._pending.append(
                self._thread.submit(self._serve, question.id, request.model_copy(update={"changes": question.changes}))
            )

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown(wait=False, cancel_futures=True)
        if study := self._study:
            study.kill()

    def _serve(self, name: str, request: StudyRequest) -> None:
        try:
            self._run(name, request)
        except Exception as error:
            if not isinstance(error, StudyError):
                log.exception("a what-if study failed")
            if not self._closed.is_set():
                self._fail(name, str(error) if isinstance(error, StudyError) else repr(error))

    def _run(self, name: str, request: StudyRequest) -> None:
        """Every report is passed on, the empty ones too, so that whoever asked can tell that the work goes on."""
        answer, deadline = WhatIfAnswer(id=name, state="running"), time.monotonic() + LONGEST
        with StudyProcess(idle=self._settings.idle) as self._study:
            if self._closed.is_set():
                return
            self._answer(answer)
            for report in self._study.reports(request):
                if time.monotonic() > deadline:
                    raise StudyError(f"it took over {LONGEST / 60:g} minutes; run `swingwatch screen` on a capture")
                known = {"screening": report.screening or answer.screening}
                answer = answer.model_copy(update=known | ({"limits": report.limits.limits} if report.limits else {}))
                self._answer(answer)
        self._answer(answer.model_copy(update={"state": "done"}))

    def _fail(self, name: str, reason: str) -> None:
        self._answer(WhatIfAnswer(id=name, state="failed", reason=reason[:2000]))
