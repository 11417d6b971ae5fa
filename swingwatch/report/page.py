"""A review as HTML. Whatever came from a user's files is escaped, in the page and in Plotly's own markup."""

import hashlib
import html
from base64 import b64encode
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from swingwatch.dates import CALENDAR, date, moment, utc
from swingwatch.messages.review import Chart, Review

COLOURS = ("#3b74b8", "#c8762a", "#3d9970", "#9467bd", "#8c6d5a", "#17a2b8")
MOST_MARKS = 30
WIDEST = 400
"""Degrees. A machine that slips poles would flatten the swing that led to it."""


def write_page(review: Review, *, plotly_at: str | None = None, theme: str = "") -> str:
    """With `plotly_at` it loads Plotly from that address, and otherwise holds it."""
    held = plotly_script() if review.charts and plotly_at is None else ""
    calendar = any(line.t > CALENDAR for line in review.story)
    return (
        _templates()
        .get_template("page.html")
        .render(
            review=review,
            theme=theme,
            when=review.date and date(review.date),
            moment=moment,
            rows=[(moment(line.t)[11:] if calendar else moment(line.t), line) for line in review.story],
            figures=[_figure(chart, review) for chart in review.charts],
            policy=policy(held) if plotly_at is None else "",
            plotly=held,
            plotly_at=plotly_at,
            script=_drawing_script(),
        )
    )


def policy(plotly: str | None = None) -> str:
    """The page's Content-Security-Policy: it runs its own two scripts, and reaches nothing."""
    sources = " ".join(["'self'" if plotly is None else _hash(plotly), _hash(_drawing_script())])
    return f"default-src 'none'; script-src {sources}; style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'"


@cache
def plotly_script() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs()).replace("\r\n", "\n")


@cache
def _drawing_script() -> str:
    return files(__package__).joinpath("templates", "draw.js").read_text("utf-8")


@cache
def _templates() -> Environment:
    return Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True)


def _hash(script: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _figure(chart: Chart, review: Review) -> dict[str, Any]:
    times, names = [_x(t) for t in review.times], list(dict.fromkeys(curve.name for curve in chart.curves))
    traces = [
        {
            "x": [_x(t) for t in curve.times] or times,
            "y": curve.values,
            "mode": "lines",
            "name": html.escape(curve.name, quote=False) + (" predicted" if curve.predicted else ""),
            "legendgroup": str(names.index(curve.name)),
            "showlegend": not curve.predicted,
            "line": {"dash": "dot", "width": 1.3}
            if curve.predicted
            else {"color": COLOURS[names.index(curve.name) % len(COLOURS)], "width": 2.2},
        }
        for curve in chart.curves
    ]
    marks = [_x(line.t) for line in review.story if line.what in ("event", "detected")][:MOST_MARKS]
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": "#888", "width": 1, "dash": "dash"}}
    values = [value for curve in chart.curves for value in curve.values if value is not None]
    up: dict[str, Any] = {
        "ticksuffix": html.escape(chart.unit if chart.unit == "°" else f" {chart.unit}"),
        "zeroline": False,
        "tickformat": "~f",
    }
    if chart.unit == "°" and values and max(map(abs, values)) > WIDEST:
        up["range"] = [max(min(values), -WIDEST) - 10, min(max(values), WIDEST) + 10]
    dated = any(t > CALENDAR for curve in chart.curves for t in (curve.times or review.times)[:1])
    across = {"zeroline": False} | ({} if dated else {"ticksuffix": " s"})
    shapes = [upright | {"x0": x, "x1": x} for x in marks]
    return {
        "data": traces,
        "layout": {
            "xaxis": across,
            "yaxis": up,
            "shapes": shapes,
            "showlegend": True,
            "height": 340 if names[1:] else 220,
        },
    }


def _x(t: float) -> float | str:
    return f"{utc(t):%Y-%m-%d %H:%M:%S.%f}"[:-3] if t > CALENDAR else t
