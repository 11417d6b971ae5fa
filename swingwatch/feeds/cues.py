"""Where in its stream each message of a file is, whatever its own stamp says."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from swingwatch.feeds.source import JUMP, FileSource
from swingwatch.formats.phasors.recording import Recorded
from swingwatch.formats.text import Progress
from swingwatch.messages.feed import Frame, Run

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
