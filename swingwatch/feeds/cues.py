"""Where in its stream each message of a file is, whatever its own stamp says."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from swingwatch.feeds.source import JUMP, ROUNDING, FileSource, starting_after
from swingwatch.formats.phasors.recording import Recorded
from swingwatch.formats.text import Progress
from swingwatch.messages.feed import Change, Frame, Run

STRAYS = 3
"""So many frames in a row must be far from the position before it moves to them."""


class Cue(NamedTuple):
    scene: int
    """Which of the file's runs it is in."""
    position: float
    message: Recorded


def cues(messages: Iterable[Recorded]) -> Iterator[Cue]:
    scene, position, strays = -1, 0.0, 0
    for message in messages:
        if isinstance(message, Run):
            scene, position, strays = scene + 1, message.t, 0
        elif isinstance(message, Frame):
            strays = strays + 1 if abs(message.t - position) > JUMP else 0
            if strays >= STRAYS:
                position = message.t
            elif not strays:
                position = max(position, message.t)
        elif 0 < message.t - position <= 0.1:
            position = message.t
        yield Cue(scene, position, message)


def spans(source: FileSource, progress: Progress | None = None) -> list[tuple[float, float]]:
    """The start and end of each run. This reads the whole file, so what is wrong with it shows before it is played."""
    found: list[tuple[float, float]] = []
    for scene, position, _ in cues(source.messages(progress)):
        start, end = found.pop() if scene < len(found) else (position, position)
        found.append((min(start, position), max(end, position)))
    return found


def cues_of_scene(source: FileSource, scene: int) -> Iterator[Cue]:
    """The stream from the start of that run, whose `Run` is given the grid that then holds."""
    rest, grid = cues(source.messages(quiet=True)), source.grid
    for cue in rest:
        if isinstance(cue.message, Run):
            grid = cue.message.grid or grid
            if cue.scene == scene:
                return chain([cue._replace(message=cue.message.model_copy(update={"grid": grid}))], rest)
    return rest


def cues_from(source: FileSource, scene: int, t: float) -> Iterator[Cue]:
    """The stream from time `t` of that run, behind a `Run` that holds all the changes before it."""
    rest = cues(source.messages(quiet=True))
    run, position, passed = Run(t=t), t, list[Change]()
    grid = source.grid
    for cue in rest:
        message = cue.message
        if cue.scene > scene or (cue.scene == scene and isinstance(message, Frame) and cue.position >= t - ROUNDING):
            rest = chain([cue], rest)
            break
        position = cue.position
        if isinstance(message, Run):
            run, passed, grid = message, [], message.grid or grid
        elif isinstance(message, Change):
            passed.append(message)
    start = t if t > run.t else min(position, run.t)
    past = [change for change in passed if change.t < start - ROUNDING]
    opening = starting_after(run.model_copy(update={"t": start, "grid": grid}), past)
    coming = [change for change in passed if change.t >= start - ROUNDING]
    return chain([Cue(scene, start, opening)], (Cue(scene, start, change) for change in coming), rest)
