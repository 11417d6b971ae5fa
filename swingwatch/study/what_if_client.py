"""Puts a what-if question to a live monitor, and waits for its answer."""

import time
from uuid import uuid4

from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.screening import PlannedChanges, WhatIf, WhatIfAnswer
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridModel
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link
from swingwatch.study.progress import Progress

LISTENING = 1.0
"""Seconds in which the broker sends its retained messages."""
SILENCE = 15.0
"""Seconds without a word from the monitor after which it is taken to have gone."""


async def ask_monitor(
    broker: BrokerSettings, name: str | None, changes: PlannedChanges, progress: Progress
) -> tuple[Grid, WhatIfAnswer]:
    """Without a `name`, the broker must have just one monitor. A study that fails is `InputError`."""
    name = name or await _only_monitor(broker)
    question, grid, started, taken = WhatIf(id=uuid4().hex, changes=changes), None, None, False
    async with Link(broker, name, subscribe=[GridModel, Status, WhatIfAnswer]) as link:
        link.send(question)
        heard = time.monotonic()
        while await link.wait(heard + SILENCE - time.monotonic()):
            message = link.inbox.pop().message
            if isinstance(message, GridModel):
                grid = message.grid
            elif isinstance(message, Status) and message.service == "monitor":
                # A monitor that has been restarted or replaced knows nothing of the question.
                if message.state == "offline" or (taken and started not in (None, message.started)):
                    break
                started, heard = message.started, time.monotonic() if taken else heard
            elif isinstance(message, WhatIfAnswer) and message.id == question.id:
                taken, heard = True, time.monotonic()
                if message.state == "failed":
                    raise InputError(f"the what-if study of `{name}` failed: {message.reason}")
                if message.state == "done" and grid:
                    return grid, message
                so_far = message.screening
                progress(so_far.tried if so_far else 0, (so_far and so_far.total) or 1)
    fate = "stopped before it had answered" if taken else "does not answer"
    raise InputError(f"the monitor of `{name}` on {broker.url} {fate}")


async def _only_monitor(broker: BrokerSettings) -> str:
    names = set[str]()
    async with Link(broker, subscribe=[Status]) as link:
        deadline = time.monotonic() + LISTENING
        while await link.wait(deadline - time.monotonic()) and time.monotonic() < deadline:
            name, status, _ = link.inbox.pop()
            if isinstance(status, Status) and status.service == "monitor" and status.state != "offline":
                names.add(name)
    if len(names) != 1:
        several = f"give --name, which is one of {', '.join(sorted(names))[:500]}"
        raise InputError(f"{broker.url} has {len(names) or 'no'} monitors" + (f"; {several}" if names else ""))
    return names.pop()
