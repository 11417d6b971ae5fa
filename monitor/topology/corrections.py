"""An operator's correction of the topology. It becomes an announced change, whose id keeps the operator's name."""

from swingwatch.messages.alarms import Command
from swingwatch.messages.feed import Change
from swingwatch.messages.verdicts import Applied

_MARK = "operator:"


def as_change(command: Command, t: float, run: str) -> Change:
    events = tuple(event.model_copy(update={"t": t}) for event in command.events)
    name = f"{_MARK}{command.operator[:100]}:{command.id[-64:].replace(':', '_')}"
    return Change(t=t, run=run, id=name, events=events)


def signed(applied: Applied) -> Applied:
    """With the operator's name, if it is a correction."""
    if not applied.id.startswith(_MARK):
        return applied
    return applied.model_copy(update={"operator": applied.id.removeprefix(_MARK).rpartition(":")[0] or "an operator"})
