"""How likely each event is beforehand, and how a misfit counts against that. A cost is −2·ln of a probability."""

import numpy as np

from swingwatch.arrays import Reals

# With no fault on. A fitted size or place is part of the prior cost.
BRANCH, MACHINE, BUS_FAULT, LINE_FAULT, LOAD, SHUNT = 12.0, 12.0, 30.0, 31.0, 20.0, 20.0
# A line that was opened within the last seconds given here recloses, with or without its fault; a machine returns.
RECLOSING, RECLOSING_WITHIN, STILL_FAULTED, RETURNING = 3.0, 30.0, 6.0, 8.0
# One end of a healthy line switches alone; the other then follows.
ONE_END, OTHER_END = 6.0, 1.0
# Protection opens the faulted line, and little else. These are beside the cost of the fault having been on that line.
SELF_CLEARING, NEAR_END_FIRST, OTHER_IMPEDANCE, OTHER_LINE = 4.0, 2.0, 10.0, 16.0
# A fault that goes out by itself, when one end of its line has already opened.
OTHER_END_HOLDS = 12.0
# A fault that has lasted: for each second, and at most.
LASTING, NEVER_CLEARED = 80.0, 40.0
# A transformer or a bus tie is short, and so is seldom faulted along its length.
NOT_A_LINE = 4.0
# Opening a unit's transformer looks the same as tripping the unit, and a critical alarm hangs on the difference.
ISLANDING = 25.0
# A second branch at the bus of the first, after which each costs less; each further unit of a station; each further
# inverter plant; and a second line on the first one's towers.
SAME_BUS, SAME_STATION, SAME_DIP, SAME_TOWER = 6.0, 3.0, 4.0, 12.0
# Each branch whose metered current has gone; and changes of injection that have no name.
METERED, UNNAMED = 5.0, 16.0
# A change that is entered with no step to show for it.
RECONCILING = 15.0
# The latest change was a mistake: ours, or that of whoever announced it.
MISTAKE, FALSE_ANNOUNCEMENT = 6.0, 7.0
# A tap has moved, as they do all day.
TAP_STEP = 12.0
# The PMUs' reference has stepped; one PMU has failed, which costs more for each of its channels.
REFERENCE, ONE_PMU, EACH_CHANNEL = 14.0, 20.0, 4.0

# The degrees of freedom that a misfit is given: more are not independent, since the model's errors go together.
FEWEST_DEGREES, MOST_DEGREES = 20.0, 30.0


def costs_of(misfits: Reals, usual: float) -> Reals:
    """As χ² near the usual misfit. Far above it the model is at fault too, and only the ratio of two misfits counts."""
    usual = max(usual, FEWEST_DEGREES)
    return 2 * min(usual, MOST_DEGREES) * np.log1p(misfits / usual)


def cost_of(misfit: float, usual: float) -> float:
    return float(costs_of(np.asarray(misfit), usual))
