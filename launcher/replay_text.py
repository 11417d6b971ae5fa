"""What `replay` prints for a person: the events, each change of type, the measured state, and the alarms."""

import sys
from collections.abc import Iterator
from math import inf

from swingwatch.dates import moment
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.measurements import Detected, Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.verdicts import Applied, Assessment, GridModel, Observed

LASTS = 1.0
"""Seconds for which a new measured state must last to get a line, so that a swing does not print one each cycle."""
MOST_NAMED, MOST_REMEMBERED = 20, 1000
STEADY = "Voltage and frequency are within their bands, and steady"


class ReplayText:
    def __init__(self) -> None:
        self._type = ""
        self._frames = self._alarms = self._critical = 0
        self._modes: Modes | None = None
        self._measured: Measured | None = None
        self._told: object = None
        """The measured state that was last printed. None is steady."""
        self._differs_since = inf
        self._lowest, self._highest = (inf, 0.0), (-inf, 0.0)
        self._separated = False
        self._standing: dict[str, Alarm] = {}
        self._detected: dict[str, Detected | None] = {}
        """By id, the last revision of each record, or None while the first still holds."""

    def tell(self, message: Message) -> Iterator[str]:
        match message:
            case Observed():
                self._frames += 1
            case Modes():
                self._modes = message
            case Measured():
                yield from self._measurement(message)
            case Detected():
                yield from self._detection(message)
            case GridModel(grid=grid):
                self._measured, self._separated = None, False
                if grid.unmodelled and (named := [f"bus {b.bus} is {b.name}" for b in grid.buses if b.name]):
                    more = f"; and {len(named) - MOST_NAMED} more" if len(named) > MOST_NAMED else ""
                    listed = "; ".join(named[:MOST_NAMED])
                    yield _printable(f"With no grid model, at {grid.frequency_hz:g} Hz: {listed}{more}")
            case Applied():
                yield _line(message.t, "event", f"{message.description} ({message.operator or message.origin})")
            case Remedy():
                yield _line(message.t, "remedy", message.message)
            case Assessment() if message.type != self._type:
                yield self._verdict(message)
            case Alarm():
                yield self._alarm(message)

    def summary(self) -> str:
        revised = [record for record in self._detected.values() if record]
        lines = [_line(record.began_t, "in all", record.description) for record in revised]
        if modes := self._modes:
            lines += [_line(modes.t, "mode", mode.description) for mode in modes.modes]
        if self._measured and not self._measured.steady:
            lines.append(_line(self._measured.t, "at end", self._measured.concern))
        parts = [f"Frames followed: {self._frames:,}"] if self._frames or self._lowest[0] == inf else []
        if self._lowest[0] < inf:
            low, high = (f"{hz:.3f} Hz at {moment(t, 1)}" for hz, t in (self._lowest, self._highest))
            parts.insert(0, f"Frequency: lowest {low}, highest {high}")
        parts.append(f"Alarms: {self._alarms:,}, of which critical: {self._critical:,}.")
        return "\n".join([*lines, ". ".join(parts)])

    def _verdict(self, assessment: Assessment) -> str:
        """A type speaks only of synchronism, so a calm one comes with what the measurements have against it."""
        self._type, words = assessment.type, str(assessment.type)
        if assessment.reason:
            words += f": {assessment.reason}"
        elif assessment.typical_machines:
            words += " (from typical machine data)"
        if assessment.type in ("I", "II") and self._measured and not self._measured.steady:
            words += f", as to synchronism only. {self._measured.concern}"
            self._told = _state(self._measured)
        return _line(assessment.t, "type", words)

    def _measurement(self, measured: Measured) -> Iterator[str]:
        self._measured = measured
        # In one island the median is the frequency, and what a single PMU adds to it is a swing.
        low, high = (measured.lowest_hz, measured.highest_hz) if self._separated else (None, None)
        self._lowest = min(self._lowest, (low or measured.frequency_hz, measured.t))
        self._highest = max(self._highest, (high or measured.frequency_hz, measured.t))
        if (state := _state(measured)) == self._told:
            self._differs_since = inf
        elif measured.t - self._differs_since >= LASTS:
            self._told, self._differs_since = state, inf
            yield _line(measured.t, "measured", measured.concern or STEADY)
        else:
            self._differs_since = min(self._differs_since, measured.t)

    def _detection(self, record: Detected) -> Iterator[str]:
        self._separated |= record.what == "separation"
        if record.id not in self._detected:
            yield _line(record.began_t, "detected", record.description)
        self._detected[record.id] = record if record.id in self._detected else None
        if len(self._detected) > MOST_REMEMBERED:
            del self._detected[next(iter(self._detected))]

    def _alarm(self, alarm: Alarm) -> str:
        self._alarms += alarm.sequence == 0
        self._critical += alarm.sequence == 0 and alarm.priority == "critical"
        before, self._standing[alarm.cause] = self._standing.get(alarm.cause), alarm
        if alarm.state != "unacknowledged":
            return _line(alarm.t, alarm.state, alarm.cause)
        if before and (before.id, before.state, before.raised_t) == (alarm.id, alarm.state, alarm.raised_t):
            return _line(alarm.t, "update", f"{alarm.cause}: {alarm.message}")
        return _line(alarm.t, "ALARM", f"{alarm.cause}, {alarm.priority}: {alarm.message}")


def _state(measured: Measured) -> object:
    return None if measured.steady else frozenset(measured.out_of_band)


def _line(t: float, what: str, words: str) -> str:
    return _printable(f"{moment(t):>11}  {what:9} {words}")


def _printable(words: str) -> str:
    """A name in a recording cannot steer the terminal."""
    words = "".join(letter if letter.isprintable() else " " for letter in words)
    encoding = sys.stdout.encoding or "utf-8"
    return words.encode(encoding, "replace").decode(encoding)
