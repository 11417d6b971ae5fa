"""How near a loss of synchronism was."""

from collections.abc import Iterator
from itertools import islice

from monitor.estimation.model import Model, as_base
from monitor.review.story import took_effect
from monitor.review.traces import RotorTraces
from swingwatch.dates import moment
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.verdicts import Applied
from swingwatch.stability.clearing import critical_time
from swingwatch.study.advice import fault_place, milliseconds

MOST_FAULTS = 3
CAP = 1.0
AT_REST_AFTER = 5.0
"""Seconds after the last change from which a fault is taken to strike a grid at rest."""


def outcome(traces: RotorTraces, alarms: list[Alarm], chance: float | None, names: Names) -> Iterator[str]:
    warning = next((alarm for alarm in alarms if alarm.cause == "loss_of_sync"), None)
    if traces.slipped is not None:
        who = (warning and names.machines(warning.machines)) or "The grid"
        yield f"{who} lost synchronism at {moment(traces.slipped)}."
        if warning and warning.t < traces.slipped:
            yield f"The alarm came {traces.slipped - warning.t:.2f} s before that."
    elif traces.first_spread is not None:
        spread, t = traces.widest
        yield "Synchronism held to the end of the recording" + (", though its loss was foreseen." if warning else ".")
        yield (
            f"The widest angle between two machines was {spread:.0f}°, at {moment(t)}. It was "
            f"{traces.first_spread:.0f}° at the start, and 360° counts as a loss."
        )
        if chance:
            yield f"The chance of a loss, with no fault on, was at most {chance:.0%}."


def faults(grid: Grid, start: Topology, events: list[Applied], t_op: float, names: Names) -> Iterator[str]:
    """Each fault's length, against the model's critical time for the opening that really cleared it."""
    for before, faulted, after, struck, seconds, calm in islice(_cleared_faults(grid, start, events), MOST_FAULTS):
        words = f"The fault {fault_place(faulted, names)} at {moment(struck)} lasted {milliseconds(seconds)}."
        if not calm:
            yield words
            continue
        try:
            model = Model(grid, as_base(grid, before))
            pair = model.network(faulted), model.network(after)
            critical = critical_time(model.system, *pair, model.system.rest, t_op, max(CAP, seconds))
        except InputError:
            yield words
            continue
        if critical is None:
            yield f"{words} By the model it could have lasted over {max(CAP, seconds):.1f} s."
        else:
            margin = f"{milliseconds(abs(critical - seconds))} {'to spare' if critical > seconds else 'too long'}"
            yield f"{words} By the model, cleared as it was, it could last {milliseconds(critical)}: {margin}."


def _cleared_faults(
    grid: Grid, topology: Topology, events: list[Applied]
) -> Iterator[tuple[Topology, Topology, Topology, float, float, bool]]:
    """The topologies before, in and after each; when it struck, for how long, and whether the grid was at rest."""
    before = faulted = topology
    struck, changed, calm = None, -float("inf"), True
    for applied in events:
        t = took_effect(applied)
        was, topology = topology, topology.after(grid, applied.events)
        if topology.faulted and not was.faulted:
            before, faulted, struck, calm = was, topology, t, t - changed > AT_REST_AFTER
        elif was.faulted and not topology.faulted and struck is not None:
            yield before, faulted, topology, struck, t - struck, calm
        changed = t
