"""What the page's scripts ask for. Curves bypass Dash's callbacks, which would send whole figures each time."""

import threading
from dataclasses import asdict
from typing import Annotated, Any
from uuid import uuid4

from flask import Blueprint, Response, request
from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import to_json

from dashboard.diagram import draw_grid
from dashboard.grids import MAX_GRIDS, Grids, Position, Undeliverable
from dashboard.guard import identity
from dashboard.readings import list_readings
from dashboard.sessions import Sessions
from swingwatch.errors import InputError, describe
from swingwatch.messages.alarms import Command
from swingwatch.messages.control import Control
from swingwatch.messages.measurements import Measured
from swingwatch.messages.review import Recall
from swingwatch.messages.screening import WhatIf
from swingwatch.report import page

HISTORY_SHOWN = 200
MOST_AWAITED = 200
Order = Command | Control | Recall | WhatIf


def build_api(grids: Grids, sessions: Sessions) -> Blueprint:
    api = Blueprint("api", __name__)
    orders: TypeAdapter[Order] = TypeAdapter(Annotated[Order, Field(discriminator="kind")])
    drawings: dict[str, dict[str, Any]] = {}
    drawing = threading.Lock()

    @api.get("/api/update")
    def update() -> Response:
        ask = request.args
        position = Position(ask.get("epoch", ""), *(ask.get(key, 0, int) for key in ("revision", "count", "measures")))
        awaited = ask.get("awaited", "").split()[:MOST_AWAITED]
        user = asdict(identity()) | {"signed_in": sessions.has_token or sessions.has_users}
        return _json(grids.update(_name(), position, awaited) | {"user": user})

    @api.get("/api/readings")
    def readings() -> Response:
        with grids.viewing(_name()) as view:
            measured = view.current("readings", Measured)
        return _json(list_readings(measured.readings if measured else None, request.args.get("find", "")[:200]))

    @api.get("/api/grid")
    def grid() -> Response:
        with grids.viewing(_name()) as view:
            model, grid_id = view.grid, view.grid_id
        if model is None:
            return _json(None)
        # A large grid takes a second to lay out: once for all browsers, and while the stream goes on.
        with drawing:
            if grid_id not in drawings:
                if len(drawings) >= MAX_GRIDS:
                    del drawings[next(iter(drawings))]
                drawings[grid_id] = {"id": grid_id, **draw_grid(model)}
            return _json(drawings[grid_id])

    @api.get("/api/history")
    def history() -> Response:
        with grids.viewing(_name()) as view:
            return _json([view.alarms.describe(one) for one in list(view.alarms.history)[::-1][:HISTORY_SHOWN]])

    @api.get("/api/alarms.csv")
    def export() -> Response:
        with grids.viewing(_name()) as view:
            table = view.alarms.history.to_csv()
        headers = {"Content-Disposition": "attachment; filename=alarms.csv"}
        return Response(table.encode("utf-8-sig"), mimetype="text/csv", headers=headers)

    @api.get("/api/review")
    def review() -> Response:
        with grids.viewing(_name()) as view:
            _, found = view.reviews.get(request.args.get("id", ""), (0, None))
        if found is None:
            return Response("This review is no longer held. Open it again from the list.", 404, mimetype="text/plain")
        theme = "dark" if request.args.get("theme") == "dark" else "light"
        headers = {"Content-Security-Policy": f"{page.policy()}; frame-ancestors 'self'", "Cache-Control": "no-store"}
        return Response(page.write_page(found, plotly_at="plotly.js", theme=theme), headers=headers)

    @api.get("/api/plotly.js")
    def plotly() -> Response:
        return Response(page.plotly_script(), mimetype="text/javascript", headers={"Cache-Control": "max-age=86400"})

    @api.post("/api/orders")
    def order() -> Response:
        try:
            fields = request.get_json(silent=True)
        except RecursionError:
            fields = None
        if not isinstance(fields, dict):
            return Response("An order is a JSON object.", 400, mimetype="text/plain")
        try:
            order = orders.validate_json(to_json({"id": uuid4().hex, **fields}))
            if isinstance(order, Command | Control) and identity().role != "operator":
                return Response(
                    "Not sent: you are signed in as a viewer, who may only watch.", 403, mimetype="text/plain"
                )
            grids.send(_name(), _signed(order, sessions) if isinstance(order, Command) else order)
        except Undeliverable as error:
            return Response(str(error), 503, mimetype="text/plain")
        except InputError as error:
            return Response(f"Not sent: {error}", 400, mimetype="text/plain")
        except ValueError as error:
            cause = describe(error) if isinstance(error, ValidationError) else "it is not valid text"
            return Response(f"Not sent: {cause}", 400, mimetype="text/plain")
        return Response(status=202)

    return api


def _signed(command: Command, sessions: Sessions) -> Command:
    """Where there are named users, a name that was only typed must not pass for one of theirs."""
    name = identity().name
    if name is None and sessions.has_users:
        name = f"{command.operator[:80]} (token)".lstrip()
    return command if name is None else command.model_copy(update={"operator": name})


def _name() -> str:
    return request.args.get("grid", "")


def _json(content: Any) -> Response:
    body = to_json(content, inf_nan_mode="null")
    return Response(body, mimetype="application/json", headers={"Cache-Control": "no-store"})
