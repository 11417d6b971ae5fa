"""Turns powerio's network into a case: its buses, branches, loads and units."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from swingwatch.formats.grid.case import Case, Load, Unit
from swingwatch.formats.grid.dialects import Row
from swingwatch.grid.model import BASE_MVA, Branch, Bus, Machine

TYPICAL_H, TYPICAL_D, TYPICAL_XD_PRIME = 4.0, 2.0, 0.25
"""On a machine's own rating."""

_SWITCH_X = 1e-4
# A line-commutated converter draws about half as many Mvar as it carries MW.
_CONVERTER_MVAR_PER_MW = 0.5
_KINDS = {"REF": "slack", "PV": "pv"}


class _Ids:
    """powerio leaves out an id that is the lowest number not yet used at its place."""

    def __init__(self) -> None:
        self._taken: set[tuple[Hashable, str]] = set()
        self._lowest: Counter[Hashable] = Counter()

    def claim(self, place: Hashable, given: Any) -> str:
        name = str(given or "").strip().upper()[:32]
        while not name or (place, name) in self._taken:
            self._lowest[place] += 1
            name = str(self._lowest[place])
        self._taken.add((place, name))
        return name


class NetworkConversion:
    """From powerio's network, on the case's own MVA base, to ours."""

    def __init__(self, network: Row) -> None:
        self.place = "the header"
        self._network = network
        self._buses: dict[int, Row] = {bus["id"]: bus for bus in network["buses"]}
        self._isolated = {number for number, bus in self._buses.items() if bus["kind"] == "ISOLATED"}
        self._stars: list[Bus] = []
        self._ids = _Ids()
        self._flat = len({bus["va"] for bus in network["buses"]}) == 1

    def case(self, name: str) -> Case:
        unmodelled, devices = self._network["unmodelled"], self._network["unmodelled_buses"]
        self._to_ours = BASE_MVA / self._network["base_mva"]
        branches = [*self._branches(), *self._windings()]
        dc = self._dc_injections()
        if any("psse_dc_name" in line["extras"] for line in self._live("hvdc")):
            unmodelled = ["DC converters' reactive power", *unmodelled]
        loads = list(self._loads())
        buses, units = [*self._our_buses(loads, dc), *self._stars], list(self._units())
        frequency = self._network.get("base_frequency") or 60
        return Case(
            name[:200] or "grid",
            frequency,
            buses,
            branches,
            units,
            self._network["warnings"],
            dc,
            list(dict.fromkeys(unmodelled)),
            devices,
            loads,
            frequency_source=self._network["frequency_source"],
        )

    def _rows(self, table: str) -> Iterator[Row]:
        for row in self._network.get(table) or ():
            row = row.get("value", row)
            self.place = f"{table} {row.get('uid') or ''}".strip()
            yield row

    def _live(self, table: str) -> Iterator[Row]:
        return (row for row in self._rows(table) if row["in_service"] and row.get("bus") not in self._isolated)

    def _loads(self) -> Iterator[Load]:
        """powerio leaves out a load's area and zone where they are its bus's, and an owner of 1."""
        for row in self._rows("loads"):
            bus, extras = self._buses[row["bus"]], row.get("extras") or {}
            label = self._ids.claim(("load", row["bus"]), extras.get("id"))
            if row["in_service"] and row["bus"] not in self._isolated:
                power, current, impedance = _parts(row, bus["vm"] or 1)
                area, zone = (int(extras.get(f"psse_{key}") or bus.get(key) or 1) for key in ("area", "zone"))
                owner = int(extras.get("psse_owner", 1))
                yield Load(row["bus"], label, power + current + impedance, current, impedance, area, zone, owner)

    def _our_buses(self, own_loads: list[Load], dc: dict[int, complex]) -> Iterator[Bus]:
        loads: dict[int, complex] = defaultdict(complex)
        shunts: dict[int, complex] = defaultdict(complex)
        injections = defaultdict(complex, dc)
        for load in own_loads:
            loads[load.bus] += load.power
        for shunt in self._live("shunts"):
            shunts[shunt["bus"]] += complex(shunt["g"], shunt["b"])
        for compensator in self._live("static_var_compensators"):
            injections[compensator["bus"]] -= complex(compensator["p"], compensator["q"])
        for store in self._live("storage"):
            injections[store["bus"]] -= complex(store["ps"], store["qs"])
        places, fixed = _coordinates(self._network), self._buses_of_fixed_mvar()
        for bus in self._rows("buses"):
            number, kind = bus["id"], "pq" if bus["id"] in fixed else _KINDS.get(bus["kind"], "pq")
            yield Bus.model_validate(
                {"bus": number, "kind": kind, "name": (bus.get("name") or "").strip()[:200]}
                | {"base_kv": bus["base_kv"], "vm": bus["vm"] or 1, "va": bus["va"]}
                | {"load_mw": loads[number].real, "load_mvar": loads[number].imag}
                | {"shunt_mw": shunts[number].real, "shunt_mvar": shunts[number].imag}
                | {"injection_mw": injections[number].real, "injection_mvar": injections[number].imag}
                | places.get(number, {})
            )

    def _buses_of_fixed_mvar(self) -> set[int]:
        """Units whose reactive limits are equal hold no voltage. A solved case shows that in its stored voltages."""
        if not self._flat:
            return set()
        rows = [row for row in self._live("generators") if self._buses[row["bus"]]["kind"] == "PV"]
        free = {row["bus"] for row in rows if not 0 != row["qmin"] == row["qmax"] == row["qg"]}
        return {row["bus"] for row in rows} - free

    def _dc_injections(self) -> dict[int, complex]:
        injections: dict[int, complex] = defaultdict(complex)
        for line in self._live("hvdc"):
            commutated = _CONVERTER_MVAR_PER_MW * ("psse_dc_name" in line["extras"])
            injections[line["from"]] += complex(-line["pf"], line["qf"] or -commutated * abs(line["pf"]))
            injections[line["to"]] += complex(line["pt"], line["qt"] or -commutated * abs(line["pt"]))
        return dict(injections)

    def _branches(self) -> Iterator[Branch]:
        for row in self._rows("branches"):
            ends = row.get("charging") or {"g_fr": 0, "b_fr": row["b"] / 2, "g_to": 0, "b_to": row["b"] / 2}
            shunts = complex(ends["g_fr"], ends["b_fr"]), complex(ends["g_to"], ends["b_to"])
            z = complex(row["r"], row["x"]) * _correction(row["extras"].get("impedance_correction"), row)
            yield self._branch((row["from"], row["to"]), row["extras"].get("id"), z, row["in_service"], row, shunts)
        for row in self._rows("switches"):
            z = 1j * row["extras"].get("psse_xpu", 0)
            yield self._branch((row["from"], row["to"]), row["extras"].get("psse_ckt"), z, row["closed"], {})

    def _windings(self) -> Iterator[Branch]:
        """A three-winding transformer is three branches to a star bus, numbered after the case's own."""
        first_star = 10 ** len(str(max(self._buses, default=0))) + 1
        for row in self._rows("transformers_3w"):
            star, extras = first_star + len(self._stars), row["extras"]
            name = "star of " + "-".join(str(winding["bus"]) for winding in row["windings"])
            self._stars.append(Bus(bus=star, name=name, vm=row["star_vm"] or 1, va=row["star_va"]))
            z12, z23, z31 = (complex(z["r"], z["x"]) for z in row["z"])
            tables = extras.get("impedance_correction") or [None] * 3
            factors = [_correction(table, winding) for table, winding in zip(tables, row["windings"], strict=True)]
            if extras.get("psse_zcod") == 1:
                z12, z23, z31, factors = z12 * factors[0], z23 * factors[1], z31 * factors[2], [1, 1, 1]
            legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
            for k, winding in enumerate(row["windings"]):
                live = row["in_service"] and extras.get("winding_in_service", [True] * 3)[k]
                shunts = 0j, complex(row["mag_g"], row["mag_b"]) * (k == 0)
                yield self._branch(
                    (winding["bus"], star), extras.get("id"), legs[k] * factors[k], live, winding, shunts
                )

    def _branch(
        self,
        ends: tuple[int, int],
        circuit: Any,
        z: complex,
        live: bool,
        ratio: Row,
        shunts: tuple[complex, complex] = (0, 0),
    ) -> Branch:
        """powerio has a branch's shunts inside its tap; ours beyond the common charging are outside."""
        circuit = self._ids.claim(frozenset(ends), circuit)
        tap, near, far = ratio.get("tap") or 1, shunts[0] / self._to_ours, shunts[1] / self._to_ours
        half = near.imag if near.imag == far.imag else 0
        near, far = (near - 1j * half) / tap**2, far - 1j * half
        z = z * self._to_ours if abs(z) > 1e-9 else 1j * _SWITCH_X
        return Branch.model_validate(
            {"from_bus": ends[0], "to_bus": ends[1], "circuit": circuit, "r": z.real, "x": z.imag, "b": 2 * half}
            | {"tap": tap, "shift_deg": ratio.get("shift", 0), "in_service": live and self._isolated.isdisjoint(ends)}
            | {"g_from": near.real, "b_from": near.imag, "g_to": far.real, "b_to": far.imag}
            | {"emergency_mva": _emergency_rating(ratio)}
        )

    def _units(self) -> Iterator[Unit]:
        metadata = (self._network.get("detailed_connectivity") or {}).get("component_metadata", ())
        extras = {entry["component"]["local_id"]: entry.get("properties", {}) for entry in metadata}
        from_psse = self._network["source_format"].startswith("psse")
        if from_psse:
            self._stop_units_on_load_buses()
        voltages = self._held_voltages(from_psse)
        for row in self._rows("generators"):
            bus, extra = row["bus"], extras.get(row["uid"], {})
            rating = row["mbase"] if row["mbase"] > 0 else self._network["base_mva"]
            scale, size = rating / BASE_MVA, _plausible_rating(row, rating) / BASE_MVA
            machine = Machine.model_validate(
                {"bus": bus, "id": self._ids.claim(bus, extra.get("psse_eqid") or row.get("id"))}
                | {"p_mw": row["pg"], "q_mvar": row["qg"], "v_set": voltages.get(bus, 1), "mva_base": rating}
                | {"h": TYPICAL_H * size, "d": TYPICAL_D * size, "xd_prime": TYPICAL_XD_PRIME / size}
                | _limits(row)
            )
            source = complex(float(extra.get("psse_zr", 0)), float(extra.get("psse_zx", 1)))
            if stiff := row.get("infinite_x"):
                machine = machine.model_copy(update={"h": 0.0, "d": 0.0, "xd_prime": stiff, "mva_base": BASE_MVA})
            yield Unit(
                machine,
                typical=not stiff,
                in_service=row["in_service"] and bus not in self._isolated,
                inverter=_is_inverter(row, extra),
                source_impedance=source / scale if from_psse else None,
                step_up=complex(float(extra.get("psse_rt", 0)), float(extra.get("psse_xt", 0))) / scale,
            )

    def _stop_units_on_load_buses(self) -> None:
        """In PSS/E a unit runs only if its bus is of type 2 or 3, whatever its own status."""
        idle = [row for row in self._live("generators") if self._buses[row["bus"]]["kind"] == "PQ"]
        for row in idle:
            row["in_service"] = False
        if idle:
            buses = ", ".join(map(str, list(dict.fromkeys(row["bus"] for row in idle))[:20]))
            self._network["warnings"].append(
                "generators on load buses (type 1) are out of service, as in PSS/E: "
                f"{sum(row['pg'] for row in idle):,.0f} MW at buses {buses}. Give a bus type 2 to run its units"
            )

    def _held_voltages(self, limits_apply: bool) -> dict[int, float]:
        """A plant that regulates another bus, or is at a reactive limit, holds the voltage stored at its own."""
        plants = defaultdict(list)
        for row in self._live("generators"):
            if not row.get("static"):
                plants[row["bus"]].append(row)
        voltages = {}
        for bus, rows in plants.items():
            remote = rows[0].get("regulated_bus") not in (None, 0, bus)
            limited = all(not float(row["qmin"]) + 0.01 < row["qg"] < float(row["qmax"]) - 0.01 for row in rows)
            stored = not self._flat and (remote or (limited and limits_apply))
            voltages[bus] = (0 if stored else rows[0]["vg"]) or self._buses[bus]["vm"] or 1
        return voltages


def _emergency_rating(row: Row) -> float | None:
    """The second rating, or else the first. Files write 0, or a huge number, for none."""
    ratings = (float(row.get(name) or 0) for name in ("rate_b", "rate_a"))
    return next((rating for rating in ratings if 0 < rating < 9900), None)


def _limits(row: Row) -> dict[str, float]:
    """PSS/E writes ±9999 for no limit, and some programs 0 for both."""
    least, most = float(row["pmin"]), float(row["pmax"])
    return ({"p_min_mw": least} if 0 < least < 9999 else {}) | ({"p_max_mw": most} if 0 < most < 9999 else {})


def _coordinates(network: Row) -> dict[int, dict[str, float]]:
    """A bus's own, or its PSS/E substation's. A drawing's places, and 0° by 0°, are none."""
    detail = network.get("detailed_connectivity") or {}
    stations = {
        entry["component"]["local_id"]: (float(given["psse_lati"]), float(given["psse_long"]))
        for entry in detail.get("component_metadata", ())
        if {"psse_lati", "psse_long"} <= (given := entry.get("properties", {})).keys()
    }
    places = {
        bus: stations.get((level.get("substation") or {}).get("local_id"), (0.0, 0.0))
        for level in detail.get("voltage_levels", ())
        for bus in level.get("buses", ())
    }
    places |= {bus["id"]: (float(at["y"]), float(at["x"])) for bus in network["buses"] if (at := bus.get("location"))}
    if not all(abs(north) <= 90 and abs(east) <= 360 for north, east in places.values()):
        return {}
    return {bus: {"latitude": north, "longitude": east} for bus, (north, east) in places.items() if north or east}


def _is_inverter(row: Row, extra: Row) -> bool:
    """PSS/E's control modes 1 to 3 are a renewable plant's; 4 is an infeed from a neighbouring grid."""
    renewable = row.get("energy_source") in ("wind", "solar") or extra.get("psse_wmod") in ("1", "2", "3")
    return bool(row.get("static")) or (renewable and extra.get("psse_wmod") != "4")


def _parts(load: Row, vm: float) -> list[complex]:
    """What a load draws as constant power, current and impedance, at its bus's stored voltage."""
    model = load.get("voltage_model") or {}
    if model.get("kind") != "zip":
        return [complex(load["p"], load["q"]), 0, 0]
    parts = ("constant_power", "constant_current", "constant_impedance")
    return [complex(model[f"p_{part}"], model[f"q_{part}"]) * vm**power for power, part in enumerate(parts)]


def _correction(table: Row | None, winding: Row) -> complex:
    """The factor on a transformer's impedance at its present ratio or angle."""
    if not table or not table["points"]:
        return 1
    at = (winding["tap"] or 1) if table["variable"] == "ratio" else winding["shift"]
    factors = [complex(point["factor_re"], point["factor_im"]) for point in table["points"]]
    return complex(np.interp(at, [point["value"] for point in table["points"]], factors))


def _plausible_rating(row: Row, stated: float) -> float:
    """Many cases give every unit the system's base, whatever its size."""
    output, most = math.hypot(row["pg"], row["qg"]), float(row["pmax"])
    return stated if stated >= output and stated != BASE_MVA else max(stated, output / 0.85, most if most < 5000 else 0)
