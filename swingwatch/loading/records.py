"""What each record of a DYR file is, and whether its values can be read."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from swingwatch.dynamics.detailed.catalogue import ALIASES, INVERTER_ROLES, MODELS, Role, role_of
from swingwatch.errors import InputError, describe
from swingwatch.formats.dynamics.dyr import DyrRecord
from swingwatch.grid.model import DynamicModel, LoadExponents


class Layout(NamedTuple):
    """How many values a machine's record has at least, and where H and X'd stand. D follows H."""

    size: int
    h: int
    xd_prime: int | None


_ROUND, _SALIENT = Layout(14, 4, 8), Layout(12, 3, 7)
LAYOUTS = {
    "GENCLS": Layout(2, 0, None),
    "GENTRA": Layout(6, 1, 5),
    **dict.fromkeys(("GENROU", "GENROE", "GENDCO", "GENTPJ", "GENTPJ1", "GENTPJU1", "GENTPF", "GENTPF1"), _ROUND),
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT),
}
LOAD = re.compile(r"(?!GEN).{4}(BL|OW|ZN|AR|AL)(U\d)?$")
NETTED = re.compile(r"WT[12]G|CSVGN|CSTAT|CIMTR")
"""Induction generators and static compensators, which are neither synchronous machines nor inverter plants."""
_USER_KINDS: dict[float | str, Role] = {
    3: "stabiliser",
    4: "exciter",
    5: "governor",
    101: "converter",
    102: "electrical",
}


def by_role(records: list[DyrRecord]) -> dict[str, DyrRecord]:
    """One unit's records. As in PSS/E, a later model replaces an earlier one in the same role, modelled or not.

    A maker's own generator model is a converter, unless the unit has an exciter or a governor too.
    """
    roles = [MODELS.get(r.model) or _USER_KINDS.get(r.user_kind) or role_of(r.model) for r in records]
    generator: Role = "machine" if {"exciter", "governor"} & set(roles) else "converter"
    found: dict[str, DyrRecord] = {}
    for role, record in zip(roles, records, strict=True):
        role = role or (generator if record.user_kind == 1 else None)
        if role in ("machine", "converter"):
            found.pop("converter" if role == "machine" else "machine", None)
        found[role or record.model] = record
    inverter = "machine" not in found and not found.keys().isdisjoint(INVERTER_ROLES)
    foreign = ("exciter", "governor", "stabiliser") if inverter else INVERTER_ROLES
    return {role: record for role, record in found.items() if role not in foreign}


def check_record(record: DyrRecord, path: Path, used: bool = True) -> None:
    """The model would refuse it later anyway, but only here is the line known."""
    place, layout = f"{path}, line {record.line}: {record.model} at bus {record.bus}", LAYOUTS.get(record.model)
    for number, value in enumerate(record.values, 1):
        if isinstance(value, str) and (value.upper() in MODELS or value.upper() in LAYOUTS):
            raise InputError(f"{place} has no closing / before the next record")
        if isinstance(value, str) and layout:
            raise InputError(f"{place}: value {number}, `{value}`, is not a number")
    if layout and len(record.values) < layout.size:
        raise InputError(f"{place} has {len(record.values)} values, and needs {layout.size}")
    if used and record.model in MODELS:
        from swingwatch.dynamics.detailed.unit import read_record

        try:
            read_record(DynamicModel(name=record.model, values=record.values))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


def load_exponents(record: DyrRecord, path: Path) -> LoadExponents:
    """From IEELBL or IEELAL: a1 to a8, then n1 to n6. The factors of frequency, a7 and a8, are left out."""
    place, values = f"{path}, line {record.line}: {record.model}", record.values
    if len(values) != 14:
        raise InputError(f"{place} has {len(values)} values, and needs 14")
    terms = list(zip(values[:6], values[8:], strict=True))
    try:
        bus = record.bus if record.model == "IEELBL" else None
        return LoadExponents.model_validate({"bus": bus, "active": terms[:3], "reactive": terms[3:]})
    except ValidationError as error:
        raise InputError(f"{place}: {describe(error)}") from None


def numbers(record: DyrRecord, names: str, path: Path) -> dict[str, float]:
    """The record's values under these names, which are separated by spaces. Zeros may follow them."""
    place, wanted = f"{path}, line {record.line}: {record.model}", names.split()
    if len(record.values) < len(wanted) or any(record.values[len(wanted) :]):
        raise InputError(f"{place} has {len(record.values)} values, and needs {len(wanted)}: {names.upper()}")
    found = {}
    for name, value in zip(wanted, record.values, strict=False):
        if isinstance(value, str):
            raise InputError(f"{place}: {name.upper()}, `{value}`, is not a number")
        found[name] = value
    return found


def as_model(record: DyrRecord, *also_left_out: str) -> DynamicModel:
    """With the names of what it asks for and the simulation does not do."""
    left_out = (*record.left_out, *_unsimulated_settings(record), *also_left_out)
    return DynamicModel(name=record.model, values=record.values, left_out=tuple(name[:80] for name in left_out[:50]))


def _unsimulated_settings(record: DyrRecord) -> Iterator[str]:
    model = ALIASES.get(record.model, record.model)
    if model not in ("REECA1", "REECB1", "REPCA1", "WSIEG1"):
        return
    from swingwatch.dynamics.detailed.unit import find_model

    given = dict(zip(find_model(model).parameters.split(), record.values, strict=False))
    if model == "WSIEG1":
        yield from ["hysteresis"] * bool(given["err"])
    elif model != "REPCA1":
        yield from ["remote bus"] * (given["bus"] not in (0, record.bus))
    elif given["from_bus"] and given["to_bus"]:
        compensated = given["rc"] or given["xc"] if given["vcflag"] else given["kc"]
        yield from ["measured branch"] * bool(given["fflag"] or not given["refflag"] or compensated)
