"""Any file of phasors, as the messages that a live feed would have sent."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from swingwatch.formats.channels import Channel
from swingwatch.formats.historian import read_export
from swingwatch.formats.text import Progress, open_bytes
from swingwatch.grid.model import Grid
from swingwatch.stream.feed import Change, Frame

# pcap in microseconds and in nanoseconds, and pcapng.
_CAPTURE_MARKS = (0xA1B2C3D4, 0xA1B23C4D, 0x0A0D0D0A)


def read_stream(
    path: str | Path, grid: Grid, channels: Sequence[Channel] = (), progress: Progress | None = None
) -> Iterator[Frame | Change]:
    """A PMU table, a historian's export or a packet capture, lazily. Damaged readings come as nulls."""
    if is_capture(Path(path)):
        from swingwatch.formats.c37118.capture import read_capture

        return read_capture(Path(path), grid, channels, progress)
    return read_export(Path(path), grid, channels, progress)


def is_capture(path: Path) -> bool:
    with open_bytes(path) as file:
        mark = file.read(4)
    return int.from_bytes(mark, "big") in _CAPTURE_MARKS or int.from_bytes(mark, "little") in _CAPTURE_MARKS
