"""The page. Dash lays it out; the modules in `assets` fill the parts that stream."""

from typing import Any

from dash import dcc, html

from dashboard.archive import archive_panel, disturbance_search
from dashboard.driving import simulator_controls


def build_layout() -> html.Div:
    return html.Div(
        id="page",
        children=[
            _top_bar(),
            _status_band(),
            html.Main([_angles(), _alarms(), _why(), _diagram(), _review(), archive_panel()]),
            _drive_bar(),
            _alarm_dialog(),
            _correction_dialog(),
            html.Div(id="toast", role="status"),
            html.Div(id="announcer", role="alert", className="unseen"),
        ],
    )


def _aria(**attributes: str) -> dict[str, Any]:
    return {f"aria-{name}": value for name, value in attributes.items()}


def _toggle(label: str, name: str, key: str) -> html.Button:
    return html.Button(label, id=name, title=f"{label} ({key})", **_aria(pressed="false", keyshortcuts=key))


def _plot(name: str, label: str) -> html.Div:
    return html.Div(id=name, className="plot", role="img", **_aria(label=label))


def _select(name: str, label: str, choices: dict[str, str]) -> html.Select:
    return html.Select(
        [html.Option(text, value=value) for value, text in choices.items()], id=name, **_aria(label=label)
    )


def _tabs(label: str, names: dict[str, str]) -> html.Div:
    tabs = [html.Button(text, id=f"tab-{name}", role="tab", **_aria(controls=name)) for name, text in names.items()]
    return html.Div(tabs, role="tablist", **_aria(label=label))


def _tab_panel(name: str, *children: Any) -> html.Div:
    return html.Div(list(children), id=name, role="tabpanel", **_aria(labelledby=f"tab-{name}"))


def _top_bar() -> html.Header:
    return html.Header(
        id="top",
        children=[
            html.Span("swingwatch", className="brand"),
            html.Nav(id="grids", **_aria(label="Grids")),
            html.Span(id="run-title"),
            html.Span(id="clock"),
            _toggle("Archive", "archive", "A"),
            _toggle("Freeze", "freeze", "F"),
            html.Button("Sound off", id="sound", title="Sound (S)", **_aria(pressed="false", keyshortcuts="S")),
            _toggle("Dark", "theme", "T"),
            html.Form([html.Span(id="user"), html.Button("Sign out")], id="sign-out", method="post", hidden=True),
        ],
    )


def _status_band() -> html.Section:
    lamps = [
        html.Div([html.Dt(name.capitalize()), html.Dd(id=f"lamp-{name}")], hidden=name == "standby")
        for name in ("feed", "monitor", "standby", "broker")
    ]
    return html.Section(
        id="band",
        **_aria(label="Status"),
        children=[
            html.Div(id="badge"),
            html.Div([html.H1("Connecting…", id="headline"), html.P(id="detail"), html.Ul(id="notices")], id="words"),
            html.Div([html.Span(id="figure-label"), html.Strong(id="figure")], id="time-left", className="figure"),
            html.Div([html.Span("Chance of loss"), html.Strong(id="probability")], id="chance", className="figure"),
            html.Dl(lamps, id="lamps"),
        ],
    )


def _panel(name: str, heading: list[Any], *body: Any) -> html.Section:
    return html.Section([html.Header(heading), *body], id=f"{name}-panel", className="panel")


def _key(**entries: str) -> html.Ul:
    return html.Ul([html.Li(text, className=name) for name, text in entries.items()], className="key")


def _angles() -> html.Section:
    picker = dcc.Dropdown(id="picker", options=[], multi=True, placeholder="Those that matter", maxHeight=400)
    return _panel(
        "angles",
        [
            html.H2("Rotor angles", id="angles-title"),
            _key(
                observed="observed",
                predicted="predicted at the event",
                forecast="newest forecast",
                spread="10–90% band",
                crossing="validity crossing",
            ),
            html.Button("Reset zoom", id="reset-zoom", title="Reset zoom (0)", hidden=True),
            _select("window", "Time shown", {"8": "8 s", "3": "3 s", "25": "25 s", "60": "60 s"}),
        ],
        html.Div(
            id="angles-body",
            children=[
                _plot("angles", "Predicted against observed rotor angles, their error, and the types"),
                html.Aside([html.Label("Machines", htmlFor="picker", className="unseen"), picker, _list("machines")]),
            ],
        ),
        _plot("measured", "Frequency, its rate of change, and the angles between PMUs"),
    )


def _list(name: str) -> html.Div:
    return html.Div(id=name, className="list")


def _alarms() -> html.Section:
    return _panel(
        "alarms",
        [
            _tabs("Alarms", {"active": "Alarms", "history": "History", "past": "Disturbances"}),
            html.Span(id="alarm-count"),
            html.Button("Ack all", id="acknowledge-all", **_aria(label="Acknowledge all")),
            html.A("Export", id="export", className="button", title="The history, as CSV"),
        ],
        _tab_panel("active", _list("alarm-list")),
        _tab_panel("history", _list("history-list")),
        _tab_panel("past", disturbance_search(), _list("disturbance-list")),
    )


def _why() -> html.Section:
    tabs = {
        "contingencies": "Security",
        "what-if": "What if",
        "readings": "Measurements",
        "oscillations": "Oscillations",
        "trends": "Speeds and voltages",
        "events": "Events",
        "modes": "Eigenvalues",
        "validity": "Validity",
    }
    hidden, clear = {"visible": False}, "rgba(0,0,0,0)"
    eigenvalues = dcc.Graph(
        id="eigenvalues",
        figure={"layout": {"xaxis": hidden, "yaxis": hidden, "paper_bgcolor": clear, "plot_bgcolor": clear}},
        config={"displayModeBar": False},
        responsive=True,
        style={"height": "100%"},
    )
    return _panel(
        "why",
        [_tabs("Security and reasons", tabs)],
        _tab_panel("modes", html.Div(eigenvalues, className="plot"), _list("mode-list")),
        _tab_panel("validity", _plot("o1", "O1 against its limit"), _plot("o2", "O2 against its limit")),
        _tab_panel("trends", _plot("speeds", "Rotor speeds"), _plot("voltages", "Voltages")),
        _tab_panel(
            "oscillations",
            _list("oscillation-list"),
            _plot("damping-trend", "The least damping over time, against its limit"),
            _plot("mode-map", "The measured modes among the model's, by frequency and damping"),
        ),
        _tab_panel(
            "readings",
            html.Div(_list("reading-list"), id="reading-box"),
            _plot("measured-trend", "The measured frequency and voltage, lowest to highest"),
        ),
        _tab_panel("what-if", html.Div(id="what-if-form"), _list("what-if-result")),
        _tab_panel("events", _list("event-list")),
        _tab_panel(
            "contingencies",
            _list("limit-list"),
            _list("contingency-list"),
            _plot("margin-trend", "The least margin over the shift"),
            html.Dl(id="vitals"),
        ),
    )


def _diagram() -> html.Section:
    key = _key(machine="machine", pmu="PMU", low="under 0.9 pu", fault="fault", open="open", parts="parts")
    tools = [
        html.H2("Grid"),
        html.Div(id="search-box"),
        html.Button("Correct…", id="correct", title="Correct the topology"),
        html.Button("Enlarge", id="enlarge", **_aria(pressed="false")),
    ]
    return _panel("diagram", tools, _plot("diagram", "One-line diagram"), html.Ul(id="levels", className="key"), key)


def _review() -> html.Section:
    heading = [html.H2(id="review-title"), html.Button("Close", id="review-close")]
    waiting = html.P(id="review-wait", className="empty")
    return html.Section([html.Header(heading), waiting], id="review-panel", className="panel", hidden=True)


def _correction_dialog() -> html.Dialog:
    return html.Dialog(
        id="correction-dialog",
        **_aria(labelledby="correction-title"),
        children=[
            html.Header(
                [html.H2("Correct the topology", id="correction-title"), html.Button("Close", id="correction-close")]
            ),
            html.P("This changes the monitor's model and goes into its journal. It switches nothing in the grid."),
            html.Label("What is not as the diagram shows it", id="corrected-label"),
            html.P(id="correction-state"),
            html.Ul(id="corrections"),
            html.Label(["Reason", html.Textarea(id="correction-reason", maxLength=1000, rows=2)]),
            html.Label("Your name, for the journal", id="corrector-label"),
            html.P(id="correction-outcome", role="alert", className="outcome"),
            html.Footer(
                [html.Button("Add another change", id="add-correction"), html.Button("Mark it", id="send-correction")]
            ),
        ],
    )


def _drive_bar() -> html.Footer:
    speeds = {speed: f"{speed}×" for speed in ("0.1", "0.25", "0.5", "1", "2", "5", "10")}
    return html.Footer(
        id="drive",
        hidden=True,
        children=[
            html.Button("Pause", id="pause"),
            _select("speed", "Speed", speeds),
            html.B("The simulator or player is not running.", id="undriven", hidden=True),
            html.Div(id="seeking", className="controls", hidden=True),
            simulator_controls(),
        ],
    )


def _alarm_dialog() -> html.Dialog:
    durations = {"300": "5 minutes", "1800": "30 minutes", "7200": "2 hours", "28800": "8 hours"}
    return html.Dialog(
        id="alarm-dialog",
        **_aria(labelledby="dialog-title"),
        children=[
            html.Header([html.H2(id="dialog-title"), html.Button("Close", id="dialog-close")]),
            html.P(id="dialog-message"),
            html.Ul(id="dialog-notes"),
            html.Label(["Note", html.Textarea(id="note", maxLength=1000, rows=2)]),
            html.Label(
                ["Your name, for the journal", dcc.Input(id="operator", maxLength=100, persistence=True)],
                id="operator-label",
            ),
            html.P(id="alarm-outcome", role="alert", className="outcome"),
            html.Footer(
                [
                    html.Button("Add note", id="add-note"),
                    _select("shelve-for", "How long to shelve it", durations),
                    html.Button("Shelve", id="shelve"),
                ]
            ),
        ],
    )
