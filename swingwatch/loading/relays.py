"""A DYR file's relay records, as the relays that are simulated."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.dynamics.dyr import DyrRecord
from swingwatch.formats.grid.case import Case
from swingwatch.grid.relays import MAX_RELAYS, Relay
from swingwatch.loading.loads import SCOPES, bus_totals, covered
from swingwatch.loading.records import numbers

_STAGES = "level1 t1 share1 level2 t2 share2 level3 t3 share3 tb"
_SHEDDING = {"LDSH": ("frequency", _STAGES), "LVSH": ("voltage", f"jbus {_STAGES}")}
SHEDDING_MODELS = {family + scope for family in _SHEDDING for scope in SCOPES}
TRIPPING_MODELS = {"VTGTPAT": "voltage", "FRQTPAT": "frequency"}

RELAY = re.compile(
    r"LDS[H3T]|LVS[H3]|DLSH|UVUF|P?UFLS|UVLS|VTG[TD]|FRQ[TD]|DISTR|CIROS|DPDTR|RXR|SCGAP|SLLP|SLNOS|SLYPN|TIOCR|LOEXR"
    r"|VPERHZ|NRCGP|MCREPW|LSDT\d|LH[VFS]RT|GP[123]$|GVPHZ|TLIN\d|OOS|ZLIN|ZQLIN|ZPOTT|ZDCB|LOCTI|DIFFRL"
)
"""How the names of PSS/E's and PSLF's relays begin."""


def shedding_relays(case: Case, records: list[DyrRecord], path: Path) -> Iterator[tuple[DyrRecord, Relay]]:
    """One for each stage of each record at each bus. A stage whose level or share is zero is unused."""
    totals, count = bus_totals(case), 0
    for family, (quantity, names) in _SHEDDING.items():
        shares: dict[tuple[int, DyrRecord], float] = defaultdict(float)
        for load, record in covered(case, (r for r in records if r.model.startswith(family))).items():
            if load.power.real > 0 and totals[load.bus].real > 0:
                shares[load.bus, record] += load.power.real / totals[load.bus].real
        for (bus, record), share in shares.items():
            given = numbers(record, names, path)
            watched = _known_bus(given.get("jbus") or bus, totals, record, path)
            for stage in "123":
                if not 0 <= (fraction := given[f"share{stage}"]) <= 1:
                    raise InputError(f"{_place(record, path)}: the fraction of stage {stage} must be from 0 to 1")
                if given[f"level{stage}"] <= 0 or not fraction:
                    continue
                if (count := count + 1) > MAX_RELAYS:
                    raise InputError(f"{path}: gives more than {MAX_RELAYS:,} stages of load shedding, the limit")
                relay = {
                    "name": f"{record.model} stage {stage} at bus {bus}",
                    "when": {"kind": quantity, "bus": watched, "below": given[f"level{stage}"]},
                    "pickup": given[f"t{stage}"],
                    "delay": given["tb"],
                    "actions": {"kind": "shed_load", "bus": bus, "share": min(share * fraction, 1)},
                }
                yield record, _validated(relay, record, path)


def tripping_relay(record: DyrRecord, buses: dict[int, complex], path: Path) -> tuple[str, Relay]:
    """The name of the unit, and its relay. The record is `INSTANCE 'MODEL' WATCHED BUS ID LOW HIGH PICKUP BREAKER`."""
    if len(record.values) != 6 or not record.id.isdecimal():
        raise InputError(
            f"{_place(record, path)} needs the watched bus, the unit's bus and id, two levels and two times"
        )
    given = numbers(replace(record, values=(record.values[0], *record.values[2:])), "bus low high tp tb", path)
    label = record.values[1]
    bus, label = int(given["bus"]), label.upper() if isinstance(label, str) else f"{label:g}"
    watched = _known_bus(int(record.id) or bus, buses, record, path) if bus in buses else bus
    relay = {
        "name": f"{record.model} {record.bus} of unit {bus}:{label[:32]}",
        "when": {"kind": TRIPPING_MODELS[record.model], "bus": watched, "below": given["low"], "above": given["high"]},
        "pickup": given["tp"],
        "delay": given["tb"],
        "actions": {"kind": "trip_machine", "bus": bus, "id": label or "1"},
    }
    return f"{bus}:{label or 1}", _validated(relay, record, path)


def _known_bus(number: float, buses: dict[int, complex], record: DyrRecord, path: Path) -> int:
    if number not in buses:
        raise InputError(f"{_place(record, path)} watches bus {number:g}, which the grid lacks")
    return int(number)


def _validated(relay: dict[str, Any], record: DyrRecord, path: Path) -> Relay:
    try:
        return Relay.model_validate(relay)
    except ValidationError as error:
        raise InputError(f"{_place(record, path)}: {describe(error)}") from None


def _place(record: DyrRecord, path: Path) -> str:
    return f"{path}, line {record.line}: {record.model}"
