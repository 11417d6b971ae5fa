"""The C37.118 streams in a packet capture, on whatever ports, or in a file of the bytes as they came."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.data import Block, DataFrame
from swingwatch.formats.phasors.c37118.packets import EDITION_2024, Kind, Splitter
from swingwatch.formats.phasors.c37118.receiver import Receiver
from swingwatch.formats.phasors.c37118.translator import Translator
from swingwatch.formats.phasors.channels import Channel
from swingwatch.formats.phasors.pcap import Flow, is_pcap, keep_recent, payloads
from swingwatch.formats.text import Progress, open_bytes
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Change, Frame

log = logging.getLogger(__name__)

# A PMU that nobody commands sends its configuration once a minute.
_BACKLOG = 60 * 120


def read_blocks(path: Path, warnings: list[str], progress: Progress | None = None) -> Iterator[Block]:
    return (block for frame in read_data_frames(path, warnings, progress) for block in frame.blocks())


def read_data_frames(path: Path, warnings: list[str], progress: Progress | None = None) -> Iterator[DataFrame]:
    splitters: dict[Flow, Splitter] = {}
    receivers: dict[tuple[bytes, int], Receiver] = {}
    speaking: dict[Flow, Splitter] = {}
    malformed = None
    for flow, data in _payloads(path, progress):
        splitter = keep_recent(splitters, flow, splitters.get(flow) or Splitter())
        for packet in (packet for packet in splitter.feed(data) if packet.kind != Kind.COMMAND):
            keep_recent(speaking, flow, splitter)
            # Not by flow: the configuration may come over TCP and the data over UDP.
            source = (flow[0], packet.stream)
            receiver = receivers.get(source) or Receiver(_BACKLOG, flow[0].hex())
            try:
                yield from keep_recent(receivers, source, receiver).take(packet)
            except InputError as error:
                malformed = f"stream {packet.stream}: {error}"
    for receiver in receivers.values():
        yield from receiver.release()
    newer = sum(splitter.newer for splitter in splitters.values())
    if newer and not receivers:
        raise InputError(f"{path}: {EDITION_2024}")
    if not any(receiver.config for receiver in receivers.values()):
        lack = (
            "has no configuration frame; capture from before the client connects" if receivers else "holds no C37.118"
        )
        raise InputError(f"{path}: {malformed or lack}")
    if damaged := sum(splitter.damaged for splitter in speaking.values()):
        warnings.append(f"skipped {damaged} stretches of bytes that are cut or fail their CRC")
    if unread := sum(receiver.unread for receiver in receivers.values()):
        warnings.append(f"skipped {unread} data frames that fit no configuration in the capture")
    if newer:
        warnings.append(f"skipped {newer} frames of C37.118.2-2024, which is not read")
    if malformed:
        warnings.append(malformed)


def _payloads(path: Path, progress: Progress | None) -> Iterator[tuple[Flow, bytes]]:
    with open_bytes(path) as file:
        if is_pcap(file.read(4)):
            yield from payloads(path, progress)
            return
        size = max(path.stat().st_size, 1)
        file.seek(0)
        for chunk in iter(partial(file.read, 2**16), b""):
            yield (b"", 0, b"", 0, 0), chunk
            if progress:
                progress(min(file.tell() / size, 1))


def read_capture(
    path: Path,
    grid: Grid,
    channels: Sequence[Channel] = (),
    progress: Progress | None = None,
    *,
    check_units: bool = True,
) -> Iterator[Frame | Change]:
    translator, warnings = Translator(grid, channels, check_units=check_units), list[str]()
    for frame in read_data_frames(path, warnings, progress):
        yield from translator.translate(frame)
        if translator.complaint:
            raise InputError(f"{path}: {translator.complaint}")
    absent = translator.absent()
    if translator.idle():
        raise InputError(f"{path}: {absent or 'the channel map names no phasor'}")
    for warning in filter(None, [*warnings, absent]):
        log.warning("%s: %s", path, warning)
