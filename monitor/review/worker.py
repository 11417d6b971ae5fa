"""The child process that makes a review from the archive or a capture, while the monitor goes on."""

import sys
from contextlib import ExitStack
from pathlib import Path

from monitor.review.composer import compose
from monitor.settings import EngineSettings
from monitor.storage.archive.reader import reading
from monitor.storage.log import Record
from swingwatch.errors import InputError
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.messages.base import Part
from swingwatch.period import Period
from swingwatch.processes import serve_request


class ReviewRequest(Part):
    source: Path
    """An archive's folder, or with no `dates` a capture."""
    dates: tuple[float, float] | None
    date: float
    settings: EngineSettings
    records: list[Record]


def main() -> None:
    serve_request(_answer)


def _answer(text: bytes) -> None:
    request = ReviewRequest.model_validate_json(text)
    try:
        with ExitStack() as stack:
            if request.dates:
                archive, dates = stack.enter_context(reading(request.source)), Period(*request.dates)
                if not (segments := archive.select(dates)):
                    raise archive.nothing(dates)
                messages = archive.messages(dates, segments)
            else:
                messages = read_recording(request.source, quiet=True)
            review = compose(messages, request.settings, lambda *_: (request.records, request.date))
        sys.stdout.buffer.write(review.model_dump_json().encode())
    except (InputError, OSError) as error:
        print(f"swingwatch: no review: {error}", file=sys.stderr)
