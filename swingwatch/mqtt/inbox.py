"""What has come from the broker and waits to be read."""

import asyncio
import logging
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from swingwatch.errors import InputError
from swingwatch.messages.base import Message
from swingwatch.messages.codec import BY_CHANNEL, decode, payload_limit
from swingwatch.messages.feed import MAX_HISTORY, Change, History, Run
from swingwatch.mqtt.parts import Joiner, is_piece, whole_topic

log = logging.getLogger(__name__)

MAX_WAITING = 10_000
MAX_WAITING_BYTES = 128 * 2**20
MAX_REMEMBERED = 10 * MAX_HISTORY


class Received(NamedTuple):
    name: str
    """The `<grid>` level of its topic."""
    message: Message
    retained: bool
    """It was published before we subscribed, or while we were away."""


class Inbox:
    """A bounded queue of valid messages, in which a `Run` or a `Change` appears once however often it is sent."""

    def __init__(self, name: str | None, kinds: Collection[type[Message]]) -> None:
        self.received = self.bad_payloads = self.dropped = 0
        self.arrival = asyncio.Event()
        self._name = name
        self._kinds = kinds
        self._waiting: deque[tuple[Received, int]] = deque()
        self._bytes = 0
        self._joiner = Joiner()
        self._seen: dict[tuple[str, str, str | None, float], None] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def pop(self) -> Received:
        received, size = self._waiting.popleft()
        self._bytes -= size
        return received

    def put(self, topic: str, payload: bytes, retained: bool) -> None:
        topic = whole_topic(topic) if is_piece(payload) else topic
        _, name, channel, *_ = [*topic.split("/"), "", ""]
        # amqtt sends a new client the retained messages of every other client's subscriptions.
        if BY_CHANNEL.get(channel) not in self._kinds or self._name not in (None, name):
            return
        self.received += 1
        try:
            if not is_piece(payload):
                self._joiner.forget(topic)
            elif (whole := self._joiner.add(topic, payload, payload_limit(BY_CHANNEL[channel]))) is None:
                return
            else:
                payload = whole
            name, message = decode(topic, payload)
        except InputError as error:
            self.reject(error)
            return
        if isinstance(message, History):
            for change in message.changes:
                self._append(Received(name, change, True), len(payload) // len(message.changes))
        else:
            self._append(Received(name, message, retained), len(payload))

    def reject(self, cause: object) -> None:
        """Count a message that could not be used. The log thins out, so that a flood cannot fill the disk."""
        self.bad_payloads += 1
        if self.bad_payloads.bit_count() == 1:
            log.warning("dropped a bad message (%d so far): %s", self.bad_payloads, cause)

    def _append(self, received: Received, size: int) -> None:
        if self._is_repeat(received.name, received.message):
            return
        self._waiting.append((received, size))
        self._bytes += size
        while len(self._waiting) > MAX_WAITING or self._bytes > MAX_WAITING_BYTES:
            oldest = next((k for k, (waiting, _) in enumerate(self._waiting) if waiting.message.qos == 0), 0)
            self._bytes -= self._waiting[oldest][1]
            del self._waiting[oldest]
            self.dropped += 1
        self.arrival.set()

    def _is_repeat(self, name: str, message: Message) -> bool:
        if isinstance(message, Run):
            if (name, message.run, None, message.t) in self._seen:
                return True
            # This also lets changes that overtook their run's start come once more.
            self._seen = {key: None for key in self._seen if key[0] != name}
            self._seen[name, message.run, None, message.t] = None
        elif isinstance(message, Change):
            if (name, message.run, message.id, message.t) in self._seen:
                return True
            self._seen[name, message.run, message.id, message.t] = None
        if len(self._seen) > MAX_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        return False
