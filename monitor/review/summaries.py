"""Answers the first questions about each detected event, from the measurements alone."""

from collections.abc import Iterator

import numpy as np

from monitor.review.channel_traces import FREQUENCY_WINDOW, ChannelTraces
from monitor.storage.archive.envelopes import Envelope
from monitor.storage.archive.trends import label
from swingwatch.arrays import Flags, Reals
from swingwatch.dates import moment
from swingwatch.formats.phasors.frame_table import MICROSECONDS
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names, listed
from swingwatch.messages.measurements import Detected
from swingwatch.messages.review import MAX_SUMMARIES, EventSummary, Figure

SETTLED_FROM = 20.0
"""NERC's BAL-003 takes Value A over the 16 s before an event, and Value B from 20 to 52 s after it."""
ONSET = 0.2
"""Seconds before an event's start that are left out of what came before it, since the start is known no better."""
SAME_EVENT = 2.0
"""Seconds within which other detections are taken for other signs of the same event."""
SAME_INSTANT = 0.5
"""Seconds within which a flow that stops is taken to have stopped with a loss."""
ROCOF_WINDOW, ROCOF_WITHIN = 0.5, 3.0
"""Seconds: the rate of change is the steepest over the first, among those that start within the second."""
LEAST_CHANGE = 0.005
"""Hz. A smaller change of the settled frequency cannot be told from the grid's usual wander."""
DIP_LEVEL = 0.9
"""pu. Below it a voltage is in a dip, as IEEE 1159 counts it."""
FELT = 0.05
"""A PMU has seen a dip if its voltage fell by this share."""
LIVE = 0.5
"""pu. A bus that was below it beforehand takes no part in a dip."""

_TITLES = {"voltage_dip": "Voltage dip", "generation_loss": "Loss of generation", "load_loss": "Loss of load"}

Figures = Iterator[tuple[str, str]]


def summarise(detected: list[Detected], traces: ChannelTraces, grid: Grid, names: Names) -> list[EventSummary]:
    """`detected` is in order of time. If there are too many, changes of power come first, and then the deepest dips."""
    kept = [event for event in detected if event.what in _TITLES and event.id in traces.windows]
    chosen = sorted(kept, key=lambda event: (event.what == "voltage_dip", event.pu or 0))[:MAX_SUMMARIES]
    summaries = []
    for event in (event for event in kept if event in chosen):
        is_dip, readings = event.what == "voltage_dip", traces.windows[event.id].readings()
        alike = [each.began_t for each in kept if each is not event and (each.what == "voltage_dip") == is_dip]
        others = [t - event.began_t for t in alike]
        if is_dip:
            figures = _dip(event, readings, others, grid, names)
        else:
            later = [
                each.began_t for each in detected if SAME_EVENT < each.began_t - event.began_t < FREQUENCY_WINDOW[1]
            ]
            stopped = [
                each
                for each in detected
                if each.what == "line_opened" and each.mw and abs(each.began_t - event.began_t) <= SAME_INSTANT
            ]
            figures = _frequency_event(event, readings, others, later, stopped, grid.frequency_hz)
        summaries.append(
            EventSummary(
                t=event.began_t,
                what=event.what,
                title=_TITLES[event.what],
                figures=tuple(Figure(label=name, value=value[:2000]) for name, value in figures),
            )
        )
    return summaries


def _frequency_event(
    event: Detected,
    readings: list[Envelope],
    others: list[float],
    later: list[float],
    stopped: list[Detected],
    nominal: float,
) -> Figures:
    """`others` are the seconds from this event to each other loss of generation or load.

    `later` are the times of events of any kind that follow it before the frequency has been measured.
    `stopped` are the measured flows that stopped with it.
    """
    yield "Size", _size(event, stopped)
    yield "Where", event.place or "Not known"
    if not readings:
        return
    t, hertz = _seconds(readings[0], event), nominal + _without_spikes(readings[0].mean)
    sign = -1 if event.what == "generation_loss" else 1
    before = (t < -ONSET) & (t > max((other for other in others if other < 0), default=-np.inf))
    own = (t >= 0) & (t < min((other for other in others if other > 0), default=np.inf))
    if before.any():
        yield "Frequency before", f"{hertz[before].mean():.3f} Hz (Value A: the mean of {-t[before][0]:.0f} s before)"
    if (starts := t[(t >= -ONSET) & (t <= min(ROCOF_WITHIN, t.max(initial=0) - ROCOF_WINDOW))]).size:
        slopes = (np.interp(starts + ROCOF_WINDOW, t, hertz) - np.interp(starts, t, hertz)) / ROCOF_WINDOW
        yield "Rate of change", f"{slopes[np.argmax(sign * slopes)]:+.3f} Hz/s (the steepest over {ROCOF_WINDOW:g} s)"
    if own.any():
        k = np.flatnonzero(own)[np.argmax(sign * hertz[own])]
        unfinished = ", and still moving away" if t[own][-1] - t[k] < ROCOF_WINDOW else ""
        yield "Nadir" if sign < 0 else "Peak", f"{hertz[k]:.3f} Hz after {t[k]:.1f} s{unfinished}"
    yield from _response(event, t, hertz, before, later, stopped)


def _size(event: Detected, stopped: list[Detected]) -> str:
    """Flows that stopped together are not added up, since they may be in series."""
    if event.mw:
        return f"{event.mw:,.0f} MW"
    if len(stopped) == 1:
        return f"{stopped[0].mw:,.0f} MW, if what was lost is the flow on {stopped[0].place}, which stopped then"
    if stopped:
        flows = listed([f"{each.place} ({each.mw:,.0f} MW)" for each in stopped], 6)
        return f"Not known for certain. These flows stopped then: {flows}"
    return "Not known: no measured flow stopped then, and the frequency gives a size only with a grid model"


def _response(
    event: Detected, t: Reals, hertz: Reals, before: Flags, later: list[float], stopped: list[Detected]
) -> Figures:
    settled = t >= SETTLED_FROM
    if not settled.any():
        yield "Settled frequency", f"Not known: it is measured from {SETTLED_FROM:g} s on, and the record ends sooner"
        return
    doubts = []
    if t[settled][-1] < FREQUENCY_WINDOW[1] - 1:
        doubts.append(f"the record ends before the standard's {FREQUENCY_WINDOW[1]:g} s")
    if later:
        doubts.append(f"it includes another event at {moment(min(later), 1)}")
    span = f"Value B: the mean from {t[settled][0]:.0f} to {t[settled][-1]:.0f} s after"
    yield "Settled frequency", f"{hertz[settled].mean():.3f} Hz ({'; '.join([span, *doubts])})"
    if not before.any():
        yield "Frequency response", "Not known, since the record does not hold the frequency before the event"
        return
    change = (hertz[settled].mean() - hertz[before].mean()) * (-1 if event.what == "generation_loss" else 1)
    how = "the size over the change from A to B, as in BAL-003" + ("; approximate, as B is" if doubts else "")
    if change < LEAST_CHANGE:
        yield "Frequency response", "Not measurable: the frequency was back at its earlier value by then"
    elif event.mw:
        yield "Frequency response", f"{event.mw / (10 * change):,.0f} MW per 0.1 Hz ({how})"
    elif len(stopped) == 1 and (mw := stopped[0].mw):
        yield "Frequency response", f"{mw / (10 * change):,.0f} MW per 0.1 Hz, if the size is {mw:,.0f} MW ({how})"
    else:
        yield "Frequency response", f"{100 / change:,.0f} MW per 0.1 Hz for each 1,000 MW of the event's size ({how})"


def _dip(event: Detected, readings: list[Envelope], others: list[float], grid: Grid, names: Names) -> Figures:
    until = min((other - ONSET for other in others if other > ONSET), default=np.inf)
    seen: dict[str, tuple[float, Reals, Reals]] = {}
    for each in readings:
        t = _seconds(each, event)
        during = (t >= -ONSET) & (t < until)
        level = float(np.median(each.mean[t < -ONSET])) if (t < -ONSET).any() else 1.0
        if during.any() and level > LIVE:
            seen[each.channel] = level, t[during], each.mean[during]
    yield "Where", event.place
    named = [f"bus{bus}" for bus in event.buses if f"bus{bus}" in seen] or list(seen)
    if not named:
        return
    deepest = min(named, key=lambda channel: seen[channel][2].min())
    level, t, volts = seen[deepest]
    threshold = DIP_LEVEL if volts.min() < DIP_LEVEL < level else (level + volts.min()) / 2
    first = int(np.argmax(volts < threshold))
    back = np.flatnonzero(volts[first:] >= threshold)
    last = first + int(back[0]) if back.size else len(volts) - 1
    # What comes long after the recovery belongs to the swing that follows, unless the detector counted it in.
    lowest = min(float(volts[first : last + 1].min()), event.pu if event.pu is not None else np.inf)
    base = next((bus.base_kv for bus in grid.buses if f"bus{bus.bus}" == deepest), 0)
    in_kv = f", or {lowest * base:.4g} kV from {level * base:.4g} kV" if base else ""
    yield "Depth", f"{lowest:.2f} pu{in_kv}: {1 - lowest / level:.0%} below its level before"
    seconds = t[last] - t[first]
    length = f"{1000 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"
    yield "Length", f"{length} below {threshold:.2f} pu" + ("" if back.size else ", and it had not recovered by then")
    lows = {
        channel: (float(own[inside].min()), usual)
        for channel, (usual, times, own) in seen.items()
        if (inside := times <= t[last] + ONSET).any()
    }
    felt = sorted((low / usual, channel) for channel, (low, usual) in lows.items() if low < (1 - FELT) * usual)
    dipped = sum(low < DIP_LEVEL <= usual for low, usual in lows.values())
    yield (
        "Extent",
        f"{len(felt)} of {len(lows)} voltages fell by more than {FELT:.0%}, and {dipped} below {DIP_LEVEL:g} pu",
    )
    if rest := [f"{label(channel, names)} ({lows[channel][0]:.2f} pu)" for _, channel in felt if channel != deepest]:
        yield "Also at", listed(rest, 6)


def _seconds(envelope: Envelope, event: Detected) -> Reals:
    return envelope.times / MICROSECONDS - event.began_t


def _without_spikes(values: Reals) -> Reals:
    """A running median of five, which removes the jump of the angles at a switching and leaves a ramp as it is."""
    if len(values) < 5:
        return values
    return np.median(np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "edge"), 5), axis=1)
