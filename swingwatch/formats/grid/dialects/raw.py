"""Tidies a PSS/E RAW file's text, so that powerio reads it as PSS/E would."""

import re
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.grid.dialects.raw_versions import READ_AS, SECTIONS, Sections, fields, restated
from swingwatch.grid.model import FrequencySource

_END_OF_SECTION = re.compile(r"\s*0\s*(?:/.*)?")
# A name ends at the quote before its separator, whatever quotes it holds.
_NAME_WITH_APOSTROPHE = re.compile(
    r"""(?<![^\s,])'([^'",]{0,60}[^\s'",]'[^'",]{0,60}(?:'[^'",]{0,60})?)'(?=\s*(?:,|/|$))"""
)
_HEADER = re.compile(r"\s*[01][\s,]")
# A minus sign before a branch's bus only marks the metered end.
_METERED_END = re.compile(r"^(\s*)-?(\d+[\s,]+)-?(?=\d)")
_WITH_METERED_END = ("BRANCH", "SYSTEM SWITCHING DEVICE")
_RANGE = f"versions {min(SECTIONS)} to {max(SECTIONS)} are read, so save it as one of those"


def tidy_raw(text: str, path: Path) -> tuple[str, set[int]]:
    """The text for powerio, and the buses of the equipment whose power we cannot compute."""
    lines = [_requoted(line) for line in text.replace("\t", " ").replace("\xa0", " ").split("\n")]
    header = next((k for k, line in enumerate(lines) if _HEADER.match(line)), None)
    if header is None:
        raise InputError(f"{path}: has no PSS/E header line, such as `0, 100.0, 33, 0, 1, 60.0`")
    lines[:header] = ["@!"] * header
    body = [k for k in range(header + 3, len(lines)) if lines[k].strip() and not lines[k].lstrip().startswith("@!")]
    quit_at = next((k for k in body if re.fullmatch(r"\s*[qQ]\s*(?:/.*)?", lines[k])), None)
    body = [k for k in body if k < (quit_at or len(lines))]
    ends = [k for k in body if _END_OF_SECTION.fullmatch(lines[k])]
    first = fields(lines[body[0]]) if body else []
    version = _version(lines[header], first, [lines[k] for k in ends], f"{path}, line {header + 1}")
    names = ["SYSTEM-WIDE"] * (version >= 34 and not re.match("[1-9]", "".join(first[:1]))) + SECTIONS[version]
    if quit_at is None and len(ends) <= names.index("TRANSFORMER"):
        raise InputError(f"{path}: is cut short in its {names[len(ends)].lower()} data")
    sections: Sections = {name: [] for name in names}
    marks, place = set(ends), 0
    for k in body:
        if k in marks:
            place = _next_section(lines[k], names, place)
        elif place < len(names):
            if names[place] in _WITH_METERED_END:
                lines[k] = _METERED_END.sub(r"\1\2", lines[k])
            sections[names[place]].append(lines[k])
    if version in READ_AS:
        return _written(lines[header], restated(sections, version), READ_AS[version]), _device_buses(sections)
    # PSS/E knows a section by its place; powerio by the comment before it, and skips one that has none.
    if not all("BEGIN" in lines[k].upper() for k in ends[:-1]):
        for k, ended, begun in zip(ends, names, names[1:], strict=False):
            lines[k] = _mark(ended, begun)
    return "\n".join([*lines[:quit_at], "Q", ""]), _device_buses(sections)


def raw_frequency(text: str) -> FrequencySource:
    """The header has had a place for the frequency since version 31. PSS/E takes an empty one for 60 Hz."""
    header = next(line for line in text.replace("\xa0", " ").split("\n") if _HEADER.match(line))
    _, _, version, _, _, hertz = [*fields(header.replace("\t", " ")), *[""] * 6][:6]
    if re.search("[1-9]", hertz):
        return "stated"
    return "assumed" if version[:2].isdecimal() and int(version[:2]) > 30 else "missing"


def _requoted(line: str) -> str:
    return (
        _NAME_WITH_APOSTROPHE.sub(r'"\1"', line)
        if line.count("'") % 2 or re.search(r"[a-zA-Z]'[a-zA-Z]", line)
        else line
    )


def _version(header: str, first: list[str], marks: list[str], place: str) -> int:
    """Before 31 the header need not name it, but a bus's record and the sections' comments show 29 and 30."""
    stated = re.match(r"\d{1,3}", "".join(fields(header)[2:3]))
    named = stated or re.search(r"(?<=PSS/E-)\d\d|(?<=PSS\(tm\)E-)\d\d|(?<=rawd)\d\d", header, re.IGNORECASE)
    if named and int(named[0]) not in SECTIONS:
        raise InputError(f"{place}: is PSS/E RAW version {named[0]}; {_RANGE}")
    as_in_30 = len(first) == 11 and first[1].startswith(("'", '"'))
    if stated or (named and int(named[0]) <= 30 and as_in_30):
        return int((stated or named or "0")[0])
    if as_in_30 and not any(re.search("ADJUSTMENT|DC (LINE )?DATA, BEGIN SWITCHED", m.upper()) for m in marks[:7]):
        return 30
    raise InputError(f"{place}: names no version, and is not laid out as version 29 or 30; {_RANGE}")


def _next_section(mark: str, names: list[str], place: int) -> int:
    """Some programs leave out whole sections, which only the comment shows."""
    begun = re.search(r"BEGIN (.{1,40}) DATA", mark.upper())
    return names.index(begun[1]) if begun and begun[1] in names[place + 1 :] else place + 1


def _mark(ended: str, begun: str) -> str:
    return f"0 / END OF {ended} DATA, BEGIN {begun} DATA"


def _written(header: str, sections: Sections, version: int) -> str:
    given, names = fields(header), SECTIONS[version]
    lines = [",".join([*[*given, "100"][:2], str(version), *given[3:6]]), "", ""]
    for name, following in zip(names, [*names[1:], "END"], strict=True):
        lines += [*(line.rstrip(",") for line in sections.get(name, ())), _mark(name, following)]
    return "\n".join([*lines[:-1], f"0 / END OF {names[-1]} DATA", "Q", ""])


def _device_buses(sections: Sections) -> set[int]:
    def records(name: str) -> list[list[str]]:
        return [fields(line) for line in sections.get(name, ())]

    named = [field for record in records("FACTS DEVICE") for field in record[1:3]]
    named += (field for record in records("INDUCTION MACHINE") for field in record[:1])
    named += (field for record in records("GNE") if "".join(record[:1])[:1] in "'\"" for field in record[3:6])
    # A DC line's own record comes before its two converters'; in a multi-terminal one theirs are the long ones.
    for name in ("TWO-TERMINAL DC", "VSC DC LINE"):
        named += (field for k, record in enumerate(records(name)) if k % 3 for field in record[:1])
    named += (record[0] for record in records("MULTI-TERMINAL DC") if len(record) > 10)
    return {int(field) for field in named if re.fullmatch(r"[0-9]{1,9}", field)}
