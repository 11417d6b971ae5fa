"""The generation and the load that a change takes away, in MW."""

from collections import defaultdict
from collections.abc import Iterator

from monitor.signals import PowerImbalance
from monitor.topology.event_log import EventLog, LogEntry
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names, listed

LEAST_UNNAMED = 0.005
"""Of the grid's load. An unnamed change that is smaller is within the error of its own fit."""
LEAST_PLACE = 0.1
"""Of a loss. A place with less of it is not named."""


def imbalances(grid: Grid, names: Names, event_log: EventLog, entry: LogEntry, t: float) -> Iterator[PowerImbalance]:
    """One for generation and one for load. Each is zero if none was lost."""
    before, after = event_log.before(entry), event_log.after(entry)
    generation, load = defaultdict[str, float](float), defaultdict[str, float](float)
    for units in (grid.machines, grid.inverters):
        lost = (unit for unit in units if unit.name in after.tripped and unit.name not in before.tripped)
        generation |= {names.machine(unit.name): unit.p_mw for unit in lost}
    was, now = dict(before.load_factors), dict(after.load_factors)
    buses = {bus.bus: bus for bus in grid.buses} if (was, before.injections) != (now, after.injections) else {}
    for bus in sorted((was | now).keys() & buses.keys()):
        load[names.bus(bus)] += buses[bus].load_mw * (was.get(bus, 1) - now.get(bus, 1))
    if after.injections and after.injections != before.injections:
        gained = {bus: mw for bus, mw, _ in after.injections}
        gained |= {bus: gained.get(bus, 0) - mw for bus, mw, _ in before.injections}
        plants = {bus for bus in gained if buses[bus].injection_mw > buses[bus].load_mw}
        least = LEAST_UNNAMED * sum(bus.load_mw for bus in grid.buses)
        # Loads that draw more reactive power have not been shed. They are motors that slow down.
        slowing = sum(mvar for bus, _, mvar in after.injections if bus not in plants) < -least
        for total, own, sign in ((generation, plants, -1), (load, set() if slowing else gained.keys() - plants, 1)):
            if sign * sum(gained[bus] for bus in own) > least:
                for bus in sorted(own):
                    total[names.bus(bus)] += sign * gained[bus]
    for kind, total, sign in (("generation", generation, 1), ("load", load, -1)):
        mw = max(round(sum(total.values())), 0)
        places = sorted((place for place in total if total[place] > LEAST_PLACE * mw), key=lambda place: -total[place])
        place = listed(places) if places else "several places"
        yield PowerImbalance(f"{entry.id}/{kind}", t, entry.t, sign * mw, place)
