"""A short look at a live C37.118 stream, for `inspect` and `check`."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import aclosing

from swingwatch.errors import InputError
from swingwatch.feeds.bridge_client import Client, reason
from swingwatch.feeds.bridge_sockets import source_address
from swingwatch.formats.phasors.c37118.data import Block, DataFrame
from swingwatch.formats.phasors.c37118.translator import Translator
from swingwatch.formats.phasors.channels import Channel
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Change, Frame

log = logging.getLogger(__name__)

_FRAMES = 10
# A PMU that nobody commands sends its configuration once a minute.
_PATIENCE = 70


async def probe(where: str, warnings: list[str]) -> list[Block]:
    return [block for frame in await _listen(where, warnings) for block in frame.blocks()]


async def probe_frames(where: str, grid: Grid, channels: Sequence[Channel]) -> list[Frame | Change]:
    """What a bridge would publish, even where the readings show that a unit in the map is wrong."""
    translator = Translator(grid, channels, check_units=False)
    messages = [message for frame in await _listen(where, []) for message in translator.translate(frame)]
    if translator.complaint or translator.idle():
        raise InputError(f"{where}: {translator.complaint or translator.absent() or 'the channel map names no phasor'}")
    if absent := translator.absent():
        log.warning("%s: %s", where, absent)
    return messages


async def _listen(where: str, warnings: list[str]) -> list[DataFrame]:
    def note(trouble: str) -> None:
        if trouble not in troubles:
            troubles.append(trouble)
            log.warning("%s: %s", where, trouble)

    troubles: list[str] = []
    client = Client(source_address(where), warnings.append, note)
    taken: list[DataFrame] = []
    try:
        async with asyncio.timeout(_PATIENCE), aclosing(client.session()) as frames:
            while len(taken) < _FRAMES:
                taken.append(await anext(frames))
    except OSError as error:
        if not taken:
            raise InputError(f"{client.address}: {[reason(error), *troubles, *warnings][-1]}") from None
    del warnings[10:]
    return taken
