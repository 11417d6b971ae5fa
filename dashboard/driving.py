"""The demo's controls: pick a scenario, or place a fault."""

from typing import Any

from dash import Dash, Input, Output, State, dcc, html

from dashboard.grids import Grids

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

    # The page's own script sends the orders, so that each is checked and followed like any other.
    # The menu is emptied, so that the same scenario can be picked again.
    app.clientside_callback(  # type: ignore[no-untyped-call]
        "scenario => { if (scenario) window.swingwatch.playScenario(scenario); return null; }",
        Output("scenario", "value"),
        Input("scenario", "value"),
        prevent_initial_call=True,
    )
    app.clientside_callback(  # type: ignore[no-untyped-call]
        "(_, ...fault) => { window.swingwatch.placeFault(...fault); }",
        Input("place-fault", "n_clicks"),
        State("fault-bus", "value"),
        State("fault-clearing", "value"),
        State("fault-branch", "value"),
        prevent_initial_call=True,
    )
