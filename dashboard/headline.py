"""The state of a grid in words, for the status band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dashboard.alarms import RANK, title_of
from dashboard.events import describe_operation, foreseen_operations
from dashboard.grid_view import GridView
from dashboard.health import Health
from dashboard.security import is_outdated
from swingwatch.dates import moment
from swingwatch.dynamics.coverage import coverage
from swingwatch.grid.names import listed
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.measurements import Measured
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.screening import Screening
from swingwatch.messages.verdicts import Assessment, GridState
from swingwatch.study import advice

MOST_NAMES = 3
LONGEST_NAMES = 30
LOW_SHARE = 0.9
SHED_SHOWN = 5.0
"""Seconds after the last frame that was shed."""
NOTABLE_HZ = 0.1
"""From nominal. The frequency of an ordinary day stays within it."""
WITHDRAWAL_SHOWN = 300.0
"""Seconds of stream after an operator's correction was withdrawn."""
# These alarms linger after their cause, so that they do not chatter. The band follows the type at once.
_FOLLOW_THE_TYPE = ("disturbance", "large_swing", "fault", "insecure")
# These only qualify the verdict. Any other alarm that is graver than the type takes its place in the title.
_QUALIFY_THE_TYPE = ("data_quality", "model_mismatch")
_STARTING = {
    "monitor": "Starting: the monitor is preparing its solvers",
    "source": "Starting: the simulator or player is preparing its stream",
}
_CALM = {
    "I": ("normal", "stable", "The rotors are at rest."),
    "II": ("low", "small disturbance, stable", "The swing is small, or grows too slowly to matter."),
    "III": ("medium", "large swing, synchronism holds", "Modes grow, but the machines stay together."),
}


@dataclass(frozen=True)
class Headline:
    badge: str
    tone: str
    """`normal`, an alarm priority, `unknown`, `waiting` or `stale`."""
    title: str
    detail: str = ""
    figure: tuple[str, str] | None = None
    """The one number that matters most now, after its label."""
    displaced: str = ""
    """The verdict on synchronism, when an alarm has taken its place in the title."""


def write_headline(view: GridView, health: Health) -> Headline:
    """The worst of the type, the measurements and the standing alarms."""
    if health.starting:
        detail = "The first start compiles them, which can take a minute or two. Nothing is being watched yet."
        return Headline("…", "waiting", _STARTING[health.starting], detail)
    verdict, playback = view.current("assessment", Assessment), view.playback
    if health.held == "seeking" and not health.stale and playback and playback.target is not None:
        detail = "The monitor is working through every frame up to that time."
        return Headline("…", "waiting", f"Seeking to {moment(playback.target, 1)}", detail)
    headline = _judged(view, verdict) if verdict else Headline("?", "unknown", "Type unknown: no verdict yet")
    headline = _with_measurements(headline, verdict, view.current("measured", Measured))
    if worst := next((alarm for alarm in view.alarms.standing() if alarm.cause not in _FOLLOW_THE_TYPE), None):
        headline = _with_alarm(headline, worst)
    if verdict and view.grid and not headline.figure:
        headline = replace(headline, figure=_foreseen_frequency(verdict, view.grid.frequency_hz))
    if health.stale:
        last = f"Nothing here is live. Last known: {headline.title}." if verdict else "No verdict has come yet."
        return Headline("!", "stale", f"STALE: {health.stale}", last)
    return headline


def _with_measurements(headline: Headline, verdict: Assessment | None, measured: Measured | None) -> Headline:
    """The type speaks of synchronism alone, so it may not call a grid stable whose voltage or frequency is not."""
    if measured is None or measured.steady or headline.badge in ("IV", "F"):
        return headline
    what = listed(measured.out_of_band or measured.moving)
    trouble = f"{what} {'out of band' if measured.out_of_band else 'still moving'}"
    tone = "medium" if measured.out_of_band else "low"
    concern = _sentence(measured.concern)
    if verdict is None or verdict.type == "unknown":
        tone = tone if measured.out_of_band else headline.tone
        return replace(headline, tone=tone, title=f"Type unknown: {trouble}", detail=f"{concern} {headline.detail}")
    tone = max(tone, headline.tone, key=lambda one: RANK.get(one, 0))
    if verdict.type == "III" and not measured.out_of_band:
        return replace(headline, detail=f"{concern} {_holds(verdict)}")
    return Headline(verdict.type, tone, f"Type {verdict.type}: {trouble}", f"{concern} {_holds(verdict)}".strip())


def _foreseen_frequency(verdict: Assessment, nominal: float) -> tuple[str, str] | None:
    """A forecast that holds a fault or a loss of synchronism says nothing useful about frequency."""
    if verdict.lowest_hz is None or verdict.highest_hz is None or verdict.faulted or verdict.type == "IV":
        return None
    fall, rise = nominal - verdict.lowest_hz, verdict.highest_hz - nominal
    if max(fall, rise) < NOTABLE_HZ:
        return None
    if fall >= rise:
        return "Foreseen nadir", f"{verdict.lowest_hz:.2f} Hz"
    return "Foreseen peak", f"{verdict.highest_hz:.2f} Hz"


def _with_alarm(headline: Headline, alarm: Alarm) -> Headline:
    rank, own = RANK[alarm.priority], RANK.get(headline.tone, 0)
    if rank < own or (rank == own and headline.badge in ("IV", "F")):
        return headline
    tone = headline.tone if headline.tone == "unknown" and rank < RANK["high"] else alarm.priority
    if alarm.cause not in _QUALIFY_THE_TYPE:
        holds = headline.badge in _CALM
        displaced = f"Type {headline.badge}: synchronism holds" if holds else headline.title
        return Headline("!", tone, title_of(alarm.cause), alarm.message, displaced=displaced)
    if rank == own:
        return headline
    return replace(headline, tone=tone, detail=f"{alarm.priority.capitalize()} alarm: {alarm.message}")


def list_notices(view: GridView, now: float) -> list[str]:
    """What an operator should know before trusting the verdict."""
    verdict, state = view.current("assessment", Assessment), view.current("topology", GridState)
    notices = [
        f"The correction by {one.operator} was withdrawn: {one.description}"
        for one in view.current_events()[-MOST_NAMES:]
        if one.origin == "withdrawn" and one.operator and (view.t or 0) - one.t < WITHDRAWAL_SHOWN
    ]
    if coming := foreseen_operations(verdict):
        left = coming[0].t - (coming[0].t if view.t is None else view.t)
        more = f", and {len(coming) - 1} more" if coming[1:] else ""
        when = f"in {left:.1f} s" if left >= 0.05 else "now"
        notices.append(f"Protection will operate {when}: {describe_operation(coming[0], view.names)}{more}")
    notices += view.monitor.faults[:MOST_NAMES] if view.monitor else ()
    if verdict and verdict.islands > 1:
        notices.append(f"{verdict.islands} islands")
    if verdict and verdict.stalled:
        notices.append(f"Motors stall at {listed([view.names.bus(bus) for bus in verdict.stalled], MOST_NAMES)}")
    if state and state.poorly_seen:
        notices.append(f"Poorly seen: {_machines(view, state.poorly_seen)}")
    if (verdict and verdict.typical_machines) or (view.grid and view.grid.typical_machines):
        notices.append("Typical machine data, not this grid's own")
    elif view.grid and (share := coverage(view.grid).share) < LOW_SHARE:
        notices.append(f"Only {math.floor(100 * share)}% of generation is fully modelled")
    if view.monitor and view.monitor.frames_shed and now - view.shed_at < SHED_SHOWN:
        notices.append(f"{view.monitor.frames_shed:,} frames shed")
    if view.monitor and view.monitor.operating_point_age is not None:
        notices.append(f"Operating point {view.monitor.operating_point_age / 60:.0f} min old")
    return notices


def _judged(view: GridView, verdict: Assessment) -> Headline:
    if verdict.type == "unknown":
        why = "no grid model" if view.grid and view.grid.unmodelled else "the monitor cannot judge"
        return Headline("?", "unknown", f"Type unknown: {why}", _sentence(verdict.reason or ""))
    now = max(verdict.t, verdict.t if view.t is None else view.t)
    if verdict.faulted:
        return _faulted(view, verdict, now)
    screening = view.current("screening", Screening)
    if verdict.type == "I" and screening and (secure := _at_rest(view, screening)):
        return secure
    if verdict.type != "IV":
        tone, words, detail = _CALM[verdict.type]
        return Headline(verdict.type, tone, f"Type {verdict.type}: {words}", f"{detail} {_holds(verdict)}")
    left = None if verdict.loss_of_sync_t is None else verdict.loss_of_sync_t - now
    if left is not None and left <= 0:
        figure, detail = ("Lost", f"{-left:.0f} s ago" if left < -1 else "now"), "The angle spread has passed 360°."
    else:
        figure = ("Time to loss", "—" if left is None else _seconds(left))
        detail = "No fault is on. The angle spread will pass 360° unless something is done."
        if (remedy := view.current("remedy", Remedy)) and remedy.state == "advised" and now <= (remedy.by or 0):
            detail = (
                f"Advice to protection: tripping {advice.tripping(remedy.trip, remedy.mw, view.names)} saves the rest."
            )
        elif remedy and remedy.state == "none":
            detail = f"{remedy.message}."
    return Headline("IV", "critical", f"Type IV: {_loss(view, verdict, now)}", detail, figure)


def _holds(verdict: Assessment) -> str:
    return f"Synchronism holds for the next {verdict.t_op:g} s."


def _at_rest(view: GridView, screening: Screening) -> Headline | None:
    """None while the screening cannot say either way."""
    worst = screening.worst
    if is_outdated(view, screening) or not screening.contingencies or not (worst or screening.complete):
        return None
    first, names = worst or screening.contingencies[0], view.names
    margin = screening.least_margin
    figure = None if margin is None else ("Least margin", advice.milliseconds(margin).replace("-", "−"))
    if worst is None:
        detail = f"All {screening.tried} contingencies hold. The worst is {advice.contingency(first, names)}."
        return Headline("I", "normal", "Type I: at rest and secure", detail, figure)
    detail = f"{advice.consequence(worst, names)}."
    if remedy := screening.combined or worst.remedy:
        detail = f"{advice.redispatch(remedy, names)}. Otherwise, {detail[0].lower()}{detail[1:]}"
    return Headline("I", "medium", "Type I: at rest, but insecure", detail, figure)


def _faulted(view: GridView, verdict: Assessment, now: float) -> Headline:
    """Most faults are cleared in time, and by no person. Only the monitor may call one too late."""
    state = view.current("topology", GridState)
    title = f"Fault {advice.fault_place(state.topology, view.names) if state else ''}".rstrip()
    if verdict.time_to_clear is None:
        holds = "" if verdict.type == "IV" else " Synchronism holds even if it stays on."
        return Headline("F", "low", title, f"Protection acts by itself.{holds}")
    if verdict.time_to_clear <= 0:
        loss = _sentence(_loss(view, verdict, now))
        return Headline(
            "IV", "critical", f"Type IV: f{title[1:]}, too late to clear", loss, ("Protection has", "no time")
        )
    left, opening = verdict.time_to_clear - (now - verdict.t), ""
    if verdict.worst_branch and verdict.worst_time_to_clear is not None:
        left = min(left, verdict.worst_time_to_clear - (now - verdict.t))
        opening = f" The time is for opening {view.names.branch(verdict.worst_branch)}, the worst branch there."
    if left <= 0:
        detail = f"If it stays on, {_loss(view, verdict, now)}.{opening}"
        return Headline("F", "high", f"{title}, not yet cleared", detail, ("Protection has", "no time"))
    upper_bound = state and state.topology.faults and not opening
    figure = (f"Protection has{' at most' if upper_bound else ''}", advice.milliseconds(left))
    return Headline("F", "low", title, f"Protection acts by itself.{opening}", figure)


def _loss(view: GridView, verdict: Assessment, now: float) -> str:
    who = _machines(view, verdict.parting) or "the grid"
    if len(who) > LONGEST_NAMES and len(verdict.parting) > 1:
        who = f"{view.names.machine(verdict.parting[0])} and {len(verdict.parting) - 1} more"
    several = len(verdict.parting) > 1
    if verdict.loss_of_sync_t is not None and verdict.loss_of_sync_t <= now:
        return f"{who} {'have' if several else 'has'} lost synchronism"
    when = "" if verdict.loss_of_sync_t is None else f" in {max(verdict.loss_of_sync_t - now, 0.1):.1f} s"
    return f"{who} {'lose' if several else 'loses'} synchronism{when}"


def _machines(view: GridView, names: Sequence[str]) -> str:
    return view.names.machines(names, MOST_NAMES)


def _seconds(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].removesuffix('.')}." if text else ""
