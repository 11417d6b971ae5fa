"""How much simulation a grid's size allows. It is counted in work and not by a clock, so that a replay repeats."""

from dataclasses import dataclass

from swingwatch.dynamics.system import System

CLASSICAL, DETAILED = 0.0004, 0.0005
"""Nominal seconds of one look-ahead and its analysis, for each rotor."""
LOOK_AHEADS = 0.06
"""Nominal seconds for which an event may hold up the frames before its alarm is out."""


@dataclass(frozen=True, slots=True)
class Budget:
    look_ahead: float
    """Nominal seconds of one."""

    @classmethod
    def of(cls, system: System) -> "Budget":
        return cls(len(system.inertia) * (DETAILED if len(system.rest.inner) else CLASSICAL))

    @property
    def trials(self) -> int:
        """Hypotheses that are simulated in one round."""
        return 5 if self.look_ahead <= LOOK_AHEADS else 3
