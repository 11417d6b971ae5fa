"""The work that a grid's size allows. Every grid gets the same procedure, and this says how much of it, how often.

Work is counted in nominal seconds and not by a clock, so that a replay repeats.
"""

from dataclasses import dataclass

from swingwatch.dynamics.system import System

CLASSICAL, DETAILED = 0.0004, 0.0005
"""Nominal seconds of one look-ahead, for each rotor."""
LEAST_DETAILED = 0.0051
"""Nominal seconds of the smallest detailed grid's. Its controllers set the step."""
ALLOWANCE = 0.06
"""Nominal seconds for which work may hold up the frames and the alarms."""
ROUTINE = 12
"""Look-aheads. Work that no alarm waits for holds up the frames only if so many of it would fit the allowance."""
DUTY = 10
"""Routine look-aheads take one part in so many of the time."""
VERY_LARGE = 700
"""Rotors from which a frame takes nearly as long as frames lie apart, and the whole spectrum many seconds."""
FRAME_INTERVAL = 0.2
"""Seconds between the frames that the estimate of such a grid takes."""


@dataclass(frozen=True, slots=True)
class Budget:
    look_ahead: float
    """Nominal seconds of one."""
    very_large: bool = False

    @classmethod
    def of(cls, system: System) -> "Budget":
        rotors = len(system.inertia)
        seconds = max(rotors * DETAILED, LEAST_DETAILED) if len(system.rest.inner) else rotors * CLASSICAL
        return cls(seconds, rotors >= VERY_LARGE)

    @property
    def frame_interval(self) -> float:
        """The least time between the frames that the estimate takes, but for those round a jump."""
        return FRAME_INTERVAL * self.very_large

    def affords(self, look_aheads: float) -> bool:
        return look_aheads * self.look_ahead <= ALLOWANCE

    def count(self, seconds: float, fewest: int, most: int) -> int:
        """How many look-aheads fit in so many nominal seconds, within bounds."""
        return min(max(int(seconds / self.look_ahead), fewest), most)

    def every(self, look_aheads: float, least: float) -> float:
        """Seconds of stream between two pieces of work of this size, but at `least` so many."""
        return max(look_aheads * min(DUTY * self.look_ahead, 10.0 if self.very_large else 2.0), least)
