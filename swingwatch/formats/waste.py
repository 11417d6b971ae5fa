"""Bounds on a file that is read as a stream, so that a small one cannot keep a reader busy with nothing."""

from pathlib import Path

from swingwatch.errors import InputError

SPARE_LINES, SPARE_CHARACTERS = 50_000, 4 * 2**20
"""What may be skipped in any file, whatever it holds."""
SKIPPED_FOR_EACH_USED = 10
MOST_EXPANSION = 500
"""Readings shrink less than 200 times under gzip, even with no noise. A run of one character shrinks 1,000 times."""


class SkippedLines:
    """Counts the lines that hold no data against those that do."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines, self._characters = SPARE_LINES, SPARE_CHARACTERS

    def use(self, characters: int) -> None:
        self._lines += SKIPPED_FOR_EACH_USED
        self._characters += SKIPPED_FOR_EACH_USED * characters

    def skip(self, line: int, characters: int) -> None:
        self._lines -= 1
        self._characters -= characters
        if min(self._lines, self._characters) < 0:
            raise InputError(f"{self._path}, line {line}: nearly all the lines so far are empty or hold no data")


def check_expansion(path: Path, unpacked: int, packed: int) -> None:
    """`packed` bytes of the file have given `unpacked` so far."""
    if unpacked > SPARE_CHARACTERS + MOST_EXPANSION * packed:
        raise InputError(f"{path}: unpacks to more than {MOST_EXPANSION} times its size, which no data do")
