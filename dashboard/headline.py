"""The state of a grid in words, for the status band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dashboard.alarms import RANK
from dashboard.grid_view import GridView
from dashboard.health import Health
from dashboard.security import is_outdated
from swingwatch.dynamics.coverage import coverage
from swingwatch.grid.names import listed
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.screening import Screening
from swingwatch.messages.verdicts import Assessment, GridState
from swingwatch.study import advice

MOST_NAMES = 3
LONGEST_NAMES = 30
LOW_SHARE = 0.9
SHED_SHOWN = 5.0
"""Seconds after the last frame that was shed."""
# These alarms linger after their cause, so that they do not chatter. The band follows the type at once.
_FOLLOW_THE_TYPE = ("disturbance", "large_swing", "fault", "insecure")
_CALM = {
    "I": ("normal", "stable", "The rotors are at rest."),
    "II": ("low", "small disturbance, stable", "The swing is small, or grows too slowly to matter."),
    "III": ("medium", "large swing, synchronism holds", "Modes grow, but the machines stay together."),
}


@dataclass(frozen=True)
class Headline:
    badge: str
    tone: str
    """`normal`, an alarm priority, `unknown` or `stale`."""
    title: str
    detail: str = ""
    figure: tuple[str, str] | None = None
    """The time that is left: what for, and how long."""


def write_headline(view: GridView, health: Health) -> Headline:
    verdict = view.current("assessment", Assessment)
    headline = _judged(view, verdict) if verdict else Headline("?", "unknown", "Type unknown: no verdict yet")
    if health.stale:
        last = f"Nothing here is live. Last known: {headline.title}." if verdict else "No verdict has come yet."
        return Headline("!", "stale", f"STALE: {health.stale}", last)
    # A grid that has split, or whose model is wrong, may be Type I. The band must not look calm then.
    worst = next((alarm for alarm in view.alarms.standing() if alarm.cause not in _FOLLOW_THE_TYPE), None)
    if worst and RANK[worst.priority] > RANK.get(headline.tone, 0):
        tone = headline.tone if headline.tone == "unknown" and RANK[worst.priority] < RANK["high"] else worst.priority
        headline = replace(headline, tone=tone, detail=f"{worst.priority.capitalize()} alarm: {worst.message}")
        if worst.cause == "oscillation" and verdict and verdict.type != "IV" and not verdict.faulted:
            headline = replace(headline, title=f"Type {verdict.type}: the grid oscillates")
    return headline


def list_notices(view: GridView, now: float) -> list[str]:
    """What an operator should know before trusting the verdict."""
    verdict, state = view.current("assessment", Assessment), view.current("topology", GridState)
    notices = []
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
        holds = f"Synchronism holds for the next {verdict.t_op:g} s."
        return Headline(verdict.type, tone, f"Type {verdict.type}: {words}", f"{detail} {holds}")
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


def _at_rest(view: GridView, screening: Screening) -> Headline | None:
    """None while the screening cannot say either way."""
    worst = next((one for one in screening.contingencies if one.lost), None)
    if is_outdated(view, screening) or not screening.contingencies or not (worst or screening.complete):
        return None
    first, names = worst or screening.contingencies[0], view.names
    margin = first.margin(screening.clearing)
    figure = None if margin is None else ("Least margin", advice.milliseconds(margin).replace("-", "−"))
    if worst is None:
        detail = (
            f"All {screening.tried} contingencies keep synchronism. The worst is {advice.contingency(first, names)}."
        )
        return Headline("I", "normal", "Type I: at rest and secure", detail, figure)
    detail = f"After {advice.contingency(worst, names)}, {advice.outcome(worst, names)}."
    if worst.remedy:
        detail = f"{advice.redispatch(worst.remedy, names)}. Otherwise, a{detail[1:]}"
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
