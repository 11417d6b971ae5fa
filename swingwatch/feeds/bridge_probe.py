"""A short look at a live C37.118 stream, for `inspect`."""

import asyncio
import logging
from contextlib import aclosing

from swingwatch.errors import InputError
from swingwatch.feeds.bridge_client import Client, reason
from swingwatch.feeds.bridge_sockets import source_address
from swingwatch.formats.phasors.c37118.data import Block

log = logging.getLogger(__name__)

_FRAMES = 10
# A PMU that nobody commands sends its configuration once a minute.
_PATIENCE = 70


async def probe(where: str, warnings: list[str]) -> list[Block]:
    def note(trouble: str) -> None:
        if trouble not in troubles:
            troubles.append(trouble)
            log.warning("%s: %s", where, trouble)

    troubles: list[str] = []
    client = Client(source_address(where), warnings.append, note)
    taken: list[list[Block]] = []
    try:
        async with asyncio.timeout(_PATIENCE), aclosing(client.session()) as frames:
            while len(taken) < _FRAMES:
                taken.append((await anext(frames)).blocks())
    except OSError as error:
        if not taken:
            raise InputError(f"{client.address}: {[reason(error), *troubles, *warnings][-1]}") from None
    del warnings[10:]
    return [block for blocks in taken for block in blocks]
