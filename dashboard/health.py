"""Whether what the page shows is live."""

import math
from dataclasses import dataclass

from dashboard.grid_view import GridView
from swingwatch.messages.verdicts import Assessment

# Three missed heartbeats. It leaves half a second for the page to say so within two.
SILENCE_SECONDS = 1.5


@dataclass(frozen=True)
class Health:
    lamps: dict[str, tuple[bool, str]]
    """For the feed, the monitor and the broker: whether it is well, and a word or two."""
    stale: str | None
    """Why the page is not live, when that is a failure."""
    held: str | None
    """`paused` or `ended`, when the stream stands still by design."""


def check_health(view: GridView, connected: bool, now: float) -> Health:
    age = {source: now - heard for source, heard in view.heard.items()}
    playback, status = view.playback, view.monitor
    # In slow motion, frames are far apart by design.
    patience = max(SILENCE_SECONDS, 0.2 / max(playback.speed, 0.01)) if playback else SILENCE_SECONDS
    flowing = age["feed"] <= patience
    held = playback.state if playback and playback.state != "playing" and age["feed"] > 0.3 else None
    verdict = view.current("assessment", Assessment)

    feed = (True, held or "live") if held or flowing else (False, _silent(age["feed"]))
    if status and status.state != "ready":
        monitor = False, str(status.state)
    elif age["monitor"] > SILENCE_SECONDS:
        monitor = False, _silent(age["monitor"])
    elif flowing and not held and age["observed"] > patience and verdict and verdict.type != "unknown":
        monitor = False, "behind the feed"
    else:
        monitor = True, "ready"

    if not connected:
        lamps = {"feed": (False, "unknown"), "monitor": (False, "unknown"), "broker": (False, "unreachable")}
        return Health(lamps, "the broker is unreachable", None)
    failures = [f"the {name} is {word}" for name, (well, word) in (("monitor", monitor), ("feed", feed)) if not well]
    return Health(
        {"feed": feed, "monitor": monitor, "broker": (True, "connected")}, " and ".join(failures) or None, held
    )


def _silent(seconds: float) -> str:
    if math.isinf(seconds):
        return "absent"
    return f"silent for {seconds:.0f} s" if seconds < 120 else f"silent for {seconds / 60:.0f} min"
