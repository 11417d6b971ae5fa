"""What powerio says that it dropped: nothing that matters, equipment to hold at its power, a warning, or a refusal."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from swingwatch.errors import InputError

MAX_WARNINGS = 10

_UNMODELLED = re.compile(
    r"PSS/E (.*(?:DC|FACTS|GNE|INDUCTION|VOLTAGE SOURCE).*?) section|^((?:motor|vs converter) data):"
)
_BOOKKEEPING = re.compile(
    r"PSS/E (?:system wide|(?:OWNER|ZONE|AREA|INTER-?AREA|MULTI-SECTION)\b)|control pointer"
    r"|^`(?:res_|_)|\b(?:owner|zone|area|interface|transaction|injgroup|qtable|ba) data\b|(?i:geodata|\bcosts?\b)"
)
_MENDED = re.compile(r"MATPOWER\.INDEXED|PANDAPOWER\.TABLE")
_GRAVE = re.compile(r"RECORD_DROPPED|RECORD_TRUNCATED|PSSE\.VALUE_UNSUPPORTED")
_CARRIES_POWER = re.compile(r"\b(?:links|stores|storage_units|shunt_impedances|transformers|lines|loads|generators)\b")


def sift(diagnostics: Iterable[Any], path: Path) -> tuple[list[str], list[str]]:
    """The warnings, one for each kind of note, and the kinds of equipment whose power we cannot compute."""
    notes, unmodelled = defaultdict(list), []
    for note in diagnostics:
        code, message = str(note.code), str(note.message)
        if found := _UNMODELLED.search(message):
            unmodelled.append(found[1] or found[2])
        elif _GRAVE.search(code) or ("PYPSA.TABLE" in code and _CARRIES_POWER.search(message)):
            raise InputError(f"{path}: {message[:300]}; that would change the answer")
        elif _matters(code, message, str(note.severity)):
            notes[code].append(re.split(r"[:;] (?:preserved|retained) only", message)[0][:200].removesuffix(" ()"))
    warnings = [
        f"{path.name}: {first}" + (f" (and {len(more)} more of this kind)" if more else "")
        for first, *more in notes.values()
    ]
    return warnings[:MAX_WARNINGS], unmodelled


def _matters(code: str, message: str, severity: str) -> bool:
    """A section of an EPC that powerio passes over is only a remark to it."""
    return (severity != "remark" or "PSLF" in code) and not (_BOOKKEEPING.search(message) or _MENDED.search(code))
