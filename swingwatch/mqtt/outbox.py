"""What has been sent and not yet confirmed, and what a broker that has restarted must be told again."""

import asyncio
import math
from collections import deque
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import aiomqtt

from swingwatch.messages.base import Message
from swingwatch.messages.codec import encode
from swingwatch.messages.feed import MAX_HISTORY, Change, History, Run
from swingwatch.mqtt.parts import LARGEST_PAYLOAD, split

# With this many in flight the broker is behind, and only what cannot be replaced by a newer message is added.
CONGESTED = 500
MAX_UNCONFIRMED = 10_000


class Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool


class Outbox:
    def __init__(self) -> None:
        self.sent = self.dropped = 0
        self.limit = LARGEST_PAYLOAD
        """A larger payload goes in parts."""
        self.largest = (0, "")
        """The size and topic of this connection's largest payload, if the broker has never confirmed one so large."""
        self._proven = 0
        self.empty = asyncio.Event()
        self.empty.set()
        self.client: aiomqtt.Client | None = None
        self._numbers = count()
        self._unconfirmed: dict[int, Publication] = {}
        self._retained: dict[str, Publication] = {}
        self._owed: set[str] = set()
        self._history: dict[str, deque[Change]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def put(self, name: str, message: Message) -> None:
        packet = Publication(message.topic(name), encode(message), message.qos, message.retained)
        behind = self.client is None or len(self._tasks) >= CONGESTED
        if message.retained:
            self._retained[packet.topic] = packet
        if behind and message.retained:
            self._owed.add(packet.topic)
        elif behind and message.qos == 0:
            self.dropped += 1
        else:
            self._post(packet)
        if isinstance(message, Run | Change):
            changes = self._history.setdefault(name, deque(maxlen=MAX_HISTORY))
            if isinstance(message, Run):
                changes.clear()
            else:
                changes.append(message)
            self.put(name, History(t=message.t, run=message.run, changes=tuple(changes)))

    def attach(self, client: aiomqtt.Client) -> None:
        """The start of the run and its history go first, then what was unconfirmed, then the rest of the state."""
        self.client, self.largest = client, (0, "")
        unconfirmed = [packet for packet in self._unconfirmed.values() if packet.qos and not packet.retain]
        self._unconfirmed.clear()
        self._owed.clear()
        state = list(self._retained.values())
        first = [packet for packet in state if packet.topic.split("/")[2] in (Run.channel, History.channel)]
        for packet in first + unconfirmed + [packet for packet in state if packet not in first]:
            self._post(packet)

    def repeat_retained(self) -> None:
        """Another client may have overwritten it."""
        for packet in list(self._retained.values()) if self.client else ():
            self._post(packet)

    def forget(self) -> None:
        for kept in (self._unconfirmed, self._retained, self._owed, self._history):
            kept.clear()
        self.empty.set()

    def publish_once(self, client: aiomqtt.Client, topic: str, payload: bytes) -> None:
        """Past all that waits, and with no second attempt."""

        async def publish() -> None:
            with suppress(aiomqtt.MqttError):
                await client.publish(topic, payload)

        self._tasks.add(task := asyncio.create_task(publish()))
        task.add_done_callback(self._tasks.discard)

    def detach(self) -> None:
        self.client = None
        for task in self._tasks:
            task.cancel()
        self._tasks.clear()

    def _post(self, packet: Publication) -> None:
        number = next(self._numbers)
        self._unconfirmed[number] = packet
        self.empty.clear()
        if len(self._unconfirmed) > MAX_UNCONFIRMED:
            del self._unconfirmed[next(iter(self._unconfirmed))]
            self.dropped += 1
        if self.client is None:
            return
        for topic, payload in split(packet.topic, packet.payload, self.limit):
            if len(payload) > max(self._proven, self.largest[0]):
                self.largest = len(payload), packet.topic
            piece = Publication(topic, payload, packet.qos, packet.retain)
            # Tasks start in the order in which they were made, so packets keep theirs.
            task = asyncio.create_task(self._publish(self.client, number if topic == packet.topic else None, piece))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _publish(self, client: aiomqtt.Client, number: int | None, packet: Publication) -> None:
        """`number` is the message's, for its last piece."""
        try:
            await client.publish(*packet, timeout=math.inf)
        except aiomqtt.MqttError:
            return
        if packet.qos and len(packet.payload) > self._proven:
            self._proven = len(packet.payload)
            self.largest = self.largest if self.largest[0] > self._proven else (0, "")
        if number is None:
            return
        self.sent += 1
        self._unconfirmed.pop(number, None)
        if self._owed and len(self._tasks) < CONGESTED:
            owed, self._owed = self._owed, set()
            for topic, latest in self._retained.items():
                if topic in owed:
                    self._post(latest)
        if not self._unconfirmed:
            self.empty.set()
