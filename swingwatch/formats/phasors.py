"""Any file of phasors, as the messages that a live feed would have sent."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from swingwatch.formats.channels import Channel
from swingwatch.formats.historian import read_export
from swingwatch.formats.text import Progress
from swingwatch.grid.model import Grid
from swingwatch.stream.feed import Change, Frame


def read_stream(
    path: str | Path, grid: Grid, channels: Sequence[Channel] = (), progress: Progress | None = None
) -> Iterator[Frame | Change]:
    """A PMU table, a historian's export or a packet capture, lazily. Damaged readings come as nulls."""
    return read_export(Path(path), grid, channels, progress)
