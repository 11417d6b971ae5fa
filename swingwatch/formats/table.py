"""Delimited tables: finds the header, the separator and the decimal mark, then gives rows lazily."""

import csv
import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from itertools import chain, takewhile
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.headings import Heading, read_headings
from swingwatch.formats.text import MAX_TEXT_BYTES, Progress, read_lines
from swingwatch.formats.waste import SkippedLines

MAX_TITLE_LINES = 100
MAX_HEADER_ROWS = 8
MAX_COLUMNS = 50_000

_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2**17
_SNIFFED_CHARACTERS = 2**13
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMERIC = re.compile(r"[-+−(]?[.,]?\d[\d.,'’ \xa0\u202f]*+(?:e[-+]?\d+)?[-)]?|nan", re.IGNORECASE)
_NO_NAME = re.compile(r"[-+−.,]?\d[\d.,:/-]*(?:$|[ TeE])")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,'’ \xa0\u202f]\d{3})++(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.'’ \xa0\u202f]\d{3})++(?:,\d*)?"),
}


def key(name: str) -> str:
    """A name without its letter case or spacing, so that `From Bus` is `from_bus`."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).replace("\u200b", "").strip()).casefold()


class Columns(ABC):
    """Named columns of text, and a `sample` of the first rows."""

    sample: list[list[str]]
    decimal_mark = "."

    def __init__(self, path: Path, headings: list[Heading], header_line: int) -> None:
        self.path, self.headings, self.header_line = path, headings, header_line
        self.columns = [heading.name for heading in headings]
        self.notes: list[str] = []
        """What a user should know about how the file was read."""
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(self.columns):
            self._places.setdefault(key(name), []).append(place)

    @abstractmethod
    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each data row's line number and trimmed cells, once. A short row stays short."""

    def number(self, cell: str) -> float:
        """Raises `ValueError` for what is no number."""
        return float(cell)

    def plain_number(self, cell: str) -> str:
        """As Python spells it, if it is a number."""
        return cell

    def find(self, name: str) -> int | None:
        """The place of the column `name`."""
        places = self._places.get(key(name), [])
        if len(places) > 1:
            raise self.error(self.header_line, f"{len(places)} columns are named `{name}`")
        return places[0] if places else None

    def name(self, place: int) -> str:
        """What `place` knows that column by."""
        name = self.columns[place]
        return name if 0 < len(name) <= 600 and len(self._places[key(name)]) == 1 else f"#{place + 1}"

    def place(self, name: str) -> int:
        """The place of a column that must be there. `#1` names the first, for those without a name."""
        place = self.find(name)
        if place is None and re.fullmatch(r"#[1-9]\d{0,5}", name) and int(name[1:]) <= len(self.columns):
            return int(name[1:]) - 1
        if place is None:
            near = get_close_matches(name, [column[:200] for column in self.columns[:2000]], 1)
            raise self.error(
                self.header_line, f"has no column `{name}`" + (f"; the nearest is `{near[0]}`" if near else "")
            )
        return place

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


class Table(Columns):
    """`expected` names some columns, if any are known; they help to tell the header from a title."""

    def __init__(
        self,
        path: Path,
        expected: Collection[str] = (),
        progress: Progress | None = None,
        limit: int | None = MAX_TEXT_BYTES,
    ) -> None:
        lines = read_lines(path, progress, limit)
        sample, size = [], 0
        for line in lines:
            sample.append(line)
            size += len(line)
            if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 2 * MAX_HEADER_ROWS):
                break
        wanted = {key(name) for name in expected}
        # TSAT puts its columns' names in single quotes, and a spreadsheet a number that is to stay text behind one.
        self._quote = "'" if any(re.match(r"\s*'[^']*'[\s,;]+'[^']*'", line) for line in sample[:3]) else '"'
        self._separator = find_separator(sample)
        rows = [_split(line, self._separator, self._quote) for line in sample]
        if not any(any(row) for row in rows):
            raise InputError(f"{path}: is empty")
        top = max(range(min(len(rows), MAX_TITLE_LINES + 1)), key=lambda k: _as_header(rows[k], wanted))
        if len(rows[top]) < 2 or _is_data(rows[top]):
            raise InputError(f"{path}: has no header row with the columns' names in its first {MAX_TITLE_LINES} lines")
        above, below = _further_header_rows(rows, top)
        self._header = [*above, rows[top], *below]
        super().__init__(path, read_headings(self._header, len(above)), top + 1)
        self._body = top + 1 + len(below)
        self.sample = [row for row in rows[self._body :] if self._holds_data(row)]
        self._lines = chain(sample[self._body :], lines)
        self.decimal_mark = self._decimal_mark()

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = (line.strip() for line in self._lines) if self._separator == " " else self._lines
        reader = csv.reader(lines, delimiter=self._separator, quotechar=self._quote, skipinitialspace=True, strict=True)
        width, line, waste = len(self.columns), self._body, SkippedLines(self.path)
        try:
            for cells in reader:
                line = self._body + reader.line_num
                row = list(map(str.strip, cells))
                if not self._holds_data(row):
                    waste.skip(line, len(row) + sum(map(len, cells)))
                    continue
                waste.use(len(row))
                if any(row[width:]):
                    cause = "; with commas between cells, a decimal comma needs quotes" * (self._separator == ",")
                    raise self.error(line, f"has {len(row)} cells, but the header has {width}{cause}")
                yield line, row
        except csv.Error as error:
            raise self.error(line + 1, f"a quote is misplaced or never closed ({error})") from None

    def plain(self, cell: str) -> str:
        """A number respelt as Python spells it. Other text comes back as text."""
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
        if cell.endswith("-") or (cell.startswith("(") and cell.endswith(")")):
            cell = "-" + cell.strip("()").removesuffix("-")
        if _GROUPED[self.decimal_mark].fullmatch(cell):
            cell = re.sub(rf"[^-\d{self.decimal_mark}]", "", cell)
        return cell.replace(self.decimal_mark, ".")

    def plain_number(self, cell: str) -> str:
        """Respelt only if it is a number that needs it."""
        if self.decimal_mark == "." and cell.replace(".", "").removeprefix("-").isdecimal():
            return cell
        return self.plain(cell) if _NUMERIC.fullmatch(cell) else cell

    def number(self, cell: str) -> float:
        if self.decimal_mark == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        return float(self.plain(cell))

    def _holds_data(self, row: list[str]) -> bool:
        """Not an empty row, a comment, a row of units or the header again."""
        digits = any(character.isdigit() for cell in row for character in cell)
        return digits and not re.match(r"#(?![A-Z/0]+[!?]?$|#*$)", row[0]) and row not in self._header

    def _decimal_mark(self) -> str:
        """`1,234` alone could be either; `0,5`, `1,25` or `1.234,5` settle it for the whole table."""
        if not any("," in cell for row in self.sample for cell in row):
            return "."
        proof: dict[str, str] = {}
        doubtful = None
        votes: Counter[str] = Counter()
        for cell in {cell: None for row in self.sample for cell in row}:
            marks = re.findall(r"[.,]", cell)
            if not marks or not _NUMERIC.fullmatch(cell):
                continue
            mark, other = marks[-1], ".,"[marks[-1] == "."]
            if not _GROUPED[other].fullmatch(cell.strip("-−()")):
                if marks.count(mark) == 1:
                    proof.setdefault(mark, cell)
                    votes[mark] += 1
            elif marks == [","]:
                doubtful = cell
        # A stray cell in the other spelling is reported where it stands, unless it could be misread.
        if len(proof) == 2 and (doubtful or votes[","] >= votes["."]):
            raise InputError(f"{self.path}: mixes decimal marks, as in {proof['.']} and {proof[',']}")
        if doubtful and not proof:
            raise InputError(f"{self.path}: the comma in {doubtful} could mark decimals or thousands; use a point")
        return "," if list(proof) == [","] else "."


def find_separator(sample: list[str]) -> str:
    """Of a table, by its first lines."""
    lines = [line.strip()[:_SNIFFED_CHARACTERS] for line in sample if line.strip() and not line.startswith("#")]
    most = max(_SNIFFED_CHARACTERS // max(map(len, lines), default=1), MAX_HEADER_ROWS)
    text = "\n".join(lines[:most]).replace("\0", "")
    candidates = [separator for separator in _SEPARATORS if separator in text] or [","]
    if len(candidates) == 1:
        return candidates[0]
    from clevercsv import Sniffer

    dialect = Sniffer().sniff(text, candidates)
    return (dialect and dialect.delimiter) or ","


def _split(line: str, separator: str, quote: str) -> list[str]:
    if line.count(separator) >= MAX_COLUMNS:
        return []
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, quotechar=quote, skipinitialspace=True))
        return list(map(str.strip, cells))
    except csv.Error:
        return []


def _is_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in filled) >= len(filled)


def _further_header_rows(rows: list[list[str]], top: int) -> tuple[list[list[str]], list[list[str]]]:
    """The rows of words just above and just below `rows[top]` that span the table, as a title does not."""

    def belongs(row: list[str]) -> bool:
        spans = abs(len(row) - len(rows[top])) <= 1 and sum(map(bool, row)) > 1 and any(row[2:])
        words = not any(_NUMERIC.fullmatch(cell) or _TIME_OF_DAY.search(cell) for cell in row)
        return spans and words and not row[0].startswith("#") and row != rows[top]

    above = list(takewhile(belongs, reversed(rows[max(top - MAX_HEADER_ROWS, 0) : top])))
    return above[::-1], list(takewhile(belongs, rows[top + 1 : top + MAX_HEADER_ROWS]))


def _as_header(row: list[str], wanted: set[str]) -> tuple[int, int]:
    """How many of the expected names it holds, then how many different names."""
    names = {cell for cell in row if cell and not _NO_NAME.match(cell)}
    return (sum(key(name) in wanted for name in names) if wanted else 0), len(names)
