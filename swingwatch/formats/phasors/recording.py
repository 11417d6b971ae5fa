"""Recordings: JSON Lines, perhaps gzipped. A header, a `Run` with its grid, then the stream in the order it came."""

import gzip
import io
import json
import logging
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import cache
from itertools import count, islice
from pathlib import Path
from typing import Annotated, BinaryIO, Self, cast

from isal.igzip import IGzipFile
from pydantic import Field, TypeAdapter, ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.text import Progress, open_bytes
from swingwatch.formats.waste import SkippedLines, check_expansion
from swingwatch.messages.feed import Change, Frame, Run

log = logging.getLogger(__name__)

VERSION = 3
"""Version 2 added faults along lines, open ends, shunts and returning machines. Version 3 added a frame's class,
window, nominal frequency and mark of modified data. Each version only adds keys, so one reader opens all."""
MAX_LINE = 32 * 2**20
MAX_BLANK = 10_000
MAX_DAMAGED = 100
"""Lines in a row that may be skipped before the file is given up."""

Recorded = Run | Frame | Change

_GZIP = b"\x1f\x8b"


class RecordingWriter:
    """Gzips if the name ends in `.gz`. The same messages always give the same bytes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._started = False
        self._raw = self._file = cast(BinaryIO, open(path, "wb"))  # noqa: SIM115
        if path.suffix.lower() == ".gz":
            # ISA-L packs three times as fast as zlib, which a very large grid's capture needs.
            packed = IGzipFile("", "wb", fileobj=self._raw, mtime=0)  # type: ignore[no-untyped-call]
            self._file = cast(BinaryIO, packed)
        self._file.write(b'{"kind":"recording","v":%d}\n' % VERSION)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, message: Recorded) -> None:
        if not (self._started or (isinstance(message, Run) and message.grid)):
            raise ValueError("a recording starts with a Run that holds its grid")
        self._started = True
        self._file.write(message.model_dump_json().encode() + b"\n")

    def flush(self) -> None:
        """All so far can be read back, even if the process then dies."""
        self._file.flush()

    def close(self) -> None:
        with self._raw:
            self._file.close()


def write_recording(path: Path, messages: Iterable[Recorded]) -> None:
    with RecordingWriter(path) as writer:
        for message in messages:
            writer.write(message)


def is_recording(path: Path) -> bool:
    """By its content, whatever its name. No table or capture starts with a JSON object."""
    if not path.is_file():
        return False
    if _is_parquet(path):
        return True
    with closing(_lines(path)) as lines:
        try:
            first = next((line for line in islice(lines, MAX_BLANK + 1) if line.strip()), b"")
        except (InputError, *_BROKEN):
            return False
    return first.lstrip().startswith(b"{") and b'"kind"' in first[:200]


def read_recording(path: Path, progress: Progress | None = None, *, quiet: bool = False) -> Iterator[Recorded]:
    """Lazily. A damaged line is skipped and a cut ends it, each with a warning, unless `quiet`."""
    if _is_parquet(path):
        from swingwatch.formats.phasors.parquet_recording import read_parquet  # pyarrow is slow to import.

        yield from read_parquet(path, progress)
        return
    warn = (lambda *_: None) if quiet else log.warning
    header = started = strange = False
    number = skipped = in_a_row = blank = 0
    waste = SkippedLines(path)
    with closing(_lines(path, progress)) as lines:
        try:
            for number, line in enumerate(lines, 1):
                blank = blank + 1 if not line.strip(b"\0\x1a \t\r\n") else 0
                if blank > MAX_BLANK:
                    raise InputError(f"{path}: line {number}: more than {MAX_BLANK:,} empty lines in a row")
                if blank:
                    waste.skip(number, len(line))
                    continue
                if not header:
                    header = _check_header(path, line)
                    continue
                try:
                    message = _adapter().validate_json(line)
                except ValidationError as error:
                    waste.skip(number, len(line))
                    if started and error.errors()[0]["type"] == "union_tag_invalid":
                        if not strange:  # A later release may record more kinds of message.
                            warn("%s: line %d: unknown `kind`; all such lines are skipped", path, number)
                        strange = True
                        continue
                    problem = f"{path}: line {number}: {_cause(line, error)}"
                    skipped, in_a_row = skipped + 1, in_a_row + 1
                    if not started or in_a_row > MAX_DAMAGED:
                        raise InputError(problem) from None
                    if not line.endswith(b"\n"):
                        raise EOFError from None
                    if skipped.bit_count() == 1:
                        warn("%s; skipped (%d so far)", problem, skipped)
                    continue
                if not (started or (isinstance(message, Run) and message.grid)):
                    raise InputError(f"{path}: line {number}: a recording starts with a run that holds its grid")
                started, in_a_row = True, 0
                waste.use(len(line))
                yield message
        except _BROKEN:
            if started:
                warn("%s: is cut short at line %d; all before the cut is used", path, number)
    if skipped.bit_count() > 1:
        warn("%s: %d damaged lines were skipped in all", path, skipped)
    if not started:
        raise InputError(f"{path}: ends before its grid, so there is nothing to replay")


_BROKEN = (EOFError, zlib.error, gzip.BadGzipFile)


def _is_parquet(path: Path) -> bool:
    with open_bytes(path) as file:
        return file.read(4) == b"PAR1"


@cache
def _adapter() -> TypeAdapter[Recorded]:
    return TypeAdapter(Annotated[Recorded, Field(discriminator="kind")])


def _cause(line: bytes, error: ValidationError) -> str:
    return describe(error) if line.decode(errors="ignore").encode() == line else "is not UTF-8"


def _check_header(path: Path, line: bytes) -> bool:
    try:
        header = json.loads(line) if len(line) < 2**16 else None
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("kind") != "recording":
        raise InputError(f'{path}: is no recording, whose first line is {{"kind":"recording","v":{VERSION}}}')
    if header.get("v") not in range(1, VERSION + 1):
        found = f"{header.get('v')!r:.20}"
        raise InputError(f"{path}: is a recording of format {found}, and this release reads 1 to {VERSION}")
    return True


def _lines(path: Path, progress: Progress | None = None) -> Generator[bytes, None, None]:
    with open_bytes(path) as raw:
        size, head = max(path.stat().st_size, 1), raw.read(2)
        raw.seek(0)
        file = cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if head == _GZIP else raw
        # A Windows shell that redirects text into a file makes it UTF-16.
        text = io.TextIOWrapper(raw, "utf-16", "replace") if head in (b"\xff\xfe", b"\xfe\xff") else None
        unpacked = 0
        for number in count(1):
            line = text.readline(MAX_LINE).encode() if text else file.readline(MAX_LINE)
            if len(line) >= MAX_LINE:
                raise InputError(f"{path}: line {number} is longer than {MAX_LINE >> 20} MB")
            unpacked += len(line)
            check_expansion(path, unpacked, raw.tell())
            if progress and (number % 64 == 0 or not line):
                progress(min(raw.tell() / size, 1))
            if not line:
                return
            yield line.removeprefix(b"\xef\xbb\xbf")
