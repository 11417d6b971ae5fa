"""Which of a case's loads a DYR record covers, and how the loads behave where no record says."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.dynamics.dyr import DyrRecord
from swingwatch.formats.grid.case import Case, Load
from swingwatch.grid.model import LoadExponents, Motor, MotorData, Terms
from swingwatch.loading.records import numbers

SCOPES = ("AL", "AR", "ZN", "OW", "BL")
"""The endings of a load model's name: all loads, an area's, a zone's, an owner's, a bus's. A later one prevails."""
MOTOR_MODELS = {family + scope for family in ("CIM5", "CIM6") for scope in SCOPES}

_MOTOR = "it ra xa xm r1 x1 r2 x2 e1 se1 e2 se2 mbase pmult h vi ti tb"
_MOTOR_VALUES = {"CIM5": f"{_MOTOR} d tnom", "CIM6": f"{_MOTOR} a b d e c0 tnom"}


def covered(case: Case, records: Iterable[DyrRecord]) -> dict[Load, DyrRecord]:
    """The record that holds for each load, among those of one kind. An id of `*` or `#` covers every id."""
    groups: dict[tuple[str, int], list[Load]] = defaultdict(list)
    for load in case.loads:
        for key in zip(SCOPES, (0, load.area, load.zone, load.owner, load.bus), strict=True):
            groups[key].append(load)
    # Of records with the same scope and id only the last counts, which also bounds the work.
    latest = {(r.model[-2:], 0 if r.model.endswith("AL") else r.bus, r.id): r for r in records}
    found: dict[Load, DyrRecord] = {}
    for (scope, number, label), record in sorted(latest.items(), key=lambda i: (SCOPES.index(i[0][0]), i[1].line)):
        found |= {load: record for load in groups.get((scope, number), ()) if label in ("*", "#", load.id)}
    return found


def bus_totals(case: Case) -> dict[int, complex]:
    return {bus.bus: complex(bus.load_mw, bus.load_mvar) for bus in case.buses}


def motor_values(record: DyrRecord, path: Path) -> dict[str, float]:
    return numbers(record, _MOTOR_VALUES[record.model[:4]], path)


def motors(case: Case, records: dict[Load, DyrRecord], path: Path) -> Iterator[Motor]:
    """Each of these loads as one motor. All of them draw power, and no more than their bus does."""
    totals = bus_totals(case)
    for load, record in records.items():
        given, total = motor_values(record, path), totals[load.bus]
        place = f"{path}, line {record.line}: {record.model}"
        if given["it"] not in (1, 2):
            raise InputError(f"{place}: IT, the type of its circuit, must be 1 or 2, but is {given['it']:g}")
        if given["mbase"] <= 0 and given["pmult"] <= 0:
            raise InputError(f"{place}: MBASE or PMULT must be above zero")
        torque, exponent = (0.0, 0.0, 0.0, 1.0), given["d"]
        if "c0" in given:
            torque, exponent = (given["a"], given["b"], given["c0"], given["d"]), given["e"]
        circuit = {name: given[name] for name in ("ra", "xa", "xm", "r1", "x1", "r2", "x2", "h")}
        size = given["mbase"] / load.power.real if given["mbase"] > 0 else given["pmult"]
        load_torque = {"torque": torque, "exponent": exponent} if any(torque) else {}
        try:
            data = MotorData.model_validate(circuit | load_torque | {"common_x1": given["it"] == 2, "mva_per_mw": size})
        except ValidationError as error:
            raise InputError(f"{place}: {describe(error)}") from None
        reactive = min(max(load.power.imag / total.imag, -100), 100) if total.imag else 0
        yield Motor(bus=load.bus, share=min(load.power.real / total.real, 1), reactive_share=reactive, data=data)


def default_exponents(case: Case, taken: Collection[Load]) -> dict[int | None, LoadExponents]:
    """A grid file's current and admittance loads keep their kinds, but for those `taken` by motors.

    Its constant-power loads become constant current in MW and constant impedance in Mvar, as is usual for dynamics.
    """
    parts: dict[int, list[Load]] = defaultdict(list)
    for load in case.loads:
        if load not in taken:
            parts[load.bus].append(load)
    laws: dict[int | None, LoadExponents] = {None: LoadExponents(active=((1, 1),), reactive=((1, 2),))}
    for bus in case.buses:
        own = parts[bus.bus]
        whole = sum(load.power for load in own)
        impedance_mw, current_mvar = sum(load.impedance.real for load in own), sum(load.current.imag for load in own)
        if impedance_mw or current_mvar:
            active = _terms(1 - _share(impedance_mw, whole.real), bus.vm)
            reactive = _terms(_share(current_mvar, whole.imag), bus.vm)
            laws[bus.bus] = LoadExponents(bus=bus.bus, active=active, reactive=reactive)
    return laws


def _share(part: float, whole: float) -> float:
    """Parts of opposite signs may all but cancel, and shares of their sum then mean nothing."""
    return part / whole if abs(part) < 5 * abs(whole) else 0.0


def _terms(current_share: float, voltage: float) -> Terms:
    """With this share as constant current at this voltage, and the rest as impedance."""
    current, impedance = current_share / voltage, (1 - current_share) / voltage**2
    return (current / (current + impedance), 1), (impedance / (current + impedance), 2)
