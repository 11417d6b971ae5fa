"""The sections of each version of PSS/E's RAW, and the records of 29 to 31 and 36 as the nearest version has them."""

import re
from collections.abc import Callable

Sections = dict[str, list[str]]

_CORE = "BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, TRANSFORMER, AREA, TWO-TERMINAL DC, VSC DC LINE, "
_REST = "IMPEDANCE CORRECTION, MULTI-TERMINAL DC, MULTI-SECTION LINE, ZONE, INTER-AREA TRANSFER, OWNER, FACTS DEVICE"
_V30 = _CORE.replace("FIXED SHUNT, ", "") + "SWITCHED SHUNT, " + _REST
_V33 = _CORE + _REST + ", SWITCHED SHUNT, GNE, INDUCTION MACHINE"
_V35 = _V33.replace("BRANCH, ", "BRANCH, SYSTEM SWITCHING DEVICE, ") + ", SUBSTATION"
_V36 = _V35.replace("GENERATOR", "VOLTAGE DROOP CONTROL, GENERATOR, SWITCHING DEVICE RATING SET").replace(
    "SUBSTATION", "LOAD TYPE, INTERFACE, INTERFACE ELEMENT, SUBSTATION"
)
SECTIONS = {
    version: names.split(", ")
    for version, names in {29: _V30, 30: _V30, 31: _V33, 32: _V33, 33: _V33, 34: _V35, 35: _V35, 36: _V36}.items()
}
READ_AS = {29: 33, 30: 33, 31: 33, 36: 35}

_FIELD = re.compile(r"""\s*+(?:('[^']*+'|"[^"]*+"|[^\s,/'"]++)\s*+,?|,)""")


def fields(line: str) -> list[str]:
    """Up to any comment, with their quotes. Nothing between two commas is an empty field."""
    found, at = [], 0
    while field := _FIELD.match(line, at):
        found.append(field[1] or "")
        at = field.end()
    return found


def restated(sections: Sections, version: int) -> Sections:
    """Only what the power flow needs is kept of a record that has changed."""

    def change(name: str, restate: Callable[[list[str]], list[str]]) -> list[str]:
        records = (fields(line) for line in sections.get(name, ()))
        return [",".join(new) for record in records if (new := restate(record + [""] * 30))]

    changes = _FROM_36 if version == 36 else {"SWITCHED SHUNT": _old_switched_shunt}
    new = sections | {name: change(name, restate) for name, restate in changes.items()}
    if version <= 30:
        new["BUS"] = change("BUS", lambda f: [*f[:4], *f[6:8], f[10], *f[8:10]])
        new["FIXED SHUNT"] = change(
            "BUS", lambda f: [f[0], "'1'", "1", *f[4:6]] * bool(re.search("[1-9]", f[4] + f[5]))
        )
        new["BRANCH"] = change("BRANCH", lambda f: f[:14])
    return new | {"SUBSTATION": []}


def _old_switched_shunt(f: list[str]) -> list[str]:
    """It had no status. Its present Mvar follow the name of what it regulates, where it has one."""
    at = next((k + 1 for k in (5, 6) if f[k].startswith(("'", '"'))), 7 if not f[6] else 5)
    return [f[0], f[1], "0", "1", *f[2:5], "100", "' '", f[at]]


def _branch_of_36(f: list[str]) -> list[str]:
    """A flag that bypasses the branch may follow its status, before the metered end, the length and pairs of owners."""
    rest = [field for field in f[24:] if field]
    bypassed = len(rest) >= 3 and len(rest) % 2 and rest[0] == "1"
    return [*f[:3], "0", "0.0001", "0", *f[6:24]] if bypassed else f[:24]


_FROM_36: dict[str, Callable[[list[str]], list[str]]] = {
    "LOAD": lambda f: f[:17],
    "FIXED SHUNT": lambda f: f[:5],
    "GENERATOR": lambda f: f[:30],
    "BRANCH": _branch_of_36,
    "SYSTEM SWITCHING DEVICE": lambda f: [*f[:4], *["0"] * 12, *f[5:10]],
    "SWITCHED SHUNT": lambda f: f[:12],
}
