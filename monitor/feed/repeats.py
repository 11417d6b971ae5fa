"""Recognises frames that have been seen before, as when a concentrator sends its buffer again after a reconnection."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

from swingwatch.messages.feed import Frame

MOST_REMEMBERED = 50_000
"""Frames. That is a quarter of an hour of one concentrator at 60 a second."""
FRAMES_AN_INSTANT, READINGS_A_FRAME = 4, 8
"""What is remembered of each. Noise alone makes so few readings unique."""


class SeenFrames:
    def __init__(self) -> None:
        self._order: deque[int] = deque()
        self._seen: set[int] = set()

    def add(self, frames: Iterable[Frame]) -> None:
        """Takes the frames of one instant."""
        for frame in islice(frames, FRAMES_AN_INSTANT):
            self._order.append(fingerprint := _fingerprint(frame))
            self._seen.add(fingerprint)
            if len(self._order) > MOST_REMEMBERED:
                self._seen.discard(self._order.popleft())

    def includes_any(self, frames: Iterable[Frame]) -> bool:
        return any(_fingerprint(frame) in self._seen for frame in frames)


def _fingerprint(frame: Frame) -> int:
    """A NaN hashes by its identity, so it is left out."""
    readings = frame.vm[:READINGS_A_FRAME] + frame.va[:READINGS_A_FRAME]
    return hash((frame.pmu, frame.t, *[reading for reading in readings if reading == reading]))
