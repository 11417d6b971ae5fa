"""Whether what the page shows is live."""

import math
from dataclasses import dataclass

from dashboard.grid_view import GridView
from dashboard.watchdog import PATIENCE
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Assessment

# Three missed heartbeats. It leaves half a second for the page to say so within two.
SILENCE_SECONDS = 1.5
LONGEST_PREPARATION = 180.0
"""Seconds after a run's start for which a monitor that has not taken it up is thought to be compiling."""


@dataclass(frozen=True)
class Health:
    lamps: dict[str, tuple[bool, str]]
    """For the feed, the monitor, the broker and any standby: whether it is well, and a word or two."""
    stale: str | None
    """Why the page is not live, when that is a failure."""
    held: str | None
    """`paused`, `seeking` or `ended`, when the stream is not live by design."""
    starting: str | None = None
    """The service that is still preparing its solvers."""


def check_health(view: GridView, connected: bool, now: float) -> Health:
    if not connected:
        lamps = {"feed": (False, "unknown"), "monitor": (False, "unknown"), "broker": (False, "unreachable")}
        return Health(lamps, "the broker is unreachable", None)
    age = {source: now - heard for source, heard in view.heard.items()}
    playback = view.playback
    # In slow motion, frames are far apart by design.
    patience = max(SILENCE_SECONDS, 0.2 / max(playback.speed, 0.01)) if playback else SILENCE_SECONDS
    flowing, held = age["feed"] <= patience, _held(view, age)
    if held or flowing:
        feed = True, held or "live"
    elif _is_starting(view.source, age["source"]):
        feed = False, "starting"
    else:
        feed = False, _silent(age["feed"])
    monitor = _monitor_lamp(view, age, behind=flowing and not held and age["observed"] > patience)
    lamps = {"feed": feed, "monitor": monitor, "broker": (True, "connected")}
    if standby := view.standby:
        heard = standby.state == "offline" or age["standby"] <= 2 * SILENCE_SECONDS
        lamps["standby"] = (standby.state == "ready", str(standby.state)) if heard else (False, _silent(age["standby"]))

    # A source that waits for its monitor sends nothing, and that is no second failure.
    if monitor[1] == "starting" or (monitor[0] and feed[1] == "starting"):
        return Health(lamps, None, held, "monitor" if monitor[1] == "starting" else "source")
    failures = [f"the {name} is {word}" for name, (well, word) in (("monitor", monitor), ("feed", feed)) if not well]
    return Health(lamps, " and ".join(failures) or None, held)


def can_be_driven(view: GridView, now: float) -> bool:
    """Whether a simulator or a player is there to take an order."""
    source = view.source
    return bool(
        view.playback and source and source.state == "ready" and now - view.heard["source"] <= PATIENCE["ready"]
    )


def _held(view: GridView, age: dict[str, float]) -> str | None:
    """A pause ends with the source that announced it."""
    state = view.playback.state if view.playback else "playing"
    if state != "ended" and view.source and view.source.state == "offline":
        return None
    return state if state == "seeking" or (state != "playing" and age["feed"] > 0.3) else None


def _is_starting(status: Status | None, age: float) -> bool:
    return status is not None and status.state == "starting" and age <= PATIENCE["starting"]


def _monitor_lamp(view: GridView, age: dict[str, float], behind: bool) -> tuple[bool, str]:
    status, verdict = view.monitor, view.current("assessment", Assessment)
    if status and (status.state == "offline" or _is_starting(status, age["monitor"])):
        return False, status.state
    if status is None or age["monitor"] > SILENCE_SECONDS:
        return False, _silent(age["monitor"])
    awaited = view.announced not in ("", status.run) and age["run"] < LONGEST_PREPARATION
    if awaited and min(age["observed"], age["run"]) > SILENCE_SECONDS:
        return False, "starting"
    if behind and verdict and verdict.type != "unknown":
        return False, "behind the feed"
    return True, "ready"


def _silent(seconds: float) -> str:
    if math.isinf(seconds):
        return "absent"
    return f"silent for {seconds:.0f} s" if seconds < 120 else f"silent for {seconds / 60:.0f} min"
