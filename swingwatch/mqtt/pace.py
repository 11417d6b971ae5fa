"""Playing stream time against the wall clock."""

import time

from swingwatch.messages.control import Control


class Pace:
    """Where a stream should be by now, through pauses and changes of speed."""

    def __init__(self, speed: float = 1) -> None:
        self.speed = speed
        self.paused = False
        self.restart(0)

    def restart(self, t: float) -> None:
        self._t, self._wall = t, time.monotonic()

    def now(self) -> float:
        return self._t if self.paused else self._t + (time.monotonic() - self._wall) * self.speed

    def until(self, t: float) -> float:
        """Wall seconds until the stream is at `t`; negative when it is behind."""
        return (t - self.now()) / self.speed

    def obey(self, control: Control) -> bool:
        """Carries out a pause, a resumption or a change of speed. False for anything else."""
        self.restart(self.now())
        if control.action in ("pause", "resume"):
            self.paused = control.action == "pause"
        elif control.action == "speed" and control.speed is not None:
            self.speed = control.speed
        else:
            return False
        return True
