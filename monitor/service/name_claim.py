"""Only one monitor may speak under a name: two would double every record, and wipe each other's list of alarms."""

import time

from swingwatch.errors import InputError
from swingwatch.messages.status import Status
from swingwatch.mqtt.link import HEARTBEAT, Link

RETAINED_WITHIN = 0.1
"""Seconds after subscribing."""
ALIVE_WITHIN = 4 * HEARTBEAT


async def refuse_a_taken_name(listener: Link) -> None:
    """A status that is left on the broker proves nothing, as its monitor may have lost power. A new one does."""
    deadline = time.monotonic() + RETAINED_WITHIN
    while await listener.wait(deadline - time.monotonic()):
        _, status, retained = listener.inbox.pop()
        if isinstance(status, Status) and status.service == "monitor":
            if status.state == "offline":
                return
            if not retained:
                raise _taken(listener)
            deadline = time.monotonic() + ALIVE_WITHIN


async def yield_to_an_earlier_monitor(listener: Link, link: Link) -> None:
    """For two that started together, or while one was cut off. The elder then says again all that it stands by."""
    beats, last = 0, 0.0
    while True:
        await listener.wait(HEARTBEAT)
        for _, status, retained in listener.drain():
            if not (isinstance(status, Status) and status.service == "monitor") or retained:
                continue
            if status.started != link.status.started and status.state != "offline":
                beats, last = beats + 1, time.monotonic()
                if beats > 2 and (status.started or 0) < (link.status.started or 0):
                    link.fall_silent()
                    raise _taken(link)
        if beats and time.monotonic() - last > 2 * HEARTBEAT:
            link.outbox.repeat_retained()
            beats = 0


def _taken(link: Link) -> InputError:
    advice = "stop it, or give this one another --name"
    return InputError(f"another monitor is already watching `{link.name}` on {link.broker.url}; {advice}")
