"""What happened, in order."""

from collections.abc import Iterable

from monitor.storage.log import Record
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.measurements import Detected
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import MAX_LINES, Line
from swingwatch.messages.verdicts import Applied, Assessment
from swingwatch.study.advice import TYPES

_DONE = {"acknowledge": "Acknowledged", "shelve": "Shelved", "unshelve": "Unshelved", "note": "Noted on"}
_ORDER = ("event", "detected", "alarm", "type", "remedy", "operator")


def final_events(records: Iterable[Record]) -> list[Applied]:
    """Each change as the monitor had it in the end, in the order in which they took effect."""
    latest = {message.id: message for _, message in records if isinstance(message, Applied)}
    return sorted((applied for applied in latest.values() if applied.events), key=took_effect)


def took_effect(applied: Applied) -> float:
    """The monitor may have learnt of it, or named it, much later."""
    return min((event.t for event in applied.events), default=applied.t)


def detection_words(detected: Detected) -> str:
    return detected.description or f"{detected.what.replace('_', ' ').capitalize()} at {detected.place}"


def type_line(verdict: Assessment) -> Line:
    words = f"Type unknown: {verdict.reason}" if verdict.reason else f"Type {verdict.type}: {TYPES[verdict.type]}"
    return Line(t=verdict.t, what="type", text=words[:2000])


def tell(records: list[Record], types: list[Line], detected: Iterable[Detected] = ()) -> tuple[list[Line], int]:
    """The lines, and how many are left out. Changes of type go first, and then the latest but for critical alarms."""
    lines = [_event(applied) for applied in final_events(records)]
    lines += [Line(t=each.began_t, what="detected", text=detection_words(each)) for each in detected]
    raised: dict[str, tuple[float | None, int]] = {}
    causes = {message.id: message.cause.replace("_", " ") for _, message in records if isinstance(message, Alarm)}
    over: set[str] = set()
    for t, message in records:
        if isinstance(message, Remedy):
            lines.append(Line(t=t, what="remedy", text=message.message))
        elif isinstance(message, Command) and message.alarm and message.action in _DONE:
            note = f": {message.text}" if message.text else ""
            words = f"{_DONE[message.action]} the {causes.get(message.alarm, '')} alarm{note}"
            lines.append(Line(t=t, what="operator", text=words[:2000], who=message.operator))
        elif isinstance(message, Alarm):
            # PMUs that come and go would otherwise bury what happened to the grid.
            again = message.id in raised and raised[message.id][0] != message.raised_t
            if message.id not in raised or (again and (message.cause != "data_quality" or message.id in over)):
                raised[message.id] = message.raised_t, len(lines)
                over.discard(message.id)
                lines.append(Line(t=t, what="alarm", text=message.message, priority=message.priority))
            elif message.state in ("returned", "normal") and message.id not in over:
                over.add(message.id)
                lines.append(Line(t=t, what="alarm", text=f"The {causes[message.id]} alarm has ended"))
    kept = (sorted(lines, key=lambda line: (line.priority != "critical", line.t)) + types)[:MAX_LINES]
    kept.sort(key=lambda line: (round(line.t, 3), _ORDER.index(line.what)))
    return kept, len(lines) + len(types) - len(kept)


def _event(applied: Applied) -> Line:
    if applied.operator:
        words = f"Corrected the topology: {applied.description}"
        return Line(t=applied.t, what="operator", text=words[:2000], who=applied.operator)
    guess = applied.origin == "inferred" or applied.confidence < 1
    how = f" (inferred, {applied.confidence:.0%} sure)" if guess else ""
    return Line(t=took_effect(applied), what="event", text=f"{applied.description[:1950]}{how}")
