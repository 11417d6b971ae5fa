"""Real PMUs onto the broker."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import aclosing
from pathlib import Path

from pydantic import Field

from swingwatch.errors import InputError
from swingwatch.feeds.bridge_client import Client, reason
from swingwatch.formats.c37118.address import Address
from swingwatch.formats.c37118.data import Block
from swingwatch.formats.c37118.translator import Translator
from swingwatch.grid.model import Record
from swingwatch.stream.link import Link
from swingwatch.stream.verdicts import GridState

log = logging.getLogger(__name__)

SUBSCRIPTIONS = (GridState,)
FIRST_RETRY, LONGEST_RETRY = 0.1, 2.0
STARTING = 5.0
"""For this long after the first data, a fault in the map stops the bridge: whoever started it is still watching."""


class BridgeSettings(Record):
    sources: tuple[str, ...] = Field(default=(), max_length=200, description="the PMUs' or concentrators' addresses")
    case: str = Field(default="", description="the grid, or a scenario that names it")
    channels_file: Path | None = None


class Bridge:
    def __init__(self, link: Link, sources: Sequence[Address], translator: Translator) -> None:
        self._link = link
        self._clients = [Client(address, link.inbox.reject) for address in sources]
        self._translator = translator
        self._troubles: dict[Client, str] = {}
        self._unheard = set(self._clients)
        self._first_data: float | None = None
        self._told: set[str] = set()

    async def serve(self) -> None:
        """For ever. A source that is away is tried again; only a wrong map or a port in use ends it."""
        self._link.report(state="ready")
        tasks = [asyncio.create_task(self._follow(client)) for client in self._clients]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _follow(self, client: Client) -> None:
        delay = FIRST_RETRY
        while True:
            try:
                async with aclosing(client.session()) as frames:
                    async for blocks in frames:
                        self._publish(client, blocks)
                        delay = FIRST_RETRY
                        await self._link.flush(timeout=0.02)
            except OSError as error:
                if client.address.scheme == "udp-listen" and client in self._unheard:
                    raise InputError(f"{client.address}: {reason(error)}") from None
                self._note(client, f"waiting for {client.address}: {reason(error)}")
            await asyncio.sleep(delay)
            delay = min(2 * delay, LONGEST_RETRY)

    def _publish(self, client: Client, blocks: list[Block]) -> None:
        # A breaker may have moved while the bridge was away, so its first reading is held against the monitor's view.
        for _, state, _ in self._link.drain():
            if isinstance(state, GridState):
                self._translator.breakers.assumed = state.topology
        for block in blocks:
            for message in self._translator.translate(block):
                self._link.send(message)
        self._first_data = self._first_data or time.monotonic()
        if complaint := self._translator.complaint:
            self._translator.complaint = None
            if time.monotonic() - self._first_data < STARTING:
                raise InputError(f"{client.address}: {complaint}")
            self._tell_once(complaint)
        if client in self._unheard:
            self._unheard.remove(client)
            self._check_map(client)
        self._note(client, "")

    def _check_map(self, client: Client) -> None:
        if not self._unheard and (absent := self._translator.absent()):
            # More PMUs may yet send to a port that we listen on.
            if self._translator.idle() and all(each.address.scheme != "udp-listen" for each in self._clients):
                raise InputError(f"{client.address}: {absent}")
            log.warning("so far, %s", absent)

    def _tell_once(self, complaint: str) -> None:
        channel = complaint.partition("`: ")[0]
        if channel not in self._told and len(self._told) < 1000:
            self._told.add(channel)
            log.error("%s", complaint)

    def _note(self, client: Client, trouble: str) -> None:
        if self._troubles.get(client) != trouble:
            self._troubles[client] = trouble
            log.info("%s", trouble or f"receiving from {client.address}")
            self._link.report(detail="; ".join(filter(None, self._troubles.values()))[:2000])
