"""Estimates and look-aheads as messages."""

from math import tau
from typing import Literal

import numpy as np

from monitor.assessment.frequency import FrequencyExtremes
from monitor.assessment.look_ahead import SAMPLES, Analysis, ClearingDeadlines, LookAhead
from monitor.assessment.loss import Loss
from monitor.estimation.dynamic.observability import Observability
from monitor.estimation.dynamic.rotors import Rotors
from swingwatch.grid.events import Event, ScaleLoad
from swingwatch.grid.operation import Operation
from swingwatch.grid.topology import Topology
from swingwatch.messages.base import StabilityType
from swingwatch.messages.verdicts import MAX_OPERATIONS, Forecast, GridState, Observed
from swingwatch.stability.criteria import Criteria


def observed(rotors: Rotors, validity: tuple[float, float], run: str, *, voltages: bool) -> Observed:
    running, estimate = rotors.running(), rotors.estimate
    angles = rotors.degrees(rotors.state.angle).round(3).tolist()
    speeds = ((rotors.state.speed[: len(running)] + estimate.drift) / tau).round(4).tolist()
    if not all(running):
        angles, speeds = ([x if on else None for x, on in zip(row, running, strict=True)] for row in (angles, speeds))
    magnitudes = None
    if voltages:
        emf = rotors.filter.sources(estimate, rotors.network).effective
        magnitudes = np.abs(rotors.network.voltages(emf)).round(3).tolist()
    o1, o2 = (round(value, 5) if value < 1e6 else None for value in validity)
    return Observed(t=rotors.t, run=run, angles=angles, speeds=speeds, voltages=magnitudes, o1=o1, o2=o2)


def forecast(
    look: LookAhead, trigger: Literal["event", "latest"], found: FrequencyExtremes | None, run: str
) -> Forecast:
    rotors, trajectory, lost = look.rotors, look.outlook.trajectory, look.outlook.loss_after
    curves = rotors.degrees(trajectory.angles, trajectory.times[:, None]).round(2).T.tolist()
    return Forecast(
        t=rotors.t,
        run=run,
        trigger=trigger,
        step=float(trajectory.times[1]) if len(trajectory.times) > 1 else 1 / SAMPLES,
        angles=tuple(curve if on else () for curve, on in zip(curves, rotors.running(), strict=True)),
        loss_of_sync_t=None if lost is None else rotors.t + lost,
        lowest_hz=found.lowest if found else None,
        highest_hz=found.highest if found else None,
    )


def frequencies(found: FrequencyExtremes | None) -> dict[str, object]:
    return {"lowest_hz": found.lowest, "highest_hz": found.highest} if found else {}


def _operated(look: LookAhead) -> tuple[Operation, ...]:
    """On the stream's clock, and with loads as shares of the files' and not of the operating point's."""
    t, model = look.rotors.t, look.rotors.model

    def restated(event: Event) -> Event:
        scaled = {"factor": event.factor * model.load_factor(event.bus)} if isinstance(event, ScaleLoad) else {}
        return event.model_copy(update={"t": t + event.t} | scaled)

    return tuple(
        Operation(t=t + one.t, relay=one.relay, events=tuple(map(restated, one.events)))
        for one in look.outlook.operated[:MAX_OPERATIONS]
    )


def grid_state(t: float, topology: Topology, seen: Observability, run: str) -> GridState:
    return GridState(t=t, run=run, topology=topology, pmu_buses=seen.pmu_buses, poorly_seen=seen.poorly_seen)


def unknown(t: float, rotors: Rotors | None, criteria: Criteria, reason: str) -> dict[str, object]:
    fields = _setting(rotors, criteria) if rotors else {}
    return fields | {"t": t, "trigger": "data", "type": "unknown", "reason": reason}


def verdict(
    look: LookAhead, kind: StabilityType, loss: Loss | None, criteria: Criteria, analysis: Analysis | None
) -> dict[str, object]:
    rotors, outlook = look.rotors, look.outlook
    fields = _setting(rotors, criteria) | {"t": rotors.t, "trigger": look.trigger or "look-ahead", "type": kind}
    if kind == "IV":
        if outlook.loss_after is not None and (loss is None or loss.evidence == "forecast"):
            loss = Loss(rotors.t + outlook.loss_after, outlook.parting)
        if loss is not None:
            fields |= {"loss_of_sync_t": loss.t, "parting": loss.parting}
    if analysis is not None:
        modes = analysis.spectrum
        fields |= {"lambda_max": modes.lambda_max, "t_norm": modes.t_norm, "growing_amplitude": modes.growing_amplitude}
    return fields | {"stalled": outlook.stalled, "operated": _operated(look)}


def time_left(t: float, deadline: float | None, clearing: ClearingDeadlines | None) -> dict[str, object]:
    fields: dict[str, object] = {"time_to_clear": None if deadline is None else deadline - t}
    if clearing is not None and clearing.branch is not None:
        last = clearing.branch_deadline
        fields |= {"worst_branch": clearing.branch, "worst_time_to_clear": None if last is None else max(last - t, 0)}
    return fields


def _setting(rotors: Rotors, criteria: Criteria) -> dict[str, object]:
    return {
        "faulted": rotors.topology.faulted,
        "islands": rotors.network.islands,
        "typical_machines": rotors.model.grid.typical_machines,
        "t_op": criteria.t_op,
        "o1_limit": criteria.o1_limit,
        "o2_limit": criteria.o2_limit,
    }
