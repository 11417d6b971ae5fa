"""A MATPOWER case is a program. Only its tables are read, so one that goes on to change them is refused."""

import re
from pathlib import Path

from swingwatch.errors import InputError

_TABLES = "baseMVA|bus|gen|branch|dcline"
_ASSIGNMENT = re.compile(
    r"(?:^|[;,])[ \t]*+(?P<target>\[?[A-Za-z][^=;\n]{0,200}+)=(?!=)(?P<value>[^;\n]{0,200})", re.MULTILINE
)


def tidy_matpower(text: str, path: Path) -> str:
    lines, depth = text.split("\n"), 0
    for k, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[k], depth = "%", depth - (line.strip() == "%}")
    code = "\n".join(line.partition("%")[0] for line in lines)
    name = re.search(r"^[ \t]*+function\s++(\w++)\s*+=", code[:100_000], re.MULTILINE)
    case, seen = name[1] if name else "mpc", set[str | None]()
    for found in _ASSIGNMENT.finditer(code):
        target, value = found["target"].strip(), found["value"]
        if changed := re.search(rf"(?<![\w.]){case}(?:\.({_TABLES})\b|\s*$)", target):
            literal = target == changed[0] and changed[1] not in seen and f"{case}." not in value
            if not target.startswith("function") and not (literal and (changed[1] or not seen)):
                number = code.count("\n", 0, found.start("target")) + 1
                statement = f"{target} ={value}"[:80]
                raise InputError(
                    f"{path}, line {number}: `{statement}` changes the case, and statements are not run; "
                    "in MATPOWER, savecase('new.m', loadcase(...)) writes it as plain tables"
                )
            seen |= {changed[1]} - {None}
    return "\n".join(lines)
