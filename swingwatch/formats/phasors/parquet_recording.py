"""A recording as Parquet: its frames as a table, and its runs and events in the file's metadata."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, Field, ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.phasors.frame_table import PARQUET_OPTIONS, SCHEMA, to_frames
from swingwatch.formats.text import Progress, open_bytes
from swingwatch.messages.feed import Change, Frame, Run

VERSION = 1
KEY = b"swingwatch"
MAX_ROWS = 8_000_000
"""In one row group, which is read whole."""


class _Metadata(BaseModel):
    version: int
    messages: list[tuple[int, Annotated[Run | Change, Field(discriminator="kind")]]]
    """Each with the number of row groups that come before it."""


def write_parquet(path: Path, items: Iterable[Any]) -> None:
    """`items` are a `Run`, and then more runs, changes and tables of frames in order of time."""
    messages: list[tuple[int, Run | Change]] = []
    groups = 0
    with path.open("wb") as file, pq.ParquetWriter(file, SCHEMA, **PARQUET_OPTIONS) as writer:
        for item in items:
            if isinstance(item, Run | Change):
                messages.append((groups, item))
            elif len(item):
                writer.write_table(item, row_group_size=len(item))
                groups += 1
        writer.add_key_value_metadata({KEY: _Metadata(version=VERSION, messages=messages).model_dump_json()})


def read_parquet(path: Path, progress: Progress | None = None) -> Iterator[Run | Change | Frame]:
    """Lazily, starting with a `Run` that holds its grid."""
    try:
        with open_bytes(path) as raw:
            file = pq.ParquetFile(raw)
            messages, run = deque(_messages(path, file)), ""
            for group in range(file.num_row_groups):
                while messages and messages[0][0] <= group:
                    run = messages[0][1].run
                    yield messages.popleft()[1]
                if file.metadata.row_group(group).num_rows > MAX_ROWS:
                    raise InputError(f"{path}: row group {group + 1} has more than {MAX_ROWS:,} rows")
                yield from to_frames(file.read_row_group(group, SCHEMA.names).cast(SCHEMA), run)
                if progress:
                    progress((group + 1) / file.num_row_groups)
            yield from (message for _, message in messages)
    except InputError:
        raise
    except ValidationError as error:
        raise InputError(f"{path}: is damaged: {describe(error)}") from None
    except (pa.ArrowException, OSError, ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path}: is damaged or cut short: {str(error)[:200]!r}") from None


def _messages(path: Path, file: Any) -> list[tuple[int, Run | Change]]:
    text = (file.metadata.metadata or {}).get(KEY)
    if text is None:
        raise InputError(
            f"{path}: was not written by `swingwatch export`, so it names no grid. To replay part of an archive, "
            "export it first; save any other table as CSV"
        )
    metadata = _Metadata.model_validate_json(text)
    if metadata.version > VERSION:
        raise InputError(f"{path}: is of format {metadata.version}, and this release reads 1 to {VERSION}")
    groups, first = metadata.messages[0]
    if groups or not (isinstance(first, Run) and first.grid):
        raise InputError(f"{path}: does not start with a run that holds its grid")
    return metadata.messages
