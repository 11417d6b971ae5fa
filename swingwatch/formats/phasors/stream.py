"""Any file of phasors, as the messages that a live feed would have sent."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from swingwatch.formats.phasors.c37118.capture import read_capture
from swingwatch.formats.phasors.c37118.packets import Splitter
from swingwatch.formats.phasors.channels import Channel
from swingwatch.formats.phasors.comtrade_file import is_comtrade
from swingwatch.formats.phasors.historian import read_export
from swingwatch.formats.phasors.pcap import is_pcap
from swingwatch.formats.text import Progress, open_bytes
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Change, Frame

_TWO_FRAMES = 2**17


def read_stream(
    path: str | Path,
    grid: Grid,
    channels: Sequence[Channel] = (),
    progress: Progress | None = None,
    *,
    check_units: bool = True,
) -> Iterator[Frame | Change]:
    """A table, COMTRADE, a packet capture or a saved C37.118 stream, lazily. Damaged readings come as nulls.

    With `check_units`, first readings that are impossible in the units of the map are refused.
    """
    if is_capture(Path(path)):
        return read_capture(Path(path), grid, channels, progress, check_units=check_units)
    return read_export(Path(path), grid, channels, progress, check_units=check_units)


def is_capture(path: Path) -> bool:
    """Of packets, or of a bare C37.118 stream, which may have been joined in mid-frame."""
    if path.is_dir() or is_comtrade(path):
        return False
    with open_bytes(path) as file:
        head = file.read(_TWO_FRAMES)
    return is_pcap(head) or (b"\0" in head and (head[0] == 0xAA or bool(Splitter().feed(head + bytes(2**16)))))
