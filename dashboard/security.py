"""How secure the grid is, and its vital signs: what the page leads with at rest."""

from typing import Any

import numpy as np

from dashboard.grid_view import GridView
from dashboard.limits import limit_rows, screening_rows
from swingwatch.messages.measurements import Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.screening import Screening, TransferLimits
from swingwatch.messages.verdicts import GridState, Observed

AT_FIRST, AFTER_A_SWING = 2.0, 15.0
"""Seconds of Type I after which the grid is shown as at rest."""


def is_resting(view: GridView) -> bool:
    if not view.types or view.t is None or view.types[-1][1] != "I":
        return False
    if (measured := view.current("measured", Measured)) and not measured.steady:
        return False
    swung = any(kind in ("II", "III", "IV") for _, kind in list(view.types)[-2:])
    return view.t - view.types[-1][0] > (AFTER_A_SWING if swung else AT_FIRST)


def is_outdated(view: GridView, screening: Screening | TransferLimits) -> bool:
    return any(event.t > screening.t + 1e-3 and event.origin != "withdrawn" for event in view.current_events())


def describe_screening(view: GridView) -> dict[str, Any] | None:
    screening = view.current("screening", Screening)
    if screening is None:
        return None
    return screening_rows(screening, view.names, remedies=True) | {"outdated": is_outdated(view, screening)}


def describe_limits(view: GridView) -> dict[str, Any] | None:
    found = view.current("limits", TransferLimits)
    if found is None:
        return None
    return {"t": found.t, "rows": limit_rows(found.limits, view.names), "outdated": is_outdated(view, found)}


def vitals(view: GridView) -> list[tuple[str, str, str]]:
    """What each is, its value, and a word on it."""
    grid, observed = view.grid, view.current("voltages", Observed)
    frequency = inertia = widest = ("—", "")
    if grid and observed and view.reference and len(observed.angles) == len(grid.machines):
        angles, speeds = np.array([observed.angles, observed.speeds], dtype=float).clip(-1e12, 1e12)
        running = np.isfinite(angles) & np.isfinite(speeds)
        stored = np.array([machine.h for machine in grid.machines]) * running
        if running.any():
            offset = np.average(speeds[running], weights=stored[running] + 1e-9)
            frequency = f"{grid.frequency_hz + offset:.2f} Hz", f"nominal {grid.frequency_hz:g} Hz"
            # H is on 100 MVA, so each second is a tenth of a GW·s.
            inertia = f"{stored.sum() / 10:,.1f} GW·s", f"{running.sum()} of {len(running)} machines"
            widest = f"{view.reference.spread(angles):.0f}°", _extremes(view, np.where(running, angles, np.nan))
    if measured := view.current("measured", Measured):
        rate = "" if measured.rocof is None else f"{round(measured.rocof, 2) + 0:+.2f} Hz/s".replace("-", "−")
        frequency = f"{measured.frequency_hz:.2f} Hz", rate
    return [
        ("Frequency", *frequency),
        ("Inertia on line", *inertia),
        ("Least damped mode", *_least_damped(view.current("modes", Modes))),
        ("Widest angle", *widest),
    ]


def _extremes(view: GridView, angles: Any) -> str:
    state = view.current("topology", GridState)
    assert view.grid is not None
    if state and view.reference and view.reference.spread(angles) < np.nanmax(angles) - np.nanmin(angles):
        return "within an island"
    ahead, behind = (view.grid.machines[k].name for k in (np.nanargmax(angles), np.nanargmin(angles)))
    return f"{view.names.machine(ahead)} to {view.names.machine(behind)}"


def _least_damped(modes: Modes | None) -> tuple[str, str]:
    if modes is None:
        return "—", "none known yet"
    if natural := [mode for mode in modes.modes if not mode.forced and mode.ended_t is None]:
        least = min(natural, key=lambda mode: mode.damping_ratio)
        return f"{least.damping_ratio:.1%}", f"at {least.frequency_hz:.2f} Hz, measured"
    if modes.model_modes:
        first = modes.model_modes[0]
        return f"{first.damping_ratio:.1%}", f"at {first.frequency_hz:.2f} Hz, in the model"
    return "—", "none known yet"
