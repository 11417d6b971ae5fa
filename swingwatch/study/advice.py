"""Contingencies and remedies in words, the same in a terminal, an alarm, the dashboard and a report."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from swingwatch.grid.names import Names, listed
from swingwatch.grid.topology import Topology
from swingwatch.messages.screening import Contingency, LargestLoss, Redispatch, TransferLimit
from swingwatch.stability.criteria import Violation

if TYPE_CHECKING:
    from swingwatch.stability.security import Extremes

TYPES = {
    "I": "at rest, with nothing to excite a mode that grows",
    "II": "a small disturbance",
    "III": "a large swing that holds",
    "IV": "synchronism is lost",
    "unknown": "it cannot be judged",
}
GROWING = "a swing that keeps growing"
NO_REDISPATCH = "No redispatch within the units' limits was found"
NO_GOVERNOR = "the model has no governor to arrest the fall"


def cleared_fault(bus: int, branch: str, names: Names) -> str:
    return f"a fault at {names.bus(bus)}, cleared by opening {names.branch(branch)}"


def contingency(one: Contingency, names: Names) -> str:
    if one.name or one.fault_bus is None or one.branch is None:
        return one.name or names.events(one.events)
    return cleared_fault(one.fault_bus, one.branch, names)


def outcome(one: Contingency, names: Names) -> str:
    """A clause: the criteria that it fails, or else what else there is to say of it."""
    if one.lost:
        who = names.machines(one.parting, 2) or "the grid"
        return f"the swing of {who} would keep growing" if one.growing else f"{who} would lose synchronism"
    carries = "carries" if one.in_base_case else "would carry"
    clauses = [violation(criterion, one, names, "would fall", carries) for criterion in one.failed]
    if not clauses and one.cut_off:
        return f"{names.machines(one.cut_off, 2)} would be cut off"
    if not clauses and one.waived:
        return f"synchronism would hold; the frequency is not judged, as {NO_GOVERNOR}"
    return listed(clauses) or "the grid would hold"


def consequence(one: Contingency, names: Names) -> str:
    """A sentence, without its full stop."""
    cause = "With no contingency" if one.in_base_case else f"After {contingency(one, names)}"
    return f"{cause}, {outcome(one, names)}"


def base_case_overloads(contingencies: Sequence[Contingency], names: Names) -> str:
    over = [
        f"{names.branch(one.loaded_branch or '')} ({math.ceil(100 * (one.loading or 0))}%)"
        for one in contingencies
        if one.in_base_case
    ]
    which = "1 of them is a base-case overload" if len(over) == 1 else f"{len(over)} of them are base-case overloads"
    return f"{which}, with no contingency: {listed(over, 6)}." if over else ""


def violation(criterion: Violation, worst: "Contingency | Extremes", names: Names, falls: str, carries: str) -> str:
    """Values are rounded away from their limits, so that none seems to meet its limit."""
    if criterion == "frequency":
        return f"the frequency {falls} to {math.floor(100 * (worst.lowest_hz or 0)) / 100:.2f} Hz"
    if criterion == "voltage":
        place = "" if worst.lowest_bus is None else f" at {names.bus(worst.lowest_bus)}"
        return f"the voltage{place} {falls} to {math.floor(100 * (worst.lowest_vm or 0)) / 100:.2f} pu"
    percent = math.ceil(100 * (worst.loading or 0))
    return f"branch {names.branch(worst.loaded_branch or '')} {carries} {percent}% of its emergency rating"


def redispatch(remedy: Redispatch, names: Names) -> str:
    moves = sorted(remedy.redispatch, key=lambda shift: -abs(shift.mw))
    lowered, raised = (
        listed([f"{names.machine(s.machine)} by {abs(s.mw):,.0f} MW" for s in moves if sign * s.mw > 0], 6)
        for sign in (-1, 1)
    )
    return f"Lower {lowered}; raise {raised}"


def combined(remedy: Redispatch, uncured: int, names: Names) -> str:
    left = f". After that, {uncured} would still fail: call for a study" if uncured else ""
    return redispatch(remedy, names) + left


def transfer_limit(limit: TransferLimit) -> str:
    """Such as "2,310 of 2,650 MW, limited by the stuck breaker at EDIC"."""
    if limit.flow_mw is None:
        return f"no limit was found: {limit.problem}"
    flow = f"{limit.flow_mw:z,.0f}".replace("-", "−")
    if limit.limit_mw is None:
        return f"{flow} MW, and no transfer is secure against {limit.binding}"
    causes = {"generation": "the units' limits", "power_flow": "the power flow, which has no solution beyond it"}
    cause = causes.get(limit.limited_by or "", limit.binding)
    return f"{flow} of {f'{limit.limit_mw:z,.0f}'.replace('-', '−')} MW, limited by {cause}"


def set_aside(limit: TransferLimit) -> str:
    count = len(limit.set_aside)
    which = "1 contingency fails" if count == 1 else f"{count}{' or more' * (count == 100)} contingencies fail"
    return f"The grid is insecure even within this limit: {which} for other reasons." if count else ""


def largest_loss(loss: LargestLoss, names: Names) -> str:
    event = f"The largest loss, {names.machine(loss.unit)} with {loss.mw:,.0f} MW,"
    if not loss.in_step:
        return f"{event} would cost the grid its synchronism."
    if not loss.governed and loss.lowest_hz < loss.min_hz:
        return f"{event} would take the frequency to {loss.lowest_hz:.2f} Hz or below, but {NO_GOVERNOR}."
    return f"{event} would take the frequency to {loss.lowest_hz:.2f} Hz. The limit is {loss.min_hz:.2f} Hz."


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
