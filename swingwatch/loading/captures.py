"""The operating point that a capture or a recording starts from, as a grid to study."""

from contextlib import closing
from pathlib import Path

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.grid.events import Event, ScaleLoad
from swingwatch.grid.folding import TRACE, as_running
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Change, Run


def captured_grid(path: Path, dynamics: str | Path | None = None) -> Grid:
    """As the monitor had fitted it before the disturbance, with the branches and units that were then in service."""
    return _start(path, dynamics)[1]


def captured_scenario(path: Path, dynamics: str | Path | None = None) -> Scenario:
    """The events that were announced in the capture, on its operating point. Time counts from the capture's start."""
    run, grid, topology = _start(path, dynamics)
    factors, events, seen, end = dict(topology.load_factors), list[Event](), set[str](), run.t
    for message in read_recording(path):
        if message.run != run.run:
            break
        end = max(end, message.t)
        if isinstance(message, Change) and message.id not in seen:
            seen.add(message.id)
            for event in message.events:
                moved = {"t": round(max(event.t - run.t, 0), 6)}
                if isinstance(event, ScaleLoad):
                    moved["factor"] = event.factor / max(factors.get(event.bus, 1), TRACE)
                events.append(event.model_copy(update=moved))
    if not events:
        raise InputError(
            f"{path}: holds no announced events. To try some on its operating point, write a scenario whose `case` is "
            "this file, or give it to `assess SCENARIO --operating-point`"
        )
    duration = max(round(end - run.t, 2), *(event.t for event in events), 0.01)
    try:
        return Scenario(name=path.name.split(".")[0][:200], grid=grid, duration=duration, events=tuple(events))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def on_captured_grid(scenario: Scenario, path: Path) -> Scenario:
    try:
        return Scenario.model_validate(dict(scenario) | {"grid": captured_grid(path)})
    except ValidationError as error:
        raise InputError(f"{scenario.name} does not fit the grid of {path}: {describe(error)}") from None


def _start(path: Path, dynamics: str | Path | None) -> tuple[Run, Grid, Topology]:
    if dynamics is not None:
        raise InputError(f"{path}: a capture holds its own machine data, so it takes no dynamics file")
    with closing(read_recording(path)) as messages:  # type: ignore[type-var]
        run = next(messages)
    assert isinstance(run, Run) and run.grid
    if not run.grid.machines:
        raise InputError(f"{path}: was recorded with no model of the grid, so it has no operating point")
    past = sorted((event for change in run.history for event in change.events), key=lambda event: event.t)
    topology = run.topology.after(run.grid, past).without_faults()
    return run, as_running(run.grid, topology), topology
