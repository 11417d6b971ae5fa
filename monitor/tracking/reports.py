"""Estimates and look-aheads as messages."""

from math import tau
from typing import Literal

import numpy as np

from monitor.tracking.coverage import poorly_seen
from monitor.tracking.ledger import Entry
from monitor.tracking.looks import SAMPLES, Analysis, Clearing, Look
from monitor.tracking.loss import Loss
from monitor.tracking.plant import Plant
from monitor.tracking.view import View
from swingwatch.arrays import Flags
from swingwatch.grid.topology import Topology
from swingwatch.stability.criteria import Criteria
from swingwatch.stream.message import StabilityType
from swingwatch.stream.verdicts import Applied, Forecast, GridState, Observed

MAX_DESCRIPTION = 500


def observed(view: View, validity: tuple[float, float], run: str, *, voltages: bool) -> Observed:
    running, estimate = view.running(), view.estimate
    angles = view.degrees(view.state.angle).round(3).tolist()
    speeds = ((view.state.speed[: len(running)] + estimate.drift) / tau).round(4).tolist()
    if not all(running):
        angles, speeds = ([x if on else None for x, on in zip(row, running, strict=True)] for row in (angles, speeds))
    magnitudes = None
    if voltages:
        emf = view.rotors.sources(estimate, view.network).effective
        magnitudes = np.abs(view.network.voltages(emf)).round(3).tolist()
    o1, o2 = (round(value, 5) if value < 1e6 else None for value in validity)
    return Observed(t=view.t, run=run, angles=angles, speeds=speeds, voltages=magnitudes, o1=o1, o2=o2)


def forecast(look: Look, trigger: Literal["event", "latest"], run: str) -> Forecast:
    view, trajectory, lost = look.view, look.outlook.trajectory, look.outlook.loss_after
    curves = view.degrees(trajectory.angles, trajectory.times[:, None]).round(2).T.tolist()
    return Forecast(
        t=view.t,
        run=run,
        trigger=trigger,
        step=float(trajectory.times[1]) if len(trajectory.times) > 1 else 1 / SAMPLES,
        angles=tuple(curve if on else () for curve, on in zip(curves, view.running(), strict=True)),
        loss_of_sync_t=None if lost is None else view.t + lost,
    )


def applied(entry: Entry, run: str) -> Applied:
    words = "; ".join(map(str, entry.events))[:MAX_DESCRIPTION]
    return Applied(
        t=entry.t,
        run=run,
        id=entry.id,
        events=entry.events,
        origin=entry.origin,
        description=words[0].upper() + words[1:],
        confidence=entry.confidence,
        runners_up=entry.runners_up,
    )


def grid_state(t: float, plant: Plant, topology: Topology, pmus: Flags, run: str) -> GridState:
    buses = np.flatnonzero(pmus)
    return GridState(
        t=t,
        run=run,
        topology=topology,
        pmu_buses=tuple(plant.grid.buses[place].bus for place in buses),
        poorly_seen=poorly_seen(plant, tuple(buses.tolist())),
    )


def unknown(t: float, view: View | None, criteria: Criteria, reason: str) -> dict[str, object]:
    fields = _setting(view, criteria) if view else {}
    return fields | {"t": t, "trigger": "data", "type": "unknown", "reason": reason}


def verdict(
    look: Look, kind: StabilityType, loss: Loss | None, criteria: Criteria, analysis: Analysis | None
) -> dict[str, object]:
    view, outlook = look.view, look.outlook
    fields = _setting(view, criteria) | {"t": view.t, "trigger": look.trigger or "look-ahead", "type": kind}
    if kind == "IV":
        if outlook.loss_after is not None and not (loss and loss.observed):
            loss = Loss(view.t + outlook.loss_after, outlook.parting)
        if loss is not None:
            fields |= {"loss_of_sync_t": loss.t, "parting": loss.parting}
    if analysis is not None:
        modes = analysis.spectrum
        fields |= {"lambda_max": modes.lambda_max, "t_norm": modes.t_norm, "growing_amplitude": modes.growing_amplitude}
    return fields | {"stalled": outlook.stalled}


def time_left(t: float, deadline: float | None, clearing: Clearing | None) -> dict[str, object]:
    fields: dict[str, object] = {"time_to_clear": None if deadline is None else deadline - t}
    if clearing is not None and clearing.branch is not None:
        last = clearing.branch_deadline
        fields |= {"worst_branch": clearing.branch, "worst_time_to_clear": None if last is None else max(last - t, 0)}
    return fields


def _setting(view: View, criteria: Criteria) -> dict[str, object]:
    return {
        "faulted": bool(view.topology.faults),
        "islands": view.network.islands,
        "typical_machines": view.rotors.plant.grid.typical_machines,
        "t_op": criteria.t_op,
        "o1_limit": criteria.o1_limit,
        "o2_limit": criteria.o2_limit,
    }
