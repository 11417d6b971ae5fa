"""The topologies from which one more event could lead to a frame, and where a fault may have lain in each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import log

import numpy as np

from monitor.estimation.model import Model
from monitor.topology import priors
from monitor.topology.event_log import INSTANT, EventLog, FaultLocation, LogEntry, has_fault
from swingwatch.grid.difference import line_fault
from swingwatch.grid.events import Fault, ScaleLoad, SwitchShunt
from swingwatch.grid.topology import Topology

# Seconds for which an inferred change is tentative: a new step change may show that it was something else.
TENTATIVE = 0.15
# Seconds. No breaker clears a fault sooner, so a second step within them is part of the first.
SHORTEST_FAULT = 0.03
# A fault within this share of a line from its end stays a fault at that bus.
AT_THE_END = 0.02


@dataclass(frozen=True, eq=False)
class Start:
    """A topology from which one more event could lead to the frame."""

    event_log: EventLog
    topology: Topology
    t: float
    prior_cost: float = 0.0
    replaces: LogEntry | None = None
    sites: Mapping[int, FaultLocation] = field(default_factory=dict)
    """Where the fault may have been, if it is the event log's topology with a fault taken off."""


def starting_points(model: Model, event_log: EventLog, t: float, agreed: float, *, rechecking: bool) -> list[Start]:
    """As things stand; with the fault or the unnamed injections gone; and without the last change, if no frame up to
    `agreed` bore it out."""
    starts = [Start(event_log, event_log.at(t), t)]
    if event_log.at(t).faulted:
        starts.append(Start(event_log, event_log.at(t).without_faults(), t, sites=_sites(model, event_log, t)))
    elif event_log.at(t).injections:
        starts.append(Start(event_log, event_log.at(t).without_injections(), t))
    last = next((entry for entry in reversed(event_log.entries) if entry.t <= t + INSTANT), None)
    if last is not None and last.inferred and not rechecking and SHORTEST_FAULT < t - last.t < TENTATIVE:
        starts += _after_a_faint_fault(model, event_log, last, t)
    if last is not None and (rechecking or last.t > t - TENTATIVE if last.inferred else last.t > agreed - INSTANT):
        earlier = event_log.revised(drop=[last])
        before = earlier.at(t)
        if before.faulted or not last.has_fault or rechecking:
            sites = _sites(model, earlier, t) if before.faulted else {}
            prior_cost = priors.MISTAKE if last.inferred else priors.FALSE_ANNOUNCEMENT
            again = Start(earlier, before.without_faults(), last.t, prior_cost, last, sites)
            return [again] if rechecking and last.inferred else [*starts, again]
    return starts


def _after_a_faint_fault(model: Model, event_log: EventLog, last: LogEntry, t: float) -> Iterator[Start]:
    """A faint fault looks like a reactor or a load that is switched in, until protection clears it."""
    if last.confidence and all(isinstance(event, SwitchShunt | ScaleLoad) for event in last.events):
        rivals = [rival for rival in last.runners_up if rival.confidence and has_fault(rival.events)]
        for rival in rivals:
            share = round(rival.confidence / sum(each.confidence for each in rivals), 3)
            faulted = event_log.revised([replace(last, events=rival.events, confidence=share, runners_up=())], [last])
            cost = 2 * log(last.confidence / rival.confidence)
            yield Start(faulted, faulted.at(t).without_faults(), t, cost, sites=_sites(model, faulted, t))


def _sites(model: Model, event_log: EventLog, t: float) -> Mapping[int, FaultLocation]:
    """Where the fault that is on at `t` may lie."""
    wiring, topology, places = model.system.circuit.wiring, event_log.at(t), model.grid.bus_positions()
    sites: dict[int, FaultLocation] = {}
    for bus, r, x in topology.faults:
        for line, end in zip(*np.nonzero(wiring.ends == places[bus]), strict=True):
            sites[int(line)] = FaultLocation(float(end), complex(r, x), priors.OTHER_END)
    for entry in reversed(event_log.between(-np.inf, t)):
        if entry.sites or not event_log.after(entry).faulted:
            sites |= entry.sites
            break
    return sites | {
        wiring.positions[name]: FaultLocation(p, complex(r, x), 0) for name, p, r, x in topology.line_faults
    }


def with_fault_placed(model: Model, start: Start, target: Topology) -> EventLog:
    """The line that protection opens is the one that was faulted: move an inferred fault there, if it fits."""
    event_log, branches = start.event_log, model.grid.branches
    last = next(reversed(event_log.between(-np.inf, start.t)), None)
    if last is None or not last.inferred or not start.sites:
        return event_log
    for line, site in last.sites.items():
        branch = branches[line]
        if start.topology.conducts(branch) and not target.conducts(branch):
            faulted, nearer = event_log.at(start.t), branch.from_bus if site.position < 0.5 else branch.to_bus
            at_its_bus = min(site.position, 1 - site.position) < AT_THE_END and not target.faulted
            if {branch.name, nearer if at_its_bus else None} & {f[0] for f in (*faulted.faults, *faulted.line_faults)}:
                break
            others = (event for event in last.events if not isinstance(event, Fault))
            events = (*others, line_fault(branch, site.position, site.impedance, last.t))
            return event_log.revised([replace(last, events=events)], [last])
    return event_log
