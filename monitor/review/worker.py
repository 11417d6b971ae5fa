"""The child process that makes a review from a capture, while the monitor goes on."""

import json
import sys
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.processes import serve_request


def main() -> None:
    serve_request(_answer)


def _answer(request: bytes) -> None:
    from monitor.review.composer import compose
    from monitor.settings import EngineSettings
    from monitor.storage.log import RECORDS
    from swingwatch.formats.phasors.recording import read_recording

    head, settings, journalled = request.splitlines()
    capture, date = json.loads(head)
    records = RECORDS.validate_json(journalled)
    try:
        messages = read_recording(Path(capture), quiet=True)
        review = compose(messages, EngineSettings.model_validate_json(settings), lambda *_: (records, date))
        sys.stdout.buffer.write(review.model_dump_json().encode())
    except (InputError, OSError) as error:
        print(f"swingwatch: no review: {error}", file=sys.stderr)
