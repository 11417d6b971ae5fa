"""The `insecure` condition."""

from monitor.signals import Condition
from swingwatch.grid.names import Names
from swingwatch.messages.screening import Screening
from swingwatch.study import advice


def insecurity(screening: Screening, names: Names, t: float) -> Condition | None:
    """A partial screening can show that the grid is insecure, and only a whole one that it is not."""
    worst = screening.worst
    if worst is None:
        return Condition(t, "insecure", False) if screening.complete else None
    more = max(screening.insecure, screening.lost) - 1
    others = f" ({more} more {'contingency fails' if more == 1 else 'contingencies fail'} too)" if more > 0 else ""
    words = advice.consequence(worst, names) + others
    if screening.combined:
        remedy = advice.combined(screening.combined, screening.uncured, names)
    elif worst.remedy:
        remedy = advice.redispatch(worst.remedy, names)
    else:
        remedy = f"{advice.NO_REDISPATCH}: call for a study" if screening.complete else "A redispatch is being sought"
    subject = worst.parting[:1] or worst.failed[:1]
    return Condition(t, "insecure", True, message=words, machines=worst.parting, advice=remedy, subject=subject)
