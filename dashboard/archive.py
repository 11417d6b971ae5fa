"""Passes the page's questions to a monitor's archive, and holds the answers until the page fetches them.

No request waits for the monitor, since the server's few threads must stay free for the alarms.
"""

import threading
from base64 import b64decode
from dataclasses import dataclass, field
from io import BytesIO
from secrets import token_hex
from typing import Any, get_args

from dash import html
from flask import Blueprint, Response, request, send_file
from pydantic import ValidationError
from pydantic_core import to_json

from dashboard.alarms import title_of
from dashboard.grids import Grids, Undeliverable
from swingwatch.errors import describe
from swingwatch.messages.alarms import NO_DISTURBANCE, Cause
from swingwatch.messages.archive import MAX_DOWNLOAD, ArchiveAnswer, ArchiveQuery, FilePiece
from swingwatch.messages.measurements import Occurrence

MAX_QUESTIONS = 64
MAX_HELD = 2 * MAX_DOWNLOAD
"""Bytes of answers and files. The oldest make room."""

KINDS = {
    "voltage_dip": "Voltage dip",
    "generation_loss": "Loss of generation",
    "load_loss": "Loss of load",
    "line_opened": "Line opened",
    "line_closed": "Line closed",
    "separation": "Separation",
}


@dataclass(slots=True)
class _Question:
    grid: str
    monitor_started: float | None
    answer: bytes | None = None
    """JSON, once it is whole."""
    file_name: str = ""
    file: bytearray = field(default_factory=bytearray)


class ArchiveQuestions:
    """`take` is called on the link's thread, and the rest on the web server's."""

    def __init__(self, grids: Grids) -> None:
        self._grids = grids
        self._questions: dict[str, _Question] = {}
        self._lock = threading.Lock()

    def ask(self, grid: str, query: ArchiveQuery) -> None:
        with self._lock:
            self._questions[query.id] = _Question(grid, self._started(grid))
            self._make_room()
        self._grids.send(grid, query)

    def take(self, grid: str, answer: ArchiveAnswer) -> None:
        with self._lock:
            question = self._questions.get(answer.id)
            if question is None or question.grid != grid or question.answer:
                return
            if answer.piece:
                _add_piece(question, answer.piece)
            else:
                question.answer = answer.model_dump_json(exclude_none=True).encode()
            self._make_room()

    def answer(self, name: str) -> bytes | None:
        """None while it is still to come."""
        with self._lock:
            question = self._questions.get(name)
            if question is None:
                return to_json({"refusal": "The dashboard no longer holds this answer. Try again."})
            if not question.answer and self._started(question.grid) != question.monitor_started:
                return to_json({"refusal": "The monitor stopped before it had answered. Try again."})
            return question.answer

    def file(self, name: str) -> tuple[str, bytes] | None:
        with self._lock:
            question = self._questions.get(name)
            whole = question and question.answer and question.file_name
            return (question.file_name, bytes(question.file)) if question and whole else None

    def _started(self, grid: str) -> float | None:
        with self._grids.viewing(grid) as view:
            return view.monitor.started if view.monitor and view.monitor.state == "ready" else None

    def _make_room(self) -> None:
        def held() -> int:
            return sum(len(each.file) + len(each.answer or b"") for each in self._questions.values())

        while len(self._questions) > MAX_QUESTIONS or held() > MAX_HELD:
            del self._questions[next(iter(self._questions))]


def _add_piece(question: _Question, piece: FilePiece) -> None:
    """A piece that comes twice is ignored, and one that is missing fails the download."""
    if piece.offset > len(question.file):
        question.answer, question.file = to_json({"refusal": "Part of the file was lost. Try again."}), bytearray()
    elif piece.offset == len(question.file):
        question.file += b64decode(piece.data)
        if len(question.file) >= piece.size:
            question.file_name, question.answer = piece.name, to_json({"file": piece.name})


def archive_api(questions: ArchiveQuestions) -> Blueprint:
    api = Blueprint("archive", __name__)

    @api.post("/api/archive")
    def ask() -> Response:
        try:
            if not request.is_json:
                return _text("A question is a JSON object.", 400)
            query = ArchiveQuery.model_validate_json(request.get_data()).model_copy(update={"id": token_hex(12)})
            questions.ask(request.args.get("grid", ""), query)
        except ValidationError as error:
            return _text(f"Not sent: {describe(error)}", 400)
        except Undeliverable as error:
            return _text(str(error), 503)
        return _text(query.id, 202)

    @api.get("/api/answer")
    def answer() -> Response:
        found = questions.answer(request.args.get("id", ""))
        return Response(found or b"null", mimetype="application/json", headers={"Cache-Control": "no-store"})

    @api.get("/api/download")
    def download() -> Response:
        if (found := questions.file(request.args.get("id", ""))) is None:
            return _text("This file is no longer held. Ask for it again.", 404)
        name = "".join(letter if letter.isprintable() else "_" for letter in found[0])
        return send_file(BytesIO(found[1]), "application/octet-stream", as_attachment=True, download_name=name)

    return api


def archive_panel() -> html.Section:
    """`archive.mjs` makes its controls, which Dash would otherwise own."""
    heading = [
        html.H2("Archive"),
        html.Span(id="archive-extent"),
        html.Button("Close", id="archive-close"),
    ]
    body = [html.Div(id=f"archive-{part}") for part in ("period", "channels", "plots")]
    status: dict[str, Any] = {"id": "archive-status", "role": "status"}
    footer = [html.Div(id="archive-marks", className="list"), html.Div([html.P(**status)], id="archive-actions")]
    return html.Section([html.Header(heading), *body, *footer], id="archive-panel", className="panel", hidden=True)


def disturbance_search() -> html.Div:
    """Its choices of kind also give the titles of the list's rows."""
    causes = [cause for cause in get_args(Cause) if cause not in (*NO_DISTURBANCE, "monitor_lost")]
    groups = {
        "Detected events": {what: KINDS[what] for what in get_args(Occurrence)},
        "Alarms": {cause: title_of(cause) for cause in causes},
    }
    options = [
        html.Optgroup([html.Option(title, value=value) for value, title in titles.items()], label=label)
        for label, titles in groups.items()
    ]
    named: dict[str, Any] = {"id": "disturbance-kind", "aria-label": "Kind of disturbance"}
    return html.Div(html.Select([html.Option("Any kind", value=""), *options], **named), id="disturbance-search")


def _text(words: str, status: int) -> Response:
    return Response(words, status, mimetype="text/plain")
