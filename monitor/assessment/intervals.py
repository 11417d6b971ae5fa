"""How often each kind of work is done, in seconds of stream."""

from dataclasses import dataclass

from monitor.estimation.budget import Budget


@dataclass(frozen=True, slots=True)
class Intervals:
    """The least time between two of each."""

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

    @classmethod
    def of(cls, budget: Budget) -> "Intervals":
        return cls(
            boundary=budget.every(1, 0),
            critical=min(budget.every(1, 0), 0.03) if budget.affords(1) else budget.every(1 / 4, 0),
            idle=budget.every(1, 0.5),
            calm=budget.every(3, 0.5),
            clearing=budget.every(5, 0.1),
            forecast=budget.every(1, 0.24),
            explanation=budget.every(10, 0.5),
            ensemble=budget.every(15, 0.5),
        )
