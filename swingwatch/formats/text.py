"""Text files as people save them: any byte-order mark, UTF-16, a legacy code page, any line ending, gzip."""

import gzip
import io
import logging
import re
import stat
import tomllib
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, cast

from charset_normalizer import from_bytes

from swingwatch.errors import InputError
from swingwatch.formats.waste import check_expansion

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 64 * 2**20
MAX_TOML_BYTES = 4 * 2**20
MAX_LINE = 2 * 2**20
MAX_LINES = 2_000_000
"""Of a file that is read whole."""
MAX_NESTING = 32

Progress = Callable[[float], None]
"""Called now and then with the share of the file read so far, from 0 to 1."""

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251", "gb18030"]
"""More code pages than these make the guess worse: a few Western accents are then taken for other letters."""
_GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"BZh91AY": "packed by bzip2; unpack it, or use gzip",
    b"\xfd7zXZ\0": "packed by xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed by zstd; unpack it, or use gzip",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"PAR1\x15": "Parquet, which is not read; save it as CSV",
    b"ARROW1\0": "Arrow, which is not read; save it as CSV",
    b"\x89HDF": "HDF5, which is not read; save it as CSV",
    b"MATLAB ": "a MAT-file, which is not read; save a table as CSV, or a case with MATPOWER's savecase as .m",
    b"SQLite format 3": "an SQLite database; a journal is read by `swingwatch journal`",
    b"FuP_pHyS": "one of PSS/E's binary files, which are not read; save a case as RAW, or channels as CSV",
    b"%PDF-": "a PDF document",
    _GZIP: "gzipped twice; unpack it",
    b"\xd4\xc3\xb2\xa1": "a packet capture, which is read only unpacked and as phasors",
}
_SAMPLE_BYTES = 2**16
_BEYOND_ASCII = bytes(range(128, 256))
_ACCENTED_WORD = re.compile(r"[A-Za-z]{0,12}[^\x00-\x7f][^\x00-@]{0,12}")


def open_bytes(path: Path, limit: int | None = None) -> BinaryIO:
    """Open a regular file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is {'a folder, ' if stat.S_ISDIR(status.st_mode) else ''}not a file")
        if limit is not None and status.st_size > limit:
            raise InputError(f"{path}: has {status.st_size:,} bytes; the limit is {limit // 2**20} MiB")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The whole file, with every line ending as a newline."""
    with open_bytes(path, limit) as raw, _decoded(raw, path, limit) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path}: unpacks to more than the limit of {limit // 2**20} MiB")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: has more lines than the limit of {MAX_LINES:,}")
    _warn_of_lost_letters(text, path)
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def read_lines(path: Path, progress: Progress | None = None, limit: int | None = None) -> Iterator[str]:
    """One line at a time, each with its newline. `limit` counts the characters as they are unpacked."""
    with open_bytes(path) as raw, _decoded(raw, path, _SAMPLE_BYTES) as text:
        size, unpacked, warned = max(path.stat().st_size, 1), 0, False
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
            if len(line) > MAX_LINE:
                raise InputError(f"{path}, line {number}: is longer than the limit of {MAX_LINE:,} characters")
            unpacked += len(line)
            if limit is not None and unpacked > limit:
                raise InputError(f"{path}: unpacks to more than the limit of {limit // 2**20} MiB")
            check_expansion(path, unpacked, raw.tell())
            warned = warned or _warn_of_lost_letters(line, path, number)
            if progress and number % 64 == 0:
                progress(min(raw.tell() / size, 1))
            yield line.strip("\ufeff\x1a\0")
    if progress:
        progress(1)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    # The parser's cost grows with the square of a dotted key's depth.
    if re.search(rf"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){{{MAX_NESTING}}}""", text):
        raise InputError(f"{path}: is nested more than {MAX_NESTING} deep")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested more than {MAX_NESTING} deep") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        nests = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for nest in nests for child in nest if isinstance(child, dict | list)]
    if level:
        raise InputError(f"{path}: is nested more than {MAX_NESTING} deep")
    return document


def _toml_hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for sign, hint in (
        (r"[“”‘’]", "use straight quotes"),
        (r"\\", "write a Windows path with / or in 'single quotes'"),
        (r"= *-?\d+,\d", "the decimal mark is a point"),
        (r"[\xa0\u200b\u202f]", "the line holds a no-break or zero-width space"),
    ):
        if re.search(sign, line):
            return f"; {hint}"
    return ""


def refuse_foreign(head: bytes, path: Path) -> None:
    """Names a format that is known by its first bytes, and not read."""
    for mark, what in _FOREIGN.items():
        if head.startswith(mark):
            raise InputError(f"{path}: is {what}")


def plain_suffix(path: Path) -> str:
    """`.raw` for `grid.RAW` and for `grid.raw.gz`."""
    return Path(path.name.casefold().removesuffix(".gz")).suffix


@contextmanager
def _decoded(raw: BinaryIO, path: Path, sample: int) -> Iterator[io.TextIOWrapper]:
    """The encoding is judged by the first `sample` bytes."""
    packed = raw.read(2) == _GZIP
    raw.seek(0)
    file = cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if packed else raw
    try:
        head = file.read(sample)  # It may end in the middle of a character.
        encoding = _encoding(head if len(head) < sample else head.rstrip(_BEYOND_ASCII), path)
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield text
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: is gzipped, and damaged or cut short") from None


def _encoding(head: bytes, path: Path) -> str:
    refuse_foreign(head, path)
    # The library ranks by how natural the text looks, which a few accented names upset. Valid UTF-8 is no accident.
    matches = from_bytes(head, cp_isolation=_ENCODINGS, threshold=1)
    guess = next((match for match in matches if match.chaos < 0.2), None)
    guess = next((match for match in matches if match.encoding == "utf_8" and b"\0" not in head), guess)
    if guess is None:
        raise InputError(f"{path}: is not a text file")
    if not guess.encoding.startswith("utf"):
        words = ", ".join(map(repr, list(dict.fromkeys(_ACCENTED_WORD.findall(str(guess))))[:3]))
        _warn_once(f"{path}: is not UTF-8, and was read as {guess.encoding}, which gives {words}. If that is wrong")
    return guess.encoding


def _warn_of_lost_letters(text: str, path: Path, first_line: int = 1) -> bool:
    """Whether there are any."""
    if (at := text.find("\ufffd")) >= 0:
        line = first_line + text.count("\n", 0, at)
        _warn_once(f"{path}, line {line}: has letters in another encoding. So that they are not lost")
    return at >= 0


@lru_cache(maxsize=256)
def _warn_once(cause: str) -> None:
    """One command may open a file several times."""
    log.warning("%s, save the file as UTF-8", cause)
