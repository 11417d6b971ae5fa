"""A recording, a table or a packet capture, as the stream that a monitor would have heard."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median_low

from swingwatch.dates import CALENDAR
from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import Channel, load_channels
from swingwatch.formats.phasors.recording import Recorded, is_recording, read_recording
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.formats.text import Progress, open_bytes
from swingwatch.grid.events import changes
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.inspection.unmodelled import map_file, nominal_of_file
from swingwatch.loading.lookup import load_grid, load_scenario, scenario_path
from swingwatch.messages.feed import MAX_HISTORY, Change, Frame, Run

ROUNDING = 1e-5
JUMP = 1.0


@dataclass(frozen=True)
class FileSource:
    path: Path
    grid: Grid
    title: str
    recorded: bool
    """It is a recording, and holds its own runs."""
    scenario: Scenario | None = None
    channels: tuple[Channel, ...] = ()
    own_grid: bool = True

    def messages(self, progress: Progress | None = None, *, quiet: bool = False) -> Iterator[Recorded]:
        """From the start of the file, lazily: a `Run` with its grid, then the rest. `quiet` leaves out warnings."""
        stream: Iterator[Recorded]
        if self.recorded:
            stream = read_recording(self.path, progress, quiet=quiet)
            if self.scenario is None:
                return stream if self.own_grid else (self._regrid(message) for message in stream)
            stream = (m.model_copy(update={"run": ""}) for m in stream if isinstance(m, Frame))
        else:
            stream = read_stream(self.path, self.grid, self.channels, progress)
        return self._with_scenario(stream)

    def _regrid(self, message: Recorded) -> Recorded:
        return message.model_copy(update={"grid": self.grid}) if isinstance(message, Run) else message

    def _with_scenario(self, stream: Iterator[Recorded]) -> Iterator[Recorded]:
        head = list(islice(stream, 5))
        if not head:
            raise InputError(f"{self.path}: holds no frames")
        middle = median_low(message.t for message in head)
        start = min(message.t for message in head if abs(message.t - middle) <= 600)
        # On a calendar, a scenario's times count from the first frame.
        origin = start if start > CALENDAR else 0
        events = self.scenario.events if self.scenario else ()
        script = [
            Change(t=t, id=f"event-{number}", events=together)
            for number, (t, together) in enumerate(
                changes(event.model_copy(update={"t": origin + event.t}) for event in events), 1
            )
        ]
        past = [change for change in script if change.t < start - ROUNDING]
        yield starting_after(Run(t=start, title=self.title, grid=self.grid), past)
        yield from _interleave(chain(head, stream), script[len(past) :], start)


def open_source(
    path: str | Path,
    scenario: str | Path | None = None,
    channels: Path | None = None,
    *,
    case: str | Path | None = None,
    dynamics: Path | None = None,
) -> FileSource:
    """A `scenario` gives the grid and the events, in place of a recording's own. A `case` gives only the grid.

    With neither, a file that holds no grid gets an unmodelled one, made of its channels.
    """
    path = Path(path)
    if not path.is_dir():
        open_bytes(path).close()
    if scenario and case:
        raise InputError("give --scenario or --case, not both")
    if dynamics and not (scenario or case):
        raise InputError("--dynamics needs the grid that it belongs to: give --scenario or --case")
    recorded = is_recording(path)
    script = load_scenario(scenario, dynamics) if scenario else None
    grid = script.grid if script else load_grid(case, dynamics) if case else None
    if recorded:
        if channels:
            raise InputError(f"{path}: is a recording, whose buses are already named; leave out --channels")
        run = next(read_recording(path, quiet=True))
        assert isinstance(run, Run) and run.grid
        grid = grid.fed_at(run.grid.frequency_hz) if grid and run.grid.frequency_source == "stated" else grid
        return FileSource(path, grid or run.grid, run.title or path.name, True, script, own_grid=grid is None)
    if grid is None:
        grid, mapped = map_file(path, load_channels(channels) if channels else ())
        return FileSource(path, grid, path.name, False, None, mapped)
    channel_file = channels or (scenario_path(scenario) if scenario else None)
    mapped = load_channels(channel_file) if channel_file else ()
    if grid.frequency_source != "stated":
        grid = grid.fed_at(nominal_of_file(path, mapped, grid))
    return FileSource(path, grid, path.name, False, script, mapped)


def starting_after(run: Run, past: list[Change]) -> Run:
    """`run`, for a stream that is joined after these changes. The oldest become part of its topology."""
    assert run.grid is not None
    history = sorted({change.id: change for change in (*run.history, *past)}.values(), key=lambda change: change.t)
    oldest, newest = history[:-MAX_HISTORY], history[-MAX_HISTORY:]
    topology = run.topology.after(run.grid, (event for change in oldest for event in change.events))
    return run.model_copy(update={"topology": topology, "history": tuple(newest)})


def _interleave(stream: Iterable[Recorded], script: list[Change], start: float) -> Iterator[Recorded]:
    """Each change goes just before the first frame that shows it. A stamp counts only if a neighbour bears it out."""
    told, reached = 0, start
    for message, following in pairwise(chain(stream, [None])):
        assert message is not None
        t = message.t
        if abs(t - reached) <= JUMP or (following and -JUMP <= following.t - t <= abs(t - reached) + JUMP):
            if t < reached - JUMP and abs(t - start) <= JUMP:
                told = 0  # The source has started over, and so does its scenario.
            reached = t
            while told < len(script) and script[told].t <= t + ROUNDING:
                yield script[told]
                told += 1
        yield message
