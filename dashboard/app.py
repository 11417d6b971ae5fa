"""The Dash application."""

import mimetypes
from pathlib import Path

from dash import Dash, Input

from dashboard.api import build_api
from dashboard.archive import ArchiveQuestions, archive_api
from dashboard.driving import connect_controls
from dashboard.grids import Grids
from dashboard.guard import guard
from dashboard.layout import build_layout
from dashboard.sessions import Sessions
from dashboard.users import UsersFile
from dashboard.what_if import build_what_if_api

MAX_REQUEST_BYTES = 64 * 1024

_INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="assets/icon.svg">{%css%}</head>
<body>{%app_entry%}{%config%}{%scripts%}{%renderer%}</body>
</html>"""


def build_app(
    grids: Grids, token: str | None = None, users: UsersFile | None = None, questions: ArchiveQuestions | None = None
) -> Dash:
    # Windows takes these from its registry, where they are often text/plain, and a browser then refuses the scripts.
    for suffix, kind in {".mjs": "text/javascript", ".js": "text/javascript", ".css": "text/css"}.items():
        mimetypes.add_type(kind, suffix)
    app = Dash(
        __name__,
        title="swingwatch",
        update_title=None,
        index_string=_INDEX,
        assets_folder=str(Path(__file__).with_name("assets")),
        # `main.mjs` imports these itself. Dash would load each a second time.
        assets_path_ignore=["modules"],
        add_log_handler=False,
        enable_mcp=False,
    )
    app.layout = build_layout()
    connect_controls(app, grids)
    picking = "picked => { window.swingwatch?.pick(picked ?? []); }"
    app.clientside_callback(picking, Input("picker", "value"))  # type: ignore[no-untyped-call]

    server = app.server
    server.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    server.template_folder = str(Path(__file__).with_name("templates"))
    sessions = Sessions(token, users)
    server.register_blueprint(build_api(grids, sessions))
    server.register_blueprint(archive_api(questions or ArchiveQuestions(grids)))
    server.register_blueprint(build_what_if_api(grids))
    guard(server, sessions, list(app.csp_hashes()))
    return app
