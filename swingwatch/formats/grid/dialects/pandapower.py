"""pandapower's JSON: switches, impedances, external grids, static generators and results, which powerio passes over."""

import json
import math
from pathlib import Path
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.grid.dialects import Row
from swingwatch.grid.model import BASE_MVA

STIFF_X = 1e-3
"""pu on 100 MVA, behind an external grid that states no short-circuit power."""

_BRANCHES = ("trafo3w", "tcsc", "vsc", "b2b_vsc", "line_dc")
_INJECTIONS = ("ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen", "svc", "ssc")


def mend_pandapower(network: Row, text: str, path: Path) -> None:
    """powerio numbers a bus one higher than its index, and keeps the order of lines, transformers and generators."""
    net = _Net(text)
    buses = {bus["id"] - 1: bus for bus in network["buses"]}
    results = {row["index"]: row for row in net.rows("res_bus") if row.get("vm_pu")}
    for index in results.keys() & buses.keys():
        buses[index] |= {"vm": results[index]["vm_pu"], "va": results[index]["va_degree"]}
    for table in (*_BRANCHES, *_INJECTIONS):
        if (rows := net.live(table)) and (table in _BRANCHES or not results):
            how = "replace it with elements that are" if table in _BRANCHES else "save the network after runpp"
            raise InputError(f"{path}: the `{table}` table is not read, and would change the answer; {how}")
        if rows:
            network["unmodelled"].append(f"`{table}`")
            network["unmodelled_buses"].update(row["bus"] + 1 for row in rows)
    for row in net.live("dcline"):
        network["unmodelled"].append("DC converters' reactive power")
        network["unmodelled_buses"].update((row["from_bus"] + 1, row["to_bus"] + 1))
    _mend_sources(network, net, buses)
    _add_switches(network, net, buses)
    for row in net.rows("impedance"):
        network["branches"].append(_impedance(row, network["base_mva"], path))


class _Net:
    def __init__(self, text: str) -> None:
        tables = json.loads(text)["_object"]
        self._tables: Row = json.loads(tables) if isinstance(tables, str) else tables

    def rows(self, table: str) -> list[Row]:
        saved: Any = self._tables.get(table)
        if not isinstance(saved, dict):
            return []
        frame = json.loads(saved["_object"])
        rows = zip(frame["index"], frame["data"], strict=True)
        return [dict(zip(frame["columns"], values, strict=True), index=index) for index, values in rows]

    def live(self, table: str) -> list[Row]:
        return [row for row in self.rows(table) if row.get("in_service", True)]


def _mend_sources(network: Row, net: _Net, buses: dict[int, Row]) -> None:
    sources = [(table, row) for table in ("gen", "ext_grid", "sgen") for row in net.rows(table)]
    for (table, row), generator in zip(sources, network["generators"], strict=True):
        if table == "ext_grid":
            generator["infinite_x"] = BASE_MVA / row["s_sc_max_mva"] if row.get("s_sc_max_mva") else STIFF_X
            if generator["in_service"]:
                buses[row["bus"]]["va"] = row.get("va_degree") or 0
        generator["static"] = table == "sgen"


def _add_switches(network: Row, net: _Net, buses: dict[int, Row]) -> None:
    """A line that is open at one end is an open branch, and its charging a shunt at the other."""
    elements = [(table[0], row["index"]) for table in ("line", "trafo") for row in net.rows(table)]
    branches = dict(zip(elements, network["branches"], strict=True))
    opened: dict[tuple[str, int], set[int]] = {}
    for row in net.rows("switch"):
        if row["et"] == "b":
            # pandapower gives a switch twice as much resistance as reactance.
            z = (row.get("z_ohm") or 0) * network["base_mva"] / buses[row["bus"]]["base_kv"] ** 2 * (2 + 1j) / 5**0.5
            network["branches"].append(_branch(row["bus"], row["element"], z, row["closed"]))
        elif not row["closed"] and (row["et"], row["element"]) in branches:
            opened.setdefault((row["et"], row["element"]), set()).add(row["bus"] + 1)
    for element, ends in opened.items():
        branch = branches[element]
        for bus in {branch["from"], branch["to"]} - ends if branch["in_service"] and element[0] == "l" else ():
            half = 0.5j * branch["b"]
            y = (half + half / (1 + half * complex(branch["r"], branch["x"]))) * network["base_mva"]
            network["shunts"].append({"bus": bus, "g": y.real, "b": y.imag, "in_service": True})
        branch["in_service"] = False


def _impedance(row: Row, base_mva: float, path: Path) -> Row:
    z, scale = complex(row["rft_pu"], row["xft_pu"]), base_mva / row["sn_mva"]
    if row["in_service"] and not math.isclose(abs(z - complex(row["rtf_pu"], row["xtf_pu"])), 0, abs_tol=1e-6 * abs(z)):
        raise InputError(f"{path}: `impedance` {row['index']} differs with the direction, which no branch here does")
    names = {"g_fr": "gf_pu", "b_fr": "bf_pu", "g_to": "gt_pu", "b_to": "bt_pu"}
    charging = {ours: (row.get(theirs) or 0) / scale for ours, theirs in names.items()}
    return _branch(row["from_bus"], row["to_bus"], z * scale, row["in_service"]) | {"charging": charging}


def _branch(start: int, end: int, z: complex, live: bool) -> Row:
    return {"from": start + 1, "to": end + 1, "r": z.real, "x": z.imag, "b": 0, "in_service": live, "extras": {}}
