"""Real PMUs onto the broker."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import aclosing
from functools import partial
from operator import not_
from pathlib import Path

from pydantic import Field
from tenacity import AsyncRetrying, retry_if_result, wait_exponential

from swingwatch.errors import InputError
from swingwatch.feeds.bridge_client import Client, reason
from swingwatch.feeds.bridge_sockets import PortError
from swingwatch.feeds.discovery import Discovery
from swingwatch.formats.phasors.c37118.address import Address
from swingwatch.formats.phasors.c37118.data import DataFrame
from swingwatch.formats.phasors.c37118.translator import Translator
from swingwatch.grid.model import Record
from swingwatch.messages.verdicts import GridState
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.outbox import CONGESTED
from swingwatch.tasks import until_one_fails

log = logging.getLogger(__name__)

SUBSCRIPTIONS = (GridState,)
FIRST_RETRY, LONGEST_RETRY = 0.1, 2.0
BATCH = CONGESTED // 4
STARTING = 5.0
"""For this long after the first data, a fault in the map stops the bridge: whoever started it is still watching."""


class BridgeSettings(Record):
    sources: tuple[str, ...] = Field(default=(), max_length=200, description="the PMUs' or concentrators' addresses")
    case: str = Field(default="", description="the grid, or a scenario that names it")
    channels_file: Path | None = None


class Bridge:
    def __init__(self, link: Link, sources: Sequence[Address], translator: Translator | Discovery) -> None:
        self._link = link
        self._clients = [Client(each, link.inbox.reject, partial(self._wait_for, each)) for each in sources]
        self._source = translator
        self._troubles: dict[str, str] = {}
        self._unheard = set(self._clients)
        self._first_data: float | None = None
        self._told: set[str] = set()
        self._shed = self._unflushed = 0
        self._turn = asyncio.Lock()

    @property
    def _translator(self) -> Translator | None:
        return self._source.translator if isinstance(self._source, Discovery) else self._source

    async def serve(self) -> None:
        """For ever. A source that is away is tried again; only a wrong map or a port in use ends it."""
        self._link.report(state="ready")
        await until_one_fails(*map(self._follow, self._clients))

    async def _follow(self, client: Client) -> None:
        back_off = wait_exponential(multiplier=FIRST_RETRY, max=LONGEST_RETRY)
        while True:
            await AsyncRetrying(retry=retry_if_result(not_), wait=back_off)(self._listen, client)
            await asyncio.sleep(FIRST_RETRY)

    async def _listen(self, client: Client) -> bool:
        """Until the connection fails. It returns whether any data came."""
        heard = False
        try:
            async with aclosing(client.session()) as frames:
                async for frame in frames:
                    await self._publish(client, frame)
                    heard = True
        except OSError as error:
            if client in self._unheard and (isinstance(error, PortError) or client.address.scheme == "udp-listen"):
                raise InputError(f"{client.address}: {reason(error)}") from None
            self._wait_for(client.address, reason(error))
        return heard

    async def _publish(self, client: Client, frame: DataFrame) -> None:
        # A breaker may have moved while the bridge was away, so its first reading is held against the monitor's view.
        for _, state, _ in self._link.drain():
            if isinstance(state, GridState) and self._translator:
                self._translator.breakers.assumed = state.topology
        messages = list(self._source.translate(frame))
        complaint = None
        if self._translator:
            complaint, self._translator.complaint = self._translator.complaint, None
        self._first_data = self._first_data or time.monotonic()
        if complaint:
            if time.monotonic() - self._first_data < STARTING:
                raise InputError(f"{client.address}: {complaint}")
            self._tell_once(complaint)
        if client in self._unheard:
            self._unheard.remove(client)
            self._check_map(client)
        self._note(client.address, "")
        # The link drops frames while many are on their way, so all the sources take turns to send a batch at a time.
        for start in range(0, len(messages), BATCH):
            async with self._turn:
                for message in messages[start : start + BATCH]:
                    self._link.send(message)
                self._unflushed += len(messages[start : start + BATCH])
                if self._unflushed >= BATCH:
                    self._unflushed = 0
                    await self._link.flush(timeout=1)
        if (shed := sum(each.shed for each in self._clients)) > self._shed:
            if shed.bit_length() > self._shed.bit_length():
                log.warning("could not keep up: %d data frames were passed over so far", shed)
            self._shed = shed
            self._link.report(frames_shed=shed)

    def _check_map(self, client: Client) -> None:
        if not self._unheard and self._translator and (absent := self._translator.absent()):
            # More PMUs may yet send to a port that we listen on.
            if self._translator.idle() and all(each.address.scheme != "udp-listen" for each in self._clients):
                raise InputError(f"{client.address}: {absent}")
            log.warning("so far, %s", absent)

    def _tell_once(self, complaint: str) -> None:
        channel = complaint.partition("`: ")[0]
        if channel not in self._told and len(self._told) < 1000:
            self._told.add(channel)
            log.error("%s", complaint)

    def _wait_for(self, address: Address, cause: str) -> None:
        self._note(address, f"waiting for {address}: {cause}")

    def _note(self, address: Address, trouble: str) -> None:
        if self._troubles.get(str(address)) != trouble:
            self._troubles[str(address)] = trouble
            log.info("%s", trouble or f"receiving from {address}")
            self._link.report(detail="; ".join(filter(None, self._troubles.values()))[:2000])
