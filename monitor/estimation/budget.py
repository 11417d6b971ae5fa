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


@dataclass(frozen=True, slots=True)
class Budget:
    """The defaults are those of all grids but the very large."""

    look_ahead: float
    """Nominal seconds of one."""
    frame_interval: float = 0.0
    """The least seconds between the frames that the estimate takes, but for those round a jump."""
    prediction_step: float = 0.035
    """The most seconds of one step of the filter."""
    gain_kept: float = 1.0
    """How many times as long as usual a Kalman gain is used again."""
    longest_pause: float = 2.0
    """Seconds between routine look-aheads, at most."""
    whole_spectrum: bool = True
    """Whether all modes can be found, as an explanation needs."""
    validity_region: bool = True
    """Whether O1 and O2 are followed. Otherwise the region would be left long before a look-ahead is affordable."""
    ensembles: bool = True

    @classmethod
    def of(cls, system: System) -> "Budget":
        rotors = len(system.inertia)
        seconds = max(rotors * DETAILED, LEAST_DETAILED) if len(system.rest.inner) else rotors * CLASSICAL
        if rotors < VERY_LARGE:
            return cls(seconds)
        return cls(
            seconds,
            frame_interval=0.2,
            prediction_step=0.051,
            gain_kept=8.0,
            longest_pause=10.0,
            whole_spectrum=False,
            validity_region=False,
            ensembles=False,
        )

    def affords(self, look_aheads: float) -> bool:
        return look_aheads * self.look_ahead <= ALLOWANCE

    def count(self, seconds: float, fewest: int, most: int) -> int:
        """How many look-aheads fit in so many nominal seconds, within bounds."""
        return min(max(int(seconds / self.look_ahead), fewest), most)

    def every(self, look_aheads: float, least: float) -> float:
        """Seconds of stream between two pieces of work of this size, but at `least` so many."""
        return max(look_aheads * min(DUTY * self.look_ahead, self.longest_pause), least)
