"""Serves the answer to a what-if to the browser that asked. The question goes out as an order."""

from flask import Blueprint, Response, jsonify, request

from dashboard.grids import Grids
from dashboard.limits import limit_rows, screening_rows


def build_what_if_api(grids: Grids) -> Blueprint:
    api = Blueprint("what_if", __name__)

    @api.get("/api/what-if")
    def what_if() -> Response:
        with grids.viewing(request.args.get("grid", "")) as view:
            running = view.monitor and view.monitor.state == "ready" and not view.watchdog.lost
            answer, names = (
                view.what_ifs.find(request.args.get("id", ""), view.monitor if running else None),
                view.names,
            )
        response = jsonify(
            answer
            and {
                "state": answer.state,
                "reason": answer.reason,
                "screening": answer.screening and screening_rows(answer.screening, names, remedies=False),
                "limits": limit_rows(answer.limits, names),
            }
        )
        response.headers["Cache-Control"] = "no-store"
        return response

    return api
