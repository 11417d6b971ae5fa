"""Each part of the page as the browser is sent it. A new part is one function and one line of `PARTS`."""

from base64 import b64encode
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dashboard.events import foreseen_rows
from dashboard.grid_view import GridView
from dashboard.oscillations import describe_modes
from dashboard.security import describe_limits, describe_screening
from dashboard.trend import pack
from swingwatch.arrays import Reals
from swingwatch.messages.base import Timed
from swingwatch.messages.measurements import Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.verdicts import Assessment, Band, GridState, Observed
from swingwatch.stability.reference import as_table, sample

Json = dict[str, Any]


def _curves(t: float, step: float, table: Reals) -> Json:
    return {"t": t, "step": step, "count": table.shape[1], "data": b64encode(pack(table)).decode()}


def _forecast(part: str, view: GridView) -> Json | None:
    forecast = view.fitting(part)
    if not forecast or not view.reference:
        return None
    return _curves(forecast.t, forecast.step, view.reference.centre(as_table(forecast.angles)))


def _band(view: GridView) -> Json | None:
    band, forecast = view.current("band", Band), view.fitting("forecast") or view.fitting("prediction")
    if not band or not forecast or not view.reference:
        return None
    prediction = view.fitting("prediction")
    if prediction and band.t < prediction.t:
        return None  # It was made for a network that is no more.
    low, high, foreseen = as_table(band.low), as_table(band.high), as_table(forecast.angles)
    if low.shape != high.shape or len(low) != len(foreseen) or not foreseen.size:
        return None
    places = (band.t - forecast.t + band.step * np.arange(low.shape[1])) / forecast.step
    if forecast.loss_of_sync_t is not None:
        places = places[places <= foreseen.shape[1] - 1]
        low, high = low[:, : len(places)], high[:, : len(places)]
    shift = sample(view.reference.shift_from_common_mean(foreseen), places)
    return {
        "probability": band.probability,
        "low": _curves(band.t, band.step, low + shift),
        "high": _curves(band.t, band.step, high + shift),
    }


def _as_published(part: str, kind: type[Timed], view: GridView) -> Json | None:
    message = view.current(part, kind)
    return message.model_dump(exclude={"explanation", "operated"}) if message else None


def _explanation(view: GridView) -> Json | None:
    assessment = view.current("explanation", Assessment)
    return assessment.model_dump() if assessment else None


def _voltages(view: GridView) -> list[float | None] | None:
    """By bus: the monitor's estimates, or with no model the readings."""
    if observed := view.current("voltages", Observed):
        return [round(voltage, 2) for voltage in observed.voltages or ()]
    measured = view.current("readings", Measured)
    if not (view.grid and measured and measured.readings):
        return None
    read = {one.bus: round(one.pu, 2) for one in measured.readings.voltages if one.state != "contradicted"}
    return [read.get(bus.bus) for bus in view.grid.buses]


PARTS: dict[str, Callable[[GridView], Any]] = {
    "prediction": partial(_forecast, "prediction"),
    "forecast": partial(_forecast, "forecast"),
    "band": _band,
    "assessment": partial(_as_published, "assessment", Assessment),
    "topology": partial(_as_published, "topology", GridState),
    "screening": describe_screening,
    "limits": describe_limits,
    "modes": lambda view: describe_modes(view.current("modes", Modes), view.damping, view.names),
    "explanation": _explanation,
    "voltages": _voltages,
    "readings": lambda view: (measured := view.current("readings", Measured)) and measured.t,
    "events": lambda view: view.events.rows(view.run, view.names),
    "foreseen": lambda view: foreseen_rows(view.current("assessment", Assessment), view.names),
    "types": lambda view: list(view.types),
    "alarms": lambda view: [view.alarms.describe(alarm) for alarm in view.alarms.active()],
    "disturbances": lambda view: [one.model_dump() for one in view.past.disturbances],
    "detections": lambda view: [one.model_dump() for one in view.past.detections],
    "reviewed": lambda view: {name: revision + 1 for name, (revision, _) in view.reviews.items()},
    "playback": lambda view: view.playback.model_dump() if view.playback else None,
}
