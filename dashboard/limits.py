"""Contingencies and transfer limits as the page shows them, for the live grid and for a what-if."""

from collections.abc import Sequence
from typing import Any

from swingwatch.grid.names import Names
from swingwatch.messages.screening import Contingency, Redispatch, Screening, TransferLimit
from swingwatch.study import advice

Json = dict[str, Any]


def screening_rows(screening: Screening, names: Names, *, remedies: bool) -> Json:
    combined, loss = screening.combined, screening.largest_loss
    several = combined and any(one.remedy not in (None, combined) for one in screening.contingencies)
    return screening.model_dump(exclude={"contingencies"}) | {
        "insecure": max(screening.insecure, screening.lost),
        "contingencies": [_contingency(one, screening, names, remedies) for one in screening.contingencies],
        "combined": advice.combined(combined, screening.uncured, names) if combined and several else "",
        "largest_loss": advice.largest_loss(loss, names) if loss else "",
    }


def limit_rows(limits: Sequence[TransferLimit], names: Names) -> list[Json]:
    return [
        {
            "name": limit.name,
            "flow_mw": limit.flow_mw,
            "limit_mw": limit.limit_mw,
            "exceeded": limit.exceeded,
            "words": advice.transfer_limit(limit),
            "binding": limit.binding,
            "bus": limit.contingency and _place(limit.contingency),
            "details": [line for line in _details(limit, names) if line],
        }
        for limit in limits
    ]


def _details(limit: TransferLimit, names: Names) -> list[str]:
    beyond = advice.consequence(limit.contingency, names) if limit.contingency else ""
    if beyond and limit.limit_mw is not None:
        beyond = f"Beyond the limit, {beyond[0].lower()}{beyond[1:]}"
    moves = Redispatch(redispatch=limit.redispatch)
    return [
        beyond and f"{beyond}.",
        f"{advice.redispatch(moves, names)}. That leads to the limit." if limit.redispatch else "",
        advice.set_aside(limit),
    ]


def _contingency(one: Contingency, screening: Screening, names: Names, remedies: bool) -> Json:
    remedy = advice.redispatch(one.remedy, names) if one.remedy else ""
    if remedies and one.failed and not remedy:
        remedy = advice.NO_REDISPATCH if screening.complete else "A redispatch is being sought"
    return {
        "name": advice.contingency(one, names),
        "bus": _place(one),
        "cct": one.cct,
        "clearing": None if one.fault_bus is None else one.clearing or screening.clearing,
        "lowest_hz": None if one.lost else one.lowest_hz,
        "lowest_vm": None if one.lost else one.lowest_vm,
        "failed": bool(one.failed),
        "outcome": advice.outcome(one, names),
        "remedy": remedy,
    }


def _place(one: Contingency) -> int | None:
    """The bus to show on the diagram."""
    buses = (getattr(event, "bus", None) or getattr(event, "from_bus", None) for event in one.events)
    return next(buses, None) if one.fault_bus is None else one.fault_bus
