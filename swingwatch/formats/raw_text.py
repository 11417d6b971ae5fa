"""Tidies a PSS/E RAW file's text, so that powerio reads it as PSS/E would. Line numbers are kept."""

import re
from pathlib import Path

from swingwatch.errors import InputError

VERSIONS = range(32, 36)

_SECTIONS = (
    "BUS",
    "LOAD",
    "FIXED SHUNT",
    "GENERATOR",
    "BRANCH",
    "SYSTEM SWITCHING DEVICE",
    "TRANSFORMER",
    "AREA",
    "TWO-TERMINAL DC",
    "VSC DC LINE",
    "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE",
    "ZONE",
    "INTER-AREA TRANSFER",
    "OWNER",
    "FACTS DEVICE",
    "SWITCHED SHUNT",
    "GNE",
    "INDUCTION MACHINE",
    "SUBSTATION",
)
_END_OF_SECTION = re.compile(r"\s*0\s*(?:/.*)?")


def tidy_raw(text: str, path: Path) -> str:
    lines = text.replace("\t", " ").replace("\xa0", " ").split("\n")
    header = next((k for k, line in enumerate(lines) if re.match(r"\s*[01][\s,]", line)), None)
    if header is None:
        raise InputError(f"{path}: has no PSS/E header line, such as `0, 100.0, 33, 0, 1, 60.0`")
    version = _version(lines[header], f"{path}, line {header + 1}")
    lines[:header] = ["@!"] * header
    body = [k for k in range(header + 3, len(lines)) if lines[k].strip() and not lines[k].lstrip().startswith("@!")]
    quit_at = next((k for k in body if re.fullmatch(r"\s*[qQ]\s*(?:/.*)?", lines[k])), None)
    ends = [k for k in body if k < (quit_at or len(lines)) and _END_OF_SECTION.fullmatch(lines[k])]
    sections = [name for name in _SECTIONS if version >= 34 or name != "SYSTEM SWITCHING DEVICE"]
    if version >= 34 and body and not re.match(r"\s*[1-9]", lines[body[0]]):
        sections.insert(0, "SYSTEM-WIDE")
    if quit_at is None and len(ends) <= sections.index("TRANSFORMER"):
        raise InputError(f"{path}: is cut short in its {sections[len(ends)].lower()} data")
    # PSS/E knows a section by its place; powerio by the comment before it, and skips one that has none.
    if not all("BEGIN" in lines[k].upper() for k in ends[:-1]):
        for k, ended, begun in zip(ends, sections, sections[1:], strict=False):
            lines[k] = f"0 / END OF {ended} DATA, BEGIN {begun} DATA"
    return "\n".join([*lines[:quit_at], "Q", ""])


def _version(header: str, place: str) -> int:
    fields = re.split(r"\s*,\s*|\s+", header.partition("/")[0].strip())
    named = re.match(r"\d{1,3}", fields[2]) if len(fields) > 2 else None
    if named and int(named[0]) in VERSIONS:
        return int(named[0])
    found = f"is PSS/E RAW version {named[0]}" if named else "names no version, as in PSS/E RAW version 30 and older"
    raise InputError(f"{place}: {found}; versions {VERSIONS[0]} to {VERSIONS[-1]} are read, so save it as one of those")
