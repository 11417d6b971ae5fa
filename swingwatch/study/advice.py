"""Contingencies and remedies in words, the same in a terminal, an alarm, the dashboard and a report."""

from collections.abc import Sequence

from swingwatch.grid.names import Names, listed
from swingwatch.grid.topology import Topology
from swingwatch.messages.screening import Contingency, Redispatch

TYPES = {
    "I": "at rest, with nothing to excite a mode that grows",
    "II": "a small disturbance",
    "III": "a large swing that holds",
    "IV": "synchronism is lost",
    "unknown": "it cannot be judged",
}
NO_REDISPATCH = "No redispatch within the units' limits was found"


def contingency(one: Contingency, names: Names) -> str:
    return one.name or f"a fault at {names.bus(one.fault_bus)}, cleared by opening {names.branch(one.branch)}"


def outcome(one: Contingency, names: Names) -> str:
    if one.lost:
        return f"{names.machines(one.parting, 2) or 'the grid'} would lose synchronism"
    return f"cuts off {names.machines(one.cut_off, 2)}" if one.cut_off else "holds"


def redispatch(remedy: Redispatch, names: Names) -> str:
    lowered, raised = (
        listed([f"{names.machine(s.machine)} by {abs(s.mw):,.0f} MW" for s in remedy.redispatch if sign * s.mw > 0], 6)
        for sign in (-1, 1)
    )
    return f"Lower {lowered}; raise {raised}"


def tripping(trip: Sequence[str], mw: float, names: Names) -> str:
    return f"{names.machines(trip)} ({mw:,.0f} MW)"


def fault_place(topology: Topology, names: Names) -> str:
    places = [f"at {names.bus(bus)}" for bus, *_ in topology.faults]
    return listed(places + [f"on branch {names.branch(name)}" for name, *_ in topology.line_faults])


def protection(names: Names, left: float, worst: tuple[str, float | None] | None, at_a_bus: bool) -> str:
    """A fault at a bus is not cleared without opening something, so the time is that of the `worst` branch to open."""
    if left <= 0:
        return "too late to clear"
    if worst is None or worst[1] is None:
        return f"protection has {'at most ' if at_a_bus else ''}{milliseconds(left)}"
    if worst[1] < 0.0005:
        return f"too late if protection opens {names.branch(worst[0])}"
    return f"protection has {milliseconds(min(worst[1], left))} if it opens {names.branch(worst[0])}"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.0f} ms"
