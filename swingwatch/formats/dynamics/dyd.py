"""PSLF's dynamics file, `model BUS "NAME" KV "ID" : #9 mva=250 values`, as the DYR records that say the same."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from swingwatch.dynamics.detailed.catalogue import MODELS
from swingwatch.errors import InputError
from swingwatch.formats.dynamics.dyd_models import BY_LABEL, DEFAULTS, IDLE, LABELS, TRANSLATIONS
from swingwatch.formats.dynamics.dyr import MAX_DYR_BYTES, MAX_VALUES, DyrRecord
from swingwatch.formats.grid.case import Case
from swingwatch.formats.text import plain_suffix, read_text
from swingwatch.grid.model import BASE_MVA

_HEAD = re.compile(r'\s*([a-zA-Z]\w{1,24})\s+(-?\d{1,10})\s+"[^"]*"\s+\S+\s+"([^"]{0,32})"((?:"[^"]*"|[^":])*+):')
_SECOND_BUS = re.compile(r'\s*([1-9]\d{0,9})\s+"[^"]*"\s+\S+(?:\s+"([^"]{0,32})")?')
_TOKEN = re.compile(r'"[^"]*"|[a-zA-Z]++\s*+=\s*+[^\s,]++|[^\s,"]++|"')
_HEADING = re.compile(r"\s*(models|lodrep|netting|list of out of service models|end)\s*", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _Entry:
    line: int
    model: str
    bus: int
    id: str
    base: float
    """`mva` or `mwcap`; 0 if it has neither."""
    values: list[float | str]
    labelled: dict[str, float | str]
    second: tuple[int, str] | None = None
    """The bus and id of a second machine, or a remote bus."""

    @property
    def unit(self) -> str:
        return f"{self.bus}:{self.id}"

    def named(self) -> dict[str, float | str]:
        if self.model not in TRANSLATIONS:
            return self.labelled
        names = (name.partition("=")[0] for name in TRANSLATIONS[self.model].order.split())
        return dict(zip(names, self.values, strict=False))


def is_dyd(path: Path) -> bool:
    return plain_suffix(path) == ".dyd"


def read_dyd(path: Path, case: Case | None = None) -> tuple[list[DyrRecord], list[int]]:
    """The records, and the lines at which something else stands. `case` is the one that `with_dyd_machines` gave."""
    entries, foreign = _entries(path)
    bases = {unit.machine.name.upper(): unit.machine.mva_base for unit in case.units} if case else {}
    return [_record(entry, bases.get(entry.unit), path) for entry in entries], foreign


def with_dyd_machines(case: Case, path: Path) -> Case:
    """PSLF keeps a machine's MVA base and its stator's impedance with its model, where PSS/E has them in the case."""
    entries, _ = _entries(path)
    rotors = {entry.unit: entry for entry in entries if entry.model.startswith("gen") and entry.model in TRANSLATIONS}
    units = []
    for unit in case.units:
        if entry := rotors.get(unit.machine.name.upper()):
            base, named = entry.base or unit.machine.mva_base, entry.named()
            ra, x = (_number(entry, name, named.get(name, 0), path) for name in ("ra", "x2"))
            impedance = complex(ra, x) * BASE_MVA / base if x else unit.source_impedance
            unit = replace(unit, machine=unit.machine.model_copy(update={"mva_base": base}), source_impedance=impedance)
        units.append(unit)
    ignored = Counter(f"{entry.model}'s {name}" for entry in entries for name in dict.fromkeys(_left_out(entry)))
    listed = ", ".join(f"{what} ({count})" for what, count in ignored.most_common(15))
    warnings = [f"{path.name}: ignored, since our models lack them: {listed}"] * bool(ignored)
    return replace(case, units=units, warnings=[*case.warnings, *warnings])


def _left_out(entry: _Entry) -> Iterator[str]:
    """The values that do something in PSLF and nothing in our model. One that we cannot name counts unless it is 0."""
    named = entry.named()
    if entry.model in TRANSLATIONS:
        order = TRANSLATIONS[entry.model].order.split()
        for word, value in zip(order, entry.values, strict=False):
            name, _, idle = word.partition("=")
            if idle and not _is_idle(value, idle, named):
                yield "valve curve" if name.startswith("pgv") else name
        yield from (f"value {k}" for k, value in enumerate(entry.values[len(order) :], len(order) + 1) if value)
    elif entry.model in BY_LABEL:
        known = {*_parameters(BY_LABEL[entry.model]), ""}
        yield from (name for name, value in named.items() if name not in known and value != IDLE.get(name, 0))
    else:
        return
    if entry.second and entry.second[0] != entry.bus and entry.model != "ieeeg1":
        yield "remote bus"


def _is_idle(value: float | str, rule: str, named: dict[str, float | str]) -> bool:
    for word in rule.split("|"):
        other = float(word) if word.isdecimal() else named.get(word.lstrip("<>"), 0)
        if isinstance(value, str) or isinstance(other, str):
            return False
        if value == other or (word[0] == "<" and value < other) or (word[0] == ">" and value > other):
            return True
    return False


def _record(entry: _Entry, machine_base: float | None, path: Path) -> DyrRecord:
    known = TRANSLATIONS.get(entry.model)
    model, named = known.model if known else BY_LABEL.get(entry.model), DEFAULTS | entry.named()
    if model == "GGOV1":
        named["trate"] = entry.base
    names = _parameters(model) if model else []
    if lacking := [name for name in names if name not in named]:
        if known:
            raise InputError(f"{_place(entry, path)} has {len(entry.values)} values, and ends before `{lacking[0]}`")
        model = None
    if model is None:
        # PSS/E's model of the same name may order its values otherwise.
        name = entry.model.upper() + "_PSLF" * (entry.model.upper() in MODELS)
        return DyrRecord(entry.line, entry.bus, name, entry.id, tuple(entry.values))
    values = {name: _number(entry, name, named[name], path) for name in names}
    scale = entry.base / machine_base if entry.base and machine_base else 1
    for word in known.per_turbine.split() if known else ():
        values[word.removeprefix("/")] *= 1 / scale if word.startswith("/") else scale
    second: dict[str, float | str] = {}
    if entry.second and model == "IEEEG1":
        second["jbus"], second["m"] = entry.second
    ordered = tuple(second.get(name, values[name]) for name in names)
    return DyrRecord(entry.line, entry.bus, model, entry.id, ordered, left_out=tuple(dict.fromkeys(_left_out(entry))))


def _parameters(model: str) -> list[str]:
    from swingwatch.dynamics.detailed.unit import find_model

    return ["h", "d"] if model == "GENCLS" else find_model(model).parameters.split()


def _entries(path: Path) -> tuple[list[_Entry], list[int]]:
    entries, foreign, heading = [], [], "models"
    for line, text in _statements(read_text(path, MAX_DYR_BYTES)):
        if found := _HEADING.fullmatch(text):
            heading = found[1].casefold()
        elif heading in ("models", "lodrep"):
            if head := _HEAD.match(text):
                entries.append(_entry(line, head, text[head.end() :], path))
            else:
                foreign.append(line)
    return entries, foreign


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """A slash at a line's end continues it."""
    first, parts = 0, list[str]()
    for number, line in enumerate(f"{text}\n".replace("“", '"').replace("”", '"').split("\n"), 1):
        if line.lstrip().startswith("#") and not (parts and re.match(r"\s*#\d", line)):
            continue
        # Some programs end each record with a slash, as in a DYR.
        if parts and (not line.strip() or _HEAD.match(line) or _HEADING.fullmatch(line)):
            yield first, " ".join(parts)
            parts = []
        if line.strip():
            first = first if parts else number
            parts.append(line.rstrip().removesuffix("/"))
            if not line.rstrip().endswith("/"):
                yield first, " ".join(parts)
                parts = []


def _entry(line: int, head: re.Match[str], rest: str, path: Path) -> _Entry:
    entry = _Entry(line, head[1].casefold(), int(head[2]), head[3].strip().upper() or "1", 0, [], {})
    if second := _SECOND_BUS.match(head[4]):
        entry = replace(entry, second=(int(second[1]), (second[2] or "").strip().upper() or "1"))
    label = ""
    for token in (found[0] for found in _TOKEN.finditer(rest)):
        if token == '"':
            raise InputError(f"{_place(entry, path)}: a quote is never closed")
        if token.startswith('"'):
            label = re.sub(r"[\W_]", "", token).casefold()
        elif re.match(r"(mva|mwcap)\s*=", token, re.IGNORECASE):
            base = _number(entry, "its base", _value(token.partition("=")[2].strip()), path)
            entry = replace(entry, base=base if 1e-3 <= base <= 1e7 else 0)
        elif not token.startswith("#"):
            entry.values.append(_value(token))
            entry.labelled[LABELS.get(label, label)], label = entry.values[-1], ""
        if len(entry.values) > MAX_VALUES:
            raise InputError(f"{_place(entry, path)} has more values than the limit of {MAX_VALUES}")
    return entry


def _value(token: str) -> float | str:
    try:
        return number if math.isfinite(number := float(token.replace("−", "-"))) else token[:80]
    except ValueError:
        return token[:80]


def _number(entry: _Entry, name: str, value: float | str, path: Path) -> float:
    if isinstance(value, str):
        raise InputError(f"{_place(entry, path)}: {name}, `{value}`, is not a number")
    return value


def _place(entry: _Entry, path: Path) -> str:
    return f"{path}, line {entry.line}: {entry.model} at bus {entry.bus}"
