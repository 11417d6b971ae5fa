"""The child process of the monitor's studies: a request on standard input, and a report on each line of output."""

import os
import sys
import threading
import time
from collections.abc import Iterator

from swingwatch.errors import InputError
from swingwatch.messages.screening import Contingency, Screening, TransferLimit, TransferLimits
from swingwatch.processes import serve_request
from swingwatch.study.contingencies import Rules, ranked
from swingwatch.study.requests import HEARTBEAT, StudyReport, StudyRequest
from swingwatch.study.screening import SecurityStudy

SHOWN = 20
PARTIAL_EVERY = 30.0
"""Seconds between the rankings of a screening that is still under way."""

_writing = threading.Lock()


def main() -> None:
    serve_request(_answer)


def _answer(request: bytes) -> None:
    threading.Thread(target=_beat, name="heartbeat", daemon=True).start()
    try:
        for report in study(StudyRequest.model_validate_json(request)):
            _write(report)
    except InputError as error:
        _write(StudyReport(refusal=str(error)))


def _beat() -> None:
    while True:
        time.sleep(HEARTBEAT)
        _write(StudyReport())


def _write(report: StudyReport) -> None:
    with _writing:
        try:
            sys.stdout.buffer.write(report.model_dump_json().encode() + b"\n")
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            os._exit(0)


def study(request: StudyRequest) -> Iterator[StudyReport]:
    """What is most urgent comes first: the contingencies that fail, then their remedies, then the transfer limits."""
    settings = request.settings
    with SecurityStudy(
        request.grid,
        Rules(clearing=settings.clearing, t_op=request.t_op, criteria=settings.criteria),
        topology=request.topology,
        changes=request.changes,
        contingencies=settings.contingencies_file,
        add_faults=settings.add_faults,
        min_kv=settings.min_kv,
        workers=1,
        scheduler=settings.scheduler,
        fall_back=True,
    ) as security:
        found = list[Contingency]()
        for screening in _screenings(security, request, found):
            yield StudyReport(screening=screening)
        limits = tuple(_limit(security, name, branches, found) for name, branches in request.corridors.items())
        yield StudyReport(limits=TransferLimits(t=request.t, run=request.run, limits=limits))
    yield StudyReport(finished=True)


def _screenings(security: SecurityStudy, request: StudyRequest, found: list[Contingency]) -> Iterator[Screening]:
    """Fills `found`, worst first. The last screening is the complete one."""
    clearing, largest_loss, cures = request.settings.clearing, security.largest_loss(), request.changes is None

    def so_far(**fields: object) -> Screening:
        known = {"t": request.t, "run": request.run, "complete": False, "largest_loss": largest_loss}
        return security.summary(found, SHOWN).model_copy(update=known | fields)

    reported, sought = time.monotonic(), None
    for one in security.results():
        found.append(one)
        if time.monotonic() - reported > PARTIAL_EVERY:
            found[:] = ranked(found, clearing)
            yield so_far()
            # A large grid takes long, so the worst so far gets a remedy meanwhile.
            if cures and found[0].failed and found[0] is not sought:
                found[0] = sought = found[0].model_copy(update={"remedy": security.remedy_finder(found).remedy(0)})
                yield so_far()
            reported = time.monotonic()
    found[:] = ranked(found, clearing)
    if not cures:
        yield so_far(complete=True)
        return
    finder = security.remedy_finder(found)
    for place, one in enumerate(found[:SHOWN]):
        if one.failed:
            yield so_far()
            found[place] = one.model_copy(update={"remedy": finder.remedy(place)})
    if found and found[0].failed:
        yield so_far()
    combined, uncured = finder.combined()
    yield so_far(complete=True, combined=combined, uncured=uncured)


def _limit(security: SecurityStudy, name: str, branches: tuple[str, ...], found: list[Contingency]) -> TransferLimit:
    """A corridor may be made of flows that are measured but are not in the model. The others still get their limits."""
    try:
        transfer = security.transfer(branches)
    except InputError as error:
        return TransferLimit(name=name, problem=str(error)[:2000])
    return security.limit(name, transfer, found)
