"""A payload too large for a broker travels gzipped, in parts. The first is on its own topic, and is sent last."""

import base64
import gzip
import hashlib
import zlib
from typing import Literal

from pydantic import Field, ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.messages.base import Name, Part

CHANNEL = "parts"
LARGEST_PAYLOAD = 1_900_000
"""Mosquitto 2.1 refuses a packet above 2,000,000 bytes, unless it is told otherwise."""
SMALLEST_LIMIT = 1000
MAX_PARTS = 20_000
MAX_HELD = 64 * 2**20

_MARK = b'{"kind":"part",'
_OVERHEAD = 200


class PayloadPart(Part):
    kind: Literal["part"] = "part"
    id: Name
    index: int = Field(ge=0, lt=MAX_PARTS)
    count: int = Field(ge=1, le=MAX_PARTS)
    data: str


def split(topic: str, payload: bytes, limit: int) -> list[tuple[str, bytes]]:
    """Topics and payloads of at most `limit` bytes, in the order in which to send them."""
    if len(payload) <= limit:
        return [(topic, payload)]
    text, step = base64.b64encode(gzip.compress(payload, 1, mtime=0)).decode(), limit - _OVERHEAD
    name, starts = hashlib.sha256(payload + b"%d" % limit).hexdigest()[:16], range(0, len(text), step)
    root, grid, rest = topic.split("/", 2)
    return [
        (
            f"{root}/{grid}/{CHANNEL}/{rest}/{k}" if k else topic,
            PayloadPart(id=name, index=k, count=len(starts), data=text[at : at + step]).model_dump_json().encode(),
        )
        for k, at in reversed(list(enumerate(starts)))
    ]


def is_piece(payload: bytes) -> bool:
    return payload.startswith(_MARK)


def whole_topic(topic: str) -> str:
    """That of the message which a piece on `topic` belongs to."""
    levels = topic.split("/")
    return "/".join([*levels[:2], *levels[3:-1]]) if levels[2:3] == [CHANNEL] else topic


class Joiner:
    """It holds the last piece of each number on each topic, as a broker does."""

    def __init__(self) -> None:
        self._pieces: dict[tuple[str, int], PayloadPart] = {}
        self._size = 0

    def add(self, topic: str, payload: bytes, limit: int) -> bytes | None:
        """The whole payload of `topic`, once this piece completes it."""
        try:
            piece = PayloadPart.model_validate_json(payload)
        except ValidationError as error:
            raise InputError(f"{topic!r:.200}: {describe(error)!r:.300}") from None
        self._forget((topic, piece.index))
        self._pieces[topic, piece.index] = piece
        self._size += len(piece.data) + 1000
        while self._size > MAX_HELD:
            self._forget(next(iter(self._pieces)))
        if (topic, piece.count - 1) not in self._pieces:
            return None
        pieces = []
        for index in range(piece.count):
            if (held := self._pieces.get((topic, index))) is None or held.id != piece.id:
                return None
            pieces.append(held)
        for index in range(piece.count):
            self._forget((topic, index))
        try:
            unpacker = zlib.decompressobj(16 + zlib.MAX_WBITS)
            return unpacker.decompress(base64.b64decode("".join(each.data for each in pieces)), limit + 1)
        except (ValueError, zlib.error):
            raise InputError(f"{topic!r:.200}: its parts are not gzip in base64") from None

    def forget(self, topic: str) -> None:
        """A whole message has come, so the one whose first piece we hold is out of date."""
        self._forget((topic, 0))

    def _forget(self, place: tuple[str, int]) -> None:
        if piece := self._pieces.pop(place, None):
            self._size -= len(piece.data) + 1000
