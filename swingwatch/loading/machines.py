"""Gives a case's units their dynamics, from a DYR file or a machines.csv, or nets them as load."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from swingwatch.dynamics.detailed.catalogue import INVERTER_ROLES, MODELS
from swingwatch.errors import InputError, describe
from swingwatch.formats.dynamics.dyd import is_dyd, read_dyd
from swingwatch.formats.dynamics.dyr import DyrRecord, read_dyr
from swingwatch.formats.grid.case import Case, Load, Unit
from swingwatch.formats.grid.tables import read_machine_table
from swingwatch.grid.model import BASE_MVA, DynamicModel, LoadExponents, Machine, Motor
from swingwatch.grid.relays import Relay
from swingwatch.loading.loads import MOTOR_MODELS, bus_totals, covered, default_exponents, motor_values, motors
from swingwatch.loading.records import LAYOUTS, LOAD, NETTED, as_model, by_role, check_record, load_exponents
from swingwatch.loading.relays import RELAY, SHEDDING_MODELS, TRIPPING_MODELS, shedding_relays, tripping_relay

_INFINITE_BUS_X = 1e-5


class Fitting:
    """The machines, inverter plants, netted units, loads and relays, and a summary of what was simplified."""

    def __init__(self, case: Case, dynamics: Path | None) -> None:
        self.machines: list[Unit] = []
        self.inverters: list[Unit] = []
        self.netted: list[Unit] = []
        self.exponents: dict[int | None, LoadExponents] = {}
        self.motors: list[Motor] = []
        self.relays: list[Relay] = []
        self.relays_left_out: Counter[str] = Counter()
        self._motor_loads: dict[Load, DyrRecord] = {}
        self._relay_records: list[DyrRecord] = []
        self.lines: dict[tuple[str, str], int] = {}
        """Where each record stands, by its unit and its model."""
        self._notes: dict[str, Counter[str]] = defaultdict(Counter)
        self._units = {unit.machine.name.upper(): unit for unit in sorted(case.units, key=lambda u: u.in_service)}
        self._case, self._path = case, dynamics
        fitted: dict[str, Unit] = {}
        self._has_units = dynamics is not None
        if dynamics:
            fitted = self._from_table(dynamics) if dynamics.suffix.casefold() == ".csv" else self._from_dyr(dynamics)
        slacks = {bus.bus for bus in case.buses if bus.kind == "slack"}
        for unit in (unit for unit in case.units if unit.in_service):
            name = unit.machine.name.upper()
            unit = fitted.get(name, unit)
            # PSS/E's users net a unit that has no model, as we do; but something must take up the slack.
            bare = self._has_units and name not in fitted and unit.typical and unit.machine.bus not in slacks
            if unit.inverter and unit.machine.models:
                self.inverters.append(unit)
            elif unit.inverter or bare:
                self.netted.append(unit)
                self._notes["netted as load"]["units with no model of a machine or an inverter"] += 1
            else:
                self.machines.append(unit)
            if unit.typical and not (unit.inverter or bare):
                self._notes["given typical inertia, damping or reactance, not the grid's own"]["machines"] += 1
        if dynamics:
            self._read_relays(dynamics)
        if None not in self.exponents and not case.impedance_loads:
            self.exponents = default_exponents(case, self._motor_loads) | self.exponents

    def _read_motors(self, records: list[DyrRecord], path: Path) -> None:
        left = {bus: total.real for bus, total in bus_totals(self._case).items()}
        for load, record in covered(self._case, records).items():
            # Generation that is netted as a negative load may leave less at the bus than the motor draws.
            if not 0 < load.power.real <= left[load.bus] * (1 + 1e-9) + 1e-9 or left[load.bus] <= 0:
                self._notes["skipped"]["motors for loads that draw no power, or more than their bus"] += 1
                continue
            self._motor_loads[load], left[load.bus] = record, left[load.bus] - load.power.real
        self.motors = list(motors(self._case, self._motor_loads, path))
        used = set(self._motor_loads.values())
        for record in records:
            given = motor_values(record, path)
            if record not in used:
                self._notes["skipped"][f"{record.model} for no load in service"] += 1
                continue
            if given["se1"] or given["se2"]:
                self._notes["ignored"]["motors' saturation"] += 1
            if given["vi"] > 0:
                self.relays_left_out[f"{record.model} undervoltage trip"] += 1

    def _read_relays(self, path: Path) -> None:
        records, buses = self._relay_records, bus_totals(self._case)
        shedding = list(shedding_relays(self._case, [r for r in records if r.model in SHEDDING_MODELS], path))
        self.relays, used = [relay for _, relay in shedding], {record for record, _ in shedding}
        running = {unit.machine.name.upper() for unit in (*self.machines, *self.inverters)}
        for record in records:
            if record.model in TRIPPING_MODELS:
                unit, relay = tripping_relay(record, buses, path)
                if unit in running:
                    self.relays.append(relay)
                elif unit in self._units and self._units[unit].in_service:
                    self.relays_left_out[f"{record.model} of a netted unit"] += 1
                else:
                    self._notes["skipped"][f"{record.model} for no unit in service"] += 1
            elif record.model not in SHEDDING_MODELS:
                self.relays_left_out[record.model] += 1
            elif record not in used:
                self._notes["skipped"][f"{record.model} that sheds no load in service"] += 1
        if self.relays_left_out:
            self._notes["relays not simulated"] = self.relays_left_out

    def summary(self) -> str | None:
        parts = [
            f"{fate}: "
            + ", ".join(f"{what} ({count})" for what, count in counts.most_common(15))
            + ", …" * (len(counts) > 15)
            for fate, counts in self._notes.items()
        ]
        return f"{self._path.name if self._path else 'no dynamics file'}: {'; '.join(parts)}" if parts else None

    def _from_table(self, path: Path) -> dict[str, Unit]:
        rows: dict[str, Machine] = {}
        for row in read_machine_table(path, self._case.warnings):
            if rows.setdefault(row.name.upper(), row) is not row:
                raise InputError(f"{path}: machine {row.name} is listed twice")
        self._check_match(list(rows), path)
        fitted = {}
        for name in rows.keys() & self._units.keys():
            data = rows[name].model_dump(include={"h", "d", "xd_prime", "ra"})
            machine = self._units[name].machine.model_copy(update=data)
            fitted[name] = replace(self._units[name], machine=machine, typical=False, inverter=False)
        return fitted

    def _from_dyr(self, path: Path) -> dict[str, Unit]:
        records, foreign = read_dyd(path, self._case) if is_dyd(path) else read_dyr(path)
        if foreign:
            self._notes["skipped"][f"text that is no PSS/E record, first at line {foreign[0]}"] = len(foreign)
        by_unit, buses = defaultdict(list), {bus.bus for bus in self._case.buses}
        self._relay_records = [record for record in records if RELAY.match(record.model)]
        self._read_motors([record for record in records if record.model in MOTOR_MODELS], path)
        for record in (r for r in records if not (RELAY.match(r.model) or r.model in MOTOR_MODELS)):
            name = f"{record.bus}:{record.id}"
            generating = record.model in MODELS or record.model.startswith(("GEN", "REGC"))
            if generating or (name in self._units and not LOAD.match(record.model)):
                by_unit[name].append(record)
            elif record.model == "IEELAL" or (record.model == "IEELBL" and record.bus in buses):
                law = load_exponents(record, path)
                self.exponents[law.bus] = law
                if any(record.values[6:8]):
                    self._notes["ignored"]["IEEL's dependence on frequency"] += 1
            else:
                self._notes["ignored"][record.model] += 1
        # A file of loads and relays alone leaves the machines as they would be with no file.
        self._has_units = bool(by_unit)
        if by_unit or not (self.exponents or self.motors or self._relay_records):
            self._check_match(list(by_unit), path)
        fitted = {}
        for name, own in by_unit.items():
            if (unit := self._units.get(name)) and not unit.in_service:
                self._notes["skipped"]["units out of service"] += 1
            elif unit and (found := self._fit(unit, own, path)):
                fitted[name] = found
        return fitted

    def _fit(self, unit: Unit, records: list[DyrRecord], path: Path) -> Unit | None:
        if any(NETTED.match(record.model) for record in records):
            return replace(unit, inverter=True)
        roles = by_role(records)
        if len(roles) < len(records):
            self._notes["skipped"]["records replaced by a later one"] += len(records) - len(roles)
        self.lines |= {(unit.machine.name, record.model): record.line for record in roles.values()}
        if not roles.keys().isdisjoint(INVERTER_ROLES):
            return self._inverter(unit, roles, path)
        if not roles.keys().isdisjoint(("machine", "exciter", "governor")):
            return self._synchronous(unit, roles, path)
        self._notes["ignored"].update(record.model for record in records)
        return None

    def _inverter(self, unit: Unit, roles: dict[str, DyrRecord], path: Path) -> Unit:
        """A record that cannot be read is one more model that we lack, and does not cost the user the whole grid."""
        models = []
        for role, record in roles.items():
            fate = "given typical behaviour" if role in ("converter", "electrical") else "not modelled"
            try:
                check_record(record, path)
                models.append(as_model(record))
                for what in models[-1].left_out:
                    self._notes["ignored"][f"{record.model}'s {what}"] += 1
                if record.model not in MODELS:
                    self._notes[fate][record.model] += 1
            except InputError as error:
                models.append(DynamicModel(name=f"{record.model[:20]} (faulty)", values=()))
                self._notes[fate][str(error).removeprefix(f"{path}, ")[:90]] += 1
        if "torque" in roles and "drive" not in roles and any(roles["torque"].values[:1]):
            self._notes["read as speed control, since the plant has no drive train"][roles["torque"].model] += 1
        return replace(unit, machine=unit.machine.model_copy(update={"models": tuple(models[-20:])}), inverter=True)

    def _check_match(self, names: list[str], path: Path) -> None:
        strangers = [name for name in names if name not in self._units]
        if not names:
            raise InputError(f"{path}: holds no machine's record")
        if 2 * len(strangers) > len(names):
            raise InputError(
                f"{path}: {len(strangers)} of its {len(names)} machines, such as {', '.join(strangers[:3])}, "
                f"are not in {self._case.name}; is it another case's file?"
            )
        if strangers:
            self._notes["skipped"][f"machines not in the case, such as {strangers[0]}"] = len(strangers)

    def _synchronous(self, unit: Unit, roles: dict[str, DyrRecord], path: Path) -> Unit:
        rotor = roles.get("machine")
        for role, record in roles.items():
            unused = role in ("exciter", "stabiliser") and not (rotor and rotor.model in MODELS)
            check_record(record, path, not unused)
            if role == "machine" and record.model in LAYOUTS and record.model not in ("GENCLS", *MODELS):
                self._notes["reduced to classical machines"][record.model] += 1
            elif record.model not in ("GENCLS", *MODELS):
                self._notes["not modelled" if role == "machine" else "not modelled, so their output is held"][
                    record.model
                ] += 1
            elif unused:
                self._notes["ignored on classical machines"][record.model] += 1
        data, typical = self._classical(unit, rotor) if rotor and rotor.model in LAYOUTS else ({}, unit.typical)
        try:
            step_up = ["step-up transformer"] * bool(unit.step_up and rotor and rotor.model in MODELS)
            models = [as_model(record, *step_up * (record is rotor)) for record in roles.values()]
            machine = Machine.model_validate({**dict(unit.machine), **data, "models": models})
        except ValidationError as error:
            place = f"{path}, line {(rotor or next(iter(roles.values()))).line}: machine {unit.machine.name}"
            raise InputError(f"{place}: {describe(error)}") from None
        return replace(unit, machine=machine, typical=typical, inverter=False)

    def _classical(self, unit: Unit, record: DyrRecord) -> tuple[dict[str, float], bool]:
        """The classical equivalent on 100 MVA, and whether its reactance had to be a typical one."""
        layout, scale = LAYOUTS[record.model], unit.machine.mva_base / BASE_MVA
        h, d = (float(value) * scale for value in record.values[layout.h : layout.h + 2])
        impedance = unit.source_impedance or 0j
        if layout.xd_prime is not None:
            impedance = complex(impedance.real, float(record.values[layout.xd_prime]) / scale)
        if record.model not in MODELS:
            impedance += unit.step_up
        elif unit.step_up:
            self._notes["ignored"]["step-up transformers in detailed machines' generator records"] += 1
        if impedance.imag == 0 and layout.xd_prime is None:
            return {"h": h, "d": d} | ({} if h else {"xd_prime": _INFINITE_BUS_X}), h > 0
        return {"h": h, "d": d, "ra": impedance.real, "xd_prime": impedance.imag}, False
