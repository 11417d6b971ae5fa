"""A table's header, which may have several rows: the name and the unit that it gives to each column."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

LONGEST_NAME = 300

_UNITS = {
    "V": r"v|volts?|vrms",
    "kV": r"kv|kilovolts?|kvrms",
    "A": r"a|amps?|amp[eè]res?|arms",
    "kA": r"ka|kiloamps?",
    "pu": r"p\.?u\.?|per unit",
    "deg": r"°|deg(?:rees?|s)?\.?|graus|grados|grad|degr[eé]s",
    "rad": r"rad(?:ians?|s)?",
    "Hz": r"hz|hertz",
    "Hz/s": r"hz ?/ ?s(?:ec)?",
    "MW": r"mw",
    "Mvar": r"mvar",
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msec|milliseconds?",
    "us": r"[uµμ]s|microseconds?",
}
_KNOWN = re.compile("|".join(f"({words})" for words in _UNITS.values()), re.IGNORECASE)
_OPENING, _CLOSING = r"\[(（［", r"\])）］"
# Only these are units without brackets: a lone `V` or `A` at the end of a name is more often a quantity or a phase.
_SUFFIX = re.compile(
    rf"[{_OPENING}]([^{_OPENING}{_CLOSING}]*)[{_CLOSING}]$|[ _](deg|degrees|rad|rads|radians|pu|kv)$", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Heading:
    """All that a file says about one column."""

    name: str
    unit: str = ""
    """As `known_unit` spells it, or empty."""
    device: str = ""
    """The PMU that it comes from, where the file says so."""
    others: tuple[str, ...] = ()
    """What each further row of the header calls it."""

    @classmethod
    def of(cls, name: str) -> "Heading":
        """Of a column whose name is all that is known."""
        found = _SUFFIX.search(name[-LONGEST_NAME:])
        return cls(name, known_unit(found[1] or found[2] or "") if found else "")


def known_unit(text: str) -> str:
    """`kV` for `KV`, `[kV]` or `kilovolts`. Empty for what is no unit that we know."""
    found = _KNOWN.fullmatch(unicodedata.normalize("NFKC", text[:40]).strip("[]() "))
    return list(_UNITS)[found.lastindex - 1] if found and found.lastindex else ""


def without_unit(name: str) -> str:
    return _SUFFIX.sub("", name[:LONGEST_NAME]).strip()


def read_headings(rows: Sequence[list[str]], main: int) -> list[Heading]:
    """`rows[main]` names the columns. A name that it repeats is completed from the other rows."""
    width = len(rows[main])
    padded = [(row + [""] * width)[:width] for row in rows]
    candidates = filter(_holds_units, padded) if len(rows) > 1 else ()
    units = max(candidates, key=lambda row: len(set(map(known_unit, row))), default=[""] * width)
    named = [row for row in padded if row is not units]
    # A spreadsheet writes a cell that spans several columns into the first of them only.
    spread = [*map(_filled_rightwards, named[:-1]), *named[-1:]]
    own = next((k for k, row in enumerate(named) if row is padded[main]), 0)
    uses = Counter(spread[own])
    headings = []
    for unit, cells in zip(units, zip(*spread, strict=True), strict=True):
        name, others = cells[own], cells[:own] + cells[own + 1 :]
        if len(rows) > 1 and (uses[name] > 1 or not name):
            name = _joined(cells) + (f" ({unit.strip('[]() ')})" if unit else "")
        headings.append(Heading(name, known_unit(unit) or Heading.of(name).unit, others=others))
    return headings


def _filled_rightwards(row: list[str]) -> list[str]:
    left = ""
    return [left := cell or left for cell in row]


def _holds_units(row: list[str]) -> bool:
    """A row of phases, `A`, `B` and `C`, holds too few."""
    filled = [cell for cell in row if cell]
    return 2 * sum(bool(known_unit(cell)) for cell in filled) > len(filled)


def _joined(cells: Sequence[str]) -> str:
    """Without a cell that only repeats the end of another, as `Ln:1` does `Sub:1:Ln:1`."""
    cells = [cell[:LONGEST_NAME] for cell in dict.fromkeys(cells) if cell]
    repeats = {
        cell for cell in cells for other in cells if other.endswith(cell) and not other[: -len(cell)][-1:].isalnum()
        if other != cell
    }  # fmt: skip
    return " ".join(cell for cell in cells if cell not in repeats)
