"""An operator's correction of the topology: a statement of the present state, which holds unless PMUs contradict it.

It becomes an announced change, whose id keeps the operator's name.
"""

from collections.abc import Sequence

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.metering import NO_CURRENT, PLAIN_CURRENT, metered_currents, outlets
from monitor.estimation.model import Model
from swingwatch.arrays import Phasors
from swingwatch.grid.model import BASE_MVA
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Command
from swingwatch.messages.feed import Change
from swingwatch.messages.verdicts import Applied

_MARK = "operator:"


def as_change(command: Command, t: float, run: str) -> Change:
    events = tuple(event.model_copy(update={"t": t}) for event in command.events)
    name = f"{_MARK}{command.operator[:100]}:{command.id[-64:].replace(':', '_')}"
    return Change(t=t, run=run, id=name, events=events)


def is_correction(change: Change) -> bool:
    return change.id.startswith(_MARK)


def contradiction(
    model: Model, frames: Sequence[Readings], before: Topology, after: Topology, expected: Phasors
) -> str:
    """The metered current that rules out `after`, in words; or nothing. `expected` is what channels would then read."""
    grid, read = model.grid, np.full(model.channels.ends.shape, np.nan)
    for frame in frames:
        latest = metered_currents(model, frame.channels, frame.values)
        read = np.where(np.isnan(latest), read, latest)
    wanted = np.abs(expected[model.channels.flows]).reshape(-1, 2)
    changed = (model.network(before).stamps != model.network(after).stamps).any(axis=(1, 2))
    for place, outlet in outlets(model).items():
        changed[place] |= any((unit.name in before.tripped) != (unit.name in after.tripped) for unit in outlet.units)
    flowing = (read > PLAIN_CURRENT) & (wanted < NO_CURRENT)
    idle = (
        (read < NO_CURRENT) & (wanted > PLAIN_CURRENT) & ~np.isin(np.arange(len(read)), list(outlets(model)))[:, None]
    )
    for place, end in np.argwhere((flowing | idle) & changed[:, None]).tolist():
        branch, bus = grid.branches[place], grid.buses[model.channels.ends[place, end]].bus
        amount = f"{read[place, end] * BASE_MVA:,.0f} MVA" if flowing[place, end] else "no current"
        return (
            f"The PMU at bus {bus} reads {amount} on branch {branch.from_bus}-{branch.to_bus} circuit {branch.circuit}"
        )
    return ""


def signed(applied: Applied) -> Applied:
    """With the operator's name, if it is a correction."""
    if not applied.id.startswith(_MARK):
        return applied
    return applied.model_copy(update={"operator": applied.id.removeprefix(_MARK).rpartition(":")[0] or "an operator"})
