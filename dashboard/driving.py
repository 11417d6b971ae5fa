"""The demo's controls: pick a scenario, or place a fault."""

from typing import Any
from uuid import uuid4

from dash import Dash, Input, Output, State, dcc, html, no_update
from pydantic import ValidationError

from dashboard.grids import Grids, Undeliverable
from swingwatch.messages.control import Control

Options = list[dict[str, Any]]


def simulator_controls() -> html.Div:
    return html.Div(
        id="simulator-controls",
        className="controls",
        hidden=True,
        children=[
            # The page's scripts keep this at the grid on view and the scenarios on offer.
            dcc.Store(id="driven"),
            _choice("Scenario", "scenario", "Pick one"),
            _choice("Fault at bus", "fault-bus", "Bus"),
            html.Label(["for", dcc.Input(id="fault-clearing", value="100", inputMode="numeric"), "ms,"]),
            _choice("then open", "fault-branch", "no branch", clearable=True),
            html.Button("Place fault", id="place-fault"),
        ],
    )


def _choice(label: str, name: str, placeholder: str, clearable: bool = False) -> html.Div:
    menu = dcc.Dropdown(id=name, options=[], placeholder=placeholder, clearable=clearable, maxHeight=400)
    return html.Div([html.Label(label, htmlFor=name), menu], className="choice", id=f"{name}-choice")


def connect_controls(app: Dash, grids: Grids) -> None:
    def send(driven: dict[str, Any], said: str, **fields: Any) -> dict[str, Any]:
        order = uuid4().hex
        try:
            grids.send(driven["grid"], Control(id=order, **fields))
        except Undeliverable as error:
            said = str(error)
        except ValidationError:
            said = "Not sent: a fault needs a bus, and a clearing time above 0 and up to 10,000 ms."
        return {"text": said, "id": order}

    @app.callback(
        Output("scenario", "options"),
        Output("fault-bus", "options"),
        Output("fault-bus", "value"),
        Input("driven", "data"),
        State("fault-bus", "value"),
        prevent_initial_call=True,
    )
    def offer(driven: dict[str, Any], chosen: int | None) -> tuple[list[str], Options, int | None]:
        with grids.viewing(driven["grid"]) as view:
            scenarios = list(view.playback.scenarios) if view.playback else []
            buses = view.grid.buses if view.grid else ()
        options = [{"label": f"{bus.bus} {bus.name}".strip(), "value": bus.bus} for bus in buses]
        return scenarios, options, chosen if any(bus.bus == chosen for bus in buses) else None

    @app.callback(
        Output("fault-branch", "options"),
        Output("fault-branch", "value"),
        Input("fault-bus", "value"),
        State("driven", "data"),
        prevent_initial_call=True,
    )
    def offer_branches(bus: int | None, driven: dict[str, Any] | None) -> tuple[Options, None]:
        with grids.viewing(driven["grid"] if driven else "") as view:
            branches = view.grid.branches if view.grid else ()
            label = view.names.branch
        names = [branch.name for branch in branches if branch.in_service and bus in (branch.from_bus, branch.to_bus)]
        return [{"label": label(name), "value": name} for name in names], None

    @app.callback(
        Output("said", "data", allow_duplicate=True),
        Output("scenario", "value"),
        Input("scenario", "value"),
        State("driven", "data"),
        prevent_initial_call=True,
    )
    def play(scenario: str | None, driven: dict[str, Any]) -> tuple[Any, None]:
        # The menu is emptied, so that the same scenario can be picked again.
        return send(
            driven, f"Starting {scenario}.", action="scenario", scenario=scenario
        ) if scenario else no_update, None

    @app.callback(
        Output("said", "data", allow_duplicate=True),
        Input("place-fault", "n_clicks"),
        State("fault-bus", "value"),
        State("fault-clearing", "value"),
        State("fault-branch", "value"),
        State("driven", "data"),
        prevent_initial_call=True,
    )
    def place(_: int, bus: int | None, clearing: str, branch: str | None, driven: dict[str, Any]) -> dict[str, Any]:
        if bus is None:
            return {"text": "Pick the fault's bus first, from the menu or on the diagram.", "id": uuid4().hex}
        try:
            seconds = float(clearing) / 1000
        except (TypeError, ValueError):
            seconds = 0
        return send(driven, f"Placing a fault at bus {bus}.", action="fault", bus=bus, clearing=seconds, branch=branch)
