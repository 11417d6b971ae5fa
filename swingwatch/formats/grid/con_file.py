"""PSS/E's contingency description file. powerio parses it, and each statement becomes events at t = 0."""

import io
import json
import logging
from collections.abc import Iterator
from pathlib import Path

import powerio
from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.grid.dialects import Row
from swingwatch.formats.text import read_text
from swingwatch.grid.events import Event, ScaleLoad, SwitchBranch, SwitchShunt, TripMachine
from swingwatch.grid.model import Bus, Grid, Inverter, Machine
from swingwatch.grid.names import printable
from swingwatch.messages.screening import MAX_CONTINGENCY_EVENTS

log = logging.getLogger(__name__)


def read_con(path: Path, grid: Grid | None) -> Iterator[tuple[str, str, tuple[Event, ...]]]:
    """Each contingency's place in the file, name and events. Without a grid, only the file's form is checked."""
    cases = _parse(path)
    if grid is None:
        return
    buses = {bus.bus: bus for bus in grid.buses}
    for case in cases:
        name = printable(case["name"])[:200]
        place = f"{path}: contingency {name}"
        try:
            events = tuple(event for action in case["actions"] for event in _events(action, grid, buses))
        except ValidationError as error:
            raise InputError(f"{place}: {describe(error)}") from None
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if not 0 < len(events) <= MAX_CONTINGENCY_EVENTS:
            raise InputError(
                f"{place}: it switches {len(events)} elements, and must switch 1 to {MAX_CONTINGENCY_EVENTS}"
            )
        yield place, name, events
    if any(
        action["kind"] in ("remove_load", "remove_shunt") and "id" in action for c in cases for action in c["actions"]
    ):
        log.warning("%s: the loads at a bus are modelled as one, as are its shunts, so all of them are removed", path)


def _parse(path: Path) -> list[Row]:
    try:
        module = powerio.parse(io.StringIO(read_text(path)), name="list.con")
        data = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(f"{path}: {printable(str(error).partition(': ')[2])[:400]}") from None
    for finding in module.diagnostics:
        # This statement only says that buses go by their numbers, which is all that is read.
        if not finding.message.upper().endswith(": BUSNUMBERS"):
            cause = printable(finding.message).replace("statement kept as text", "this statement is not understood")
            raise InputError(f"{path}, {cause[:400]}")
    if data.get("automatic") or data.get("skips"):
        raise InputError(
            f"{path}: SINGLE, DOUBLE and SKIP statements need a subsystem file, which is not read. "
            "List those contingencies one by one; powerio's `expand_contingencies` can write them out"
        )
    cases: list[Row] = [{"actions": []} | case for case in data.get("cases", ())]
    return cases


def _events(action: Row, grid: Grid, buses: dict[int, Bus]) -> list[Event]:
    if action["kind"] == "open_branch":
        ends = {"from_bus": action["from"], "to_bus": action["to"], "circuit": action["circuit"]}
        return [SwitchBranch(t=0, kind="trip_branch", **ends)]
    if action["kind"] == "open_three_winding":
        return _windings(grid, action["buses"], action["circuit"])
    if (bus := buses.get(action.get("bus", -1))) is None:
        raise InputError(f"{grid.name} has no bus {action.get('bus')}")
    units: list[Machine | Inverter] = [*grid.machines, *grid.inverters]
    trips: list[Event] = [TripMachine(t=0, bus=unit.bus, id=unit.id) for unit in units if unit.bus == bus.bus]
    match action:
        case {"kind": "remove_machine"}:
            return [TripMachine(t=0, bus=bus.bus, id=action["id"])]
        case {"kind": "disconnect_bus"}:
            return [*(SwitchBranch.of(b, 0) for b in grid.branches if bus.bus in (b.from_bus, b.to_bus)), *trips]
        case {"kind": "remove_load" | "remove_shunt", "id": one} if one != "1":
            raise InputError(
                f"the loads at bus {bus.bus} are modelled as one, as are its shunts, so `{one}` is unknown"
            )
        case {"kind": "remove_load"}:
            return [ScaleLoad(t=0, bus=bus.bus, factor=0)]
        case {"kind": "remove_shunt" | "remove_switched_shunt"}:
            if not bus.shunt_mvar:
                raise InputError(f"bus {bus.bus} has no shunt in service")
            return [SwitchShunt(t=0, bus=bus.bus, mvar=-bus.shunt_mvar)]
        case {"kind": "change_load"}:
            return [ScaleLoad(t=0, bus=bus.bus, factor=_factor(action["change"], bus))]
        case {"kind": "change_generation", "change": {"op": "set", "amount": 0}} if trips:
            return trips
    raise InputError(f"at bus {bus.bus}: a unit can be removed, but it cannot be added or set to another output")


def _factor(change: Row, bus: Bus) -> float:
    if not bus.load_mw:
        raise InputError(f"bus {bus.bus} has no load to change")
    share = float(change["amount"]) / (100 if change["unit"] == "percent" else bus.load_mw)
    return {"set": share, "increase": 1 + share, "decrease": 1 - share}[change["op"]]


def _windings(grid: Grid, ends: list[int], circuit: str) -> list[Event]:
    """A three-winding transformer is three branches to a star bus."""
    legs = [b for b in grid.branches if b.from_bus in ends and b.to_bus not in ends and b.circuit == circuit.upper()]
    for star in sorted({leg.to_bus for leg in legs}):
        own = [b for b in grid.branches if star in (b.from_bus, b.to_bus)]
        if sorted(b.from_bus for b in own) == sorted(ends):
            return [SwitchBranch.of(branch, 0) for branch in own]
    raise InputError(f"{grid.name} has no three-winding transformer {'-'.join(map(str, ends))} circuit {circuit}")
