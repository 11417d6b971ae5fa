"""PSS/E's dynamics file: `BUS 'MODEL' ID values /`, in free form."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.text import read_text

MAX_DYR_BYTES = 32 * 2**20
MAX_VALUES = 500

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/|,(?=\s*,)|[^\s,/'"]+|['"]""")
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d+)?", re.ASCII)
_BUS = re.compile(r"\d{1,10}", re.ASCII)
_MODEL = re.compile(r"[A-Z][A-Z0-9_]{1,31}")
_PLAIN = str.maketrans({"‘": "'", "’": "'", "“": '"', "”": '"', "−": "-", "\u200b": None})


@dataclass(frozen=True, slots=True)
class DyrRecord:
    line: int
    bus: int
    model: str
    id: str
    values: tuple[float | str, ...]
    user_kind: float | str = 0
    """IC of a user-written model: 1 for a generator, 4 for an exciter, 101 for a wind generator, and so on."""
    left_out: tuple[str, ...] = ()
    """What a PSLF record asks for beyond the model that it is read as."""


def read_dyr(path: Path) -> tuple[list[DyrRecord], list[int]]:
    """The records, and the lines at which something else stands."""
    records, foreign = [], []
    for line, tokens in _token_lists(read_text(path, MAX_DYR_BYTES), path):
        words = [token.strip("'\" ").upper() for token in tokens[:4]]
        if len(words) < 3 or not _BUS.fullmatch(words[0]) or not _MODEL.fullmatch(words[1]):
            foreign.append(line)
            continue
        model, values, kind = words[1], tokens[3:], "0"
        # A user-written model has its name and six sizes before its values.
        if model == "USRMDL" and len(words) == 4 and _MODEL.fullmatch(words[3]):
            model, values, kind = words[3], tokens[10:], "".join(tokens[4:5])
        records.append(DyrRecord(line, int(words[0]), model, words[2] or "1", tuple(map(_value, values)), _value(kind)))
    return records, foreign


def _token_lists(text: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and tokens. A slash ends a record, and the rest of its line is a comment."""
    first, tokens = 0, list[str]()
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), 1):
        if line.lstrip().startswith(("@!", "//", "#")):
            continue
        if not tokens and not re.match(r"\s*(?:\d{1,10}(?:[\s,'\"]|$)|/|$)", line):
            yield number, []
            continue
        for found in _TOKEN.finditer(line):
            if found[0] == "/":
                if tokens:
                    yield first, tokens
                tokens = []
                break
            if found[0] in ("'", '"'):
                raise InputError(f"{path}, line {number}: a quote is never closed")
            if not tokens:
                first = number
            tokens.append(found[0])
            if len(tokens) > MAX_VALUES:
                raise InputError(f"{path}, line {first}: the record has no closing / within {MAX_VALUES} values")
    if tokens:
        raise InputError(f"{path}, line {first}: the record has no closing /, so the file may be cut short")


def _value(token: str) -> float | str:
    """Nothing between two commas is zero. Fortran may write an exponent with D."""
    word = token.strip("'\" ")
    if token == ",":
        return 0.0
    if _NUMBER.fullmatch(word) and math.isfinite(number := float(word.lower().replace("d", "e"))):
        return number
    return word[:80]
