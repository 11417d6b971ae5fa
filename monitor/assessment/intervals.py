"""How often each kind of work is done. It follows from the grid's size and not from a clock, so a replay repeats."""

from dataclasses import dataclass

from monitor.estimation.model import Model

# Seconds between recomputations for each rotor: the work takes about a tenth of that.
CLASSICAL, DETAILED = 0.004, 0.005
SMALL = 0.05


@dataclass(frozen=True, slots=True)
class Intervals:
    """The least seconds of stream time between two of each."""

    small: bool
    """All look-aheads are so quick that they need no job."""
    large: bool
    """Only an event's look-ahead may hold up the frames."""
    boundary: float
    critical: float
    """Look-aheads in a fault, just after an event, and while a loss is suspected."""
    idle: float
    calm: float
    """As `idle`, while nothing moves."""
    clearing: float
    forecast: float
    explanation: float
    ensemble: float
    members: int

    @classmethod
    def of(cls, model: Model) -> "Intervals":
        system, large = model.system, model.large
        rotors = len(system.rest.angle)
        step = min(rotors * (DETAILED if len(system.rest.inner) else CLASSICAL), 2.0)
        return cls(
            small=step < SMALL and not (large or len(system.rest.inner)),
            large=large,
            boundary=step,
            critical=step / 4 if large else min(step, 0.03),
            idle=max(step, 0.5),
            calm=max(3 * step if large else step, 0.5),
            clearing=max(5 * step, 0.1),
            forecast=max(step, 0.24),
            explanation=max(10 * step, 0.5),
            ensemble=max(15 * step, 0.5),
            members=6 if large else 200,
        )
