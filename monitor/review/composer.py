"""Replays a stream, and makes a review of what the monitor says of it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain

from monitor.engine import Engine
from monitor.estimation.dynamic.rotors import Rotors
from monitor.replay import inline
from monitor.review import nearness, story
from monitor.review.channel_traces import ChannelTraces
from monitor.review.misfits import Misfits
from monitor.review.summaries import summarise
from monitor.review.traces import RotorTraces
from monitor.settings import EngineSettings
from monitor.storage.log import Record
from swingwatch.dates import CALENDAR
from swingwatch.grid.names import Names
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.measurements import Detected
from swingwatch.messages.modes import Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.review import Line, Review
from swingwatch.messages.verdicts import Applied, Assessment, Band, Forecast, GridState, Observed

MAX_RECORDS = 20_000
MAX_DETECTED = 500
MOST_MODEL_MODES = 3

Journalled = Callable[[str, float, float], tuple[list[Record], float | None]]
"""For a run, from one time to another: the journal's records, and the date of the first alarm."""


def compose(messages: Iterable[Message], settings: EngineSettings, journalled: Journalled | None = None) -> Review:
    """Of the stream's first run, whose `Run` comes first. A journal's alarms and events replace the replay's own."""
    stream = iter(messages)
    run = next(stream)
    assert isinstance(run, Run)
    composer = _Composer(run)
    with closing(Engine(None, settings)) as engine:
        for output in chain(map(engine.handle, composer.tapped(stream)), [engine.flush()]):
            for message in inline(engine, output):
                composer.hear(message, engine.rotors)
    return composer.review(settings.tracking.criteria.t_op, journalled)


def from_the_journal(title: str, grid: str, records: list[Record], date: float, notes: list[str]) -> Review:
    return Review(title=title, grid=grid, date=date, story=tuple(story.tell(records, [])[0]), notes=tuple(notes))


class _Composer:
    def __init__(self, run: Run) -> None:
        assert run.grid is not None
        self._run, self._grid, self._names = run, run.grid, Names(run.grid)
        self._traces = RotorTraces(run.grid)
        self._channels = ChannelTraces(run.grid)
        self._detected: dict[str, Detected] = {}
        self._misfits = Misfits(run.grid)
        self._records: list[Record] = []
        self._types: list[Line] = []
        self._judged = False
        self._type = ""
        self._modes: Modes | None = None
        self._chance: float | None = None
        self._more_runs = False

    def tapped(self, stream: Iterator[Message]) -> Iterator[Message]:
        yield self._run
        for message in stream:
            if isinstance(message, Run) and (message.run, message.t) != (self._run.run, self._run.t):
                self._more_runs = True
                return
            if isinstance(message, Frame):
                self._channels.add(message)
            yield message

    def hear(self, message: Message, rotors: Rotors | None) -> None:
        match message:
            case Observed():
                self._traces.observed(message)
                if rotors and self._traces.disturbed and self._traces.widest[0] < 180:
                    self._misfits.add(rotors)
            case Detected() if message.id in self._detected or len(self._detected) < MAX_DETECTED:
                self._detected[message.id] = message
                self._channels.keep_round(message)
            case Forecast():
                self._traces.forecast(message)
            case GridState():
                self._traces.switch(message.topology)
            case Modes():
                self._modes = message
            case Band():
                self._chance = max(self._chance or 0, message.probability)
            case Assessment() if not self._grid.unmodelled:
                self._traces.disturbed = message.type not in ("I", "unknown")
                if not self._judged and message.type != "unknown":
                    self._judged = True
                    if message.type != "IV":
                        self._traces.settle()
                # While a fault is on, the type says what would happen if protection never acted.
                if message.type != self._type and not message.faulted and len(self._types) < MAX_RECORDS:
                    self._type = message.type
                    self._types.append(story.type_line(message))
            case Alarm() | Applied() | Remedy() if len(self._records) < MAX_RECORDS:
                self._records.append((message.t, message))

    def review(self, t_op: float, journalled: Journalled | None) -> Review:
        run, grid, names, traces = self._run, self._grid, self._names, self._traces
        self._channels.finish()
        detected = sorted(self._detected.values(), key=lambda each: each.began_t)
        kept, date = journalled(run.run, run.t, max(self._channels.reached, run.t)) if journalled else ([], None)
        records = kept or self._records
        alarms = [message for _, message in records if isinstance(message, Alarm)]
        history = {change.id for change in run.history}
        events = [applied for applied in story.final_events(self._records) if applied.id not in history]
        start = run.topology.after(grid, (event for change in run.history for event in change.events))
        findings = [*nearness.outcome(traces, alarms, self._chance, names)]
        findings += nearness.faults(grid, start, events, t_op, names)
        lines, left_out = story.tell(records, self._types, detected)
        notes = {
            "With no grid model nothing is predicted, and synchronism is not judged.": grid.unmodelled,
            "The monitor's estimate of the rotors never settled, so their angles are not reliable.": not (
                self._judged or grid.unmodelled
            ),
            "The machine data are typical values, not this grid's own.": grid.typical_machines,
            "The alarms and events are the journal's; the curves and types come from replaying the stream.": kept,
            "The alarms are those of a replay. What operators did is known only to the monitor's journal.": not kept,
            "The curves are thinned to fit. Those of the PMUs keep their extremes.": traces.thinned
            or self._channels.thinned,
            f"{left_out:,} lines of what happened are left out.": left_out,
            "The file holds further runs, and this is its first.": self._more_runs,
        }
        return Review(
            title=run.title or grid.name,
            grid=grid.name,
            date=date or (next((alarm.t for alarm in alarms), run.t) if run.t > CALENDAR else None),
            summaries=tuple(summarise(detected, self._channels, grid, names)),
            findings=tuple(words[:2000] for words in findings),
            story=tuple(lines),
            times=traces.times,
            charts=(*traces.charts(names), *self._channels.charts(names)),
            modes=tuple(self._modes_in_words()),
            misfits=tuple(self._misfits.worst(traces.misses(), names)),
            notes=tuple(words for words, holds in notes.items() if holds),
        )

    def _modes_in_words(self) -> Iterator[str]:
        if self._modes:
            yield from (f"Measured: {mode.description}"[:2000] for mode in self._modes.modes)
            for mode in self._modes.model_modes[:MOST_MODEL_MODES]:
                most = self._names.machines(mode.machines, 3)
                yield f"In the model: {mode.frequency_hz:.2f} Hz, damped {mode.damping_ratio:.1%}, mostly in {most}"
