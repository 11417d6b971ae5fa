"""How long the feed has been silent, by the wall clock."""

import time

from swingwatch.messages.control import Playback

SHORTEST = 0.1
"""Seconds. Less is the ordinary time between frames."""


class SilenceTimer:
    def __init__(self, samples: int) -> None:
        self._samples = samples
        self._last_frame = self._last_sample = time.monotonic()

    def hear_frame(self) -> None:
        self._last_frame = time.monotonic()

    def read(self, playback: Playback | None, samples: int) -> tuple[float, float]:
        """Seconds with no frame, and with no usable one. `samples` is the engine's count of those.

        A pause is neither. After a stream's end there are no frames, but none are missing.
        """
        now = time.monotonic()
        state, speed = (playback.state, playback.speed) if playback else ("playing", 1)
        if state in ("paused", "seeking"):
            self._last_frame = now
        if state != "playing" or samples != self._samples:
            self._last_sample, self._samples = now, samples
        pace = min(speed, 1) if state == "playing" else 1  # In slow motion, frames are rightly far apart.
        no_frames = now - self._last_frame
        return pace * no_frames if no_frames >= SHORTEST else 0.0, pace * (now - self._last_sample)
