"""Places each voltage at a bus and each current on a branch or a machine, by its name and by how well it fits."""

import cmath
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple, get_args

import numpy as np

from swingwatch.formats.phasors.channels import VoltageUnit
from swingwatch.formats.phasors.wiring import HIGHEST_FLOW, one_per_unit
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.inspection.commissioning.assignment import Choice, assign
from swingwatch.inspection.commissioning.evidence import SURE, NameEvidence, misfit
from swingwatch.inspection.commissioning.metering import CURRENT_ERROR, CURRENT_FLOOR, VOLTAGE_ERROR
from swingwatch.inspection.commissioning.snapshot import steady_phasors
from swingwatch.inspection.commissioning.solved_case import Outlet, SolvedCase
from swingwatch.inspection.commissioning.station_names import StationNames
from swingwatch.inspection.terminals import Measurand, Measurands
from swingwatch.inspection.units import FEWEST_AMPERES
from swingwatch.inspection.voltage_level import voltage_unit

ROUNDS = 3
"""Voltages and currents are placed in turn, since each is evidence for the other."""
NOWHERE = 11.0
"""The cost of a voltage at no bus of the case."""
MAGNITUDE_SPREAD, WIDEST_MAGNITUDE = 0.03, 0.2
"""pu. How far a voltage usually is from the case's, and how far from 1 pu it can be at all."""
LEAST_ANGLE_SPREAD, FIRST_ANGLE_SPREAD = math.radians(1), math.radians(20)
OTHER_CONNECTION = 3.0
"""The cost of a voltage that is measured to neutral while the others are not, or the reverse."""
LEAST_FLOW_SPREAD, FIRST_FLOW_SPREAD = 0.03, 0.2
"""How far flows are from the case's, as a share of each flow plus 1 pu. The readings give the actual figure."""
CAUTION = 2.0
"""Flows move together, and in places by far more than usual. A sure place holds with so many times their spread."""
ANY_FLOW = 3.0
"""pu. The spread of a current that is on nothing that the case has."""
NO_OUTLET, REVERSED, NO_VOLTAGE = 2.5, 4.0, 2.0
"""The costs of such a current, of one that is counted the other way, and of one at a bus whose voltage has no PMU."""
HINT = 1.0
"""What the order of the channels is worth. It breaks a tie, and never makes a place sure."""
POOR_FIT = 4.0
"""Standard deviations. A channel that fits worse than this is marked, however clear its name."""


@dataclass(frozen=True)
class Placement:
    keys: dict[str, object]
    """Those of a channel map. Without `bus`, it has no place."""
    doubt: str = ""
    """Why it should be checked. Empty if it is sure."""


class _Bus(NamedTuple):
    cost: float
    unit: str
    deviations: float


class _Flow(NamedTuple):
    cost: float
    reversed: bool
    deviations: float
    power: complex


def place_channels(found: Measurands, grid: Grid) -> dict[Measurand, Placement]:
    return _Placer(found, grid).placements()


class _Placer:
    def __init__(self, found: Measurands, grid: Grid) -> None:
        self._found, self._case, self._stations = found, SolvedCase(grid), StationNames(grid)
        every = [*found.voltages, *found.currents]
        steady = steady_phasors([each.series() for each in every], range(len(found.voltages)))
        self._steady = dict(zip(every, steady.tolist(), strict=True))
        self._names = {each: NameEvidence.of(each, self._case, self._stations) for each in every}
        self._homes = {current: home for current in found.currents if (home := self._own_voltage(current))}
        self._currents_of: dict[Measurand, list[Measurand]] = defaultdict(list)
        for current, home in self._homes.items():
            self._currents_of[home].append(current)
        self._buses: dict[Measurand, dict[int, _Bus]] = {}
        self._measured: dict[int, complex] = {}
        """The voltage in pu at each bus that has one so far."""
        self._current_buses: dict[Measurand, int] = {}
        self._metered: set[int] = set()
        self._turn: complex | None = None
        """From the case's angles to the readings'."""
        self._connection, self._usual_unit = "", _usual_current_unit(found)
        self._angle_spread, self._flow_spread = FIRST_ANGLE_SPREAD, FIRST_FLOW_SPREAD

    def placements(self) -> dict[Measurand, Placement]:
        for _ in range(ROUNDS):
            self._buses = {voltage: self._buses_for(voltage) for voltage in self._found.voltages}
            self._learn_from_voltages()
            flows, chosen = self._assign_currents()
            self._current_buses = {current: outlet.bus for current, (outlet, _, _) in chosen.items() if outlet}
            self._metered = set(self._current_buses.values())
            misses = [
                abs(flows[current][outlet].power - outlet.power) / (abs(outlet.power) + 1)
                for current, (outlet, _, _) in chosen.items()
                if outlet
            ]
            if len(misses) >= 10:
                self._flow_spread = max(1.5 * median(misses), LEAST_FLOW_SPREAD)
        placed = self._placed_voltages()
        in_doubt = {bus for voltage in placed for bus in self._rivals(voltage) if len(self._rivals(voltage)) > 1}
        self._flow_spread *= CAUTION
        _, cautious = self._assign_currents()
        for current, (outlet, rival, margin) in chosen.items():
            if cautious[current][0] != outlet:
                rival, margin = cautious[current][0], 0
            elif cautious[current][2] < margin:
                _, rival, margin = cautious[current]
            placed[current] = self._placed_current(current, flows[current], outlet, rival, margin)
            if outlet and not placed[current].doubt:
                # Had the voltages at two far ends changed places, the currents towards them would have followed.
                far_ends = in_doubt.intersection(other.far for other in self._case.outlets[outlet.bus])
                if outlet.bus in in_doubt or (outlet.far in far_ends and len(far_ends) > 1):
                    placed[current] = Placement(placed[current].keys, "the voltage at one of its ends is in doubt")
        return placed

    def _assign_currents(self) -> tuple[dict[Measurand, dict[Outlet, _Flow]], dict[Measurand, Choice[Outlet]]]:
        flows = {current: self._flows_for(current) for current in self._found.currents}
        costs = {current: {outlet: flow.cost for outlet, flow in own.items()} for current, own in flows.items()}
        return flows, assign(costs, {current: self._nowhere(own) for current, own in flows.items()})

    def _own_voltage(self, current: Measurand) -> Measurand | None:
        """A voltage of the same terminal or PMU, or the only guide where the current's name holds no station."""
        home = self._found.voltage_of(current)
        if home not in self._steady or home is None:
            return None
        return (
            home
            if home.terminal == current.terminal or current.first.device or not self._names[current].buses
            else None
        )

    def _buses_for(self, voltage: Measurand) -> dict[int, _Bus]:
        buses, steady = {}, self._steady[voltage]
        for bus, cost in self._names[voltage].buses.items():
            solved, base = complex(self._case.voltages[bus]), self._case.grid.buses[bus].base_kv
            fits = []
            for unit in _possible_units(voltage, base):
                size = voltage.size / one_per_unit(unit, base) if base or unit == "pu" else abs(solved)
                if abs(size - 1) <= WIDEST_MAGNITUDE:
                    off = abs(size - abs(solved)) / MAGNITUDE_SPREAD
                    unusual = bool(self._connection) and unit != "pu" and not unit.endswith(self._connection)
                    fits.append(_Bus(cost + misfit(off) + OTHER_CONNECTION * unusual, unit, off))
            if not fits:
                continue
            best = min(fits)
            if self._turn is not None and cmath.isfinite(steady) and steady and solved:
                off = abs(cmath.phase(steady / (solved * self._turn))) / self._angle_spread
                best = _Bus(best.cost + misfit(off), best.unit, max(off, best.deviations))
            buses[bus] = best
        if len(buses) > 1 and self._currents_of[voltage] and cmath.isfinite(steady):
            support = {bus: self._support(voltage, bus, each.unit) for bus, each in buses.items()}
            least = min(support.values())
            buses = {bus: each._replace(cost=each.cost + support[bus] - least) for bus, each in buses.items()}
        return buses

    def _support(self, voltage: Measurand, bus: int, unit: str) -> float:
        """The cost of a voltage's own currents, if it is at `bus`."""
        near, total = self._per_unit(voltage, bus, unit), 0.0
        for current in self._currents_of[voltage]:
            flows = self._flows_at(current, bus, near, 0)
            total += min([self._nowhere(flows), *(flow.cost for flow in flows.values())])
        return total

    def _per_unit(self, voltage: Measurand, bus: int, unit: str) -> complex:
        base, steady = self._case.grid.buses[bus].base_kv, self._steady[voltage]
        if base or unit == "pu":
            return complex(steady / one_per_unit(unit, base))
        return cmath.rect(abs(self._case.voltages[bus]), cmath.phase(steady))

    def _best_buses(self) -> dict[Measurand, int]:
        """Voltages that fit two buses alike get one each. Of several that fit only one bus, the best gets it."""
        costs = {
            voltage: {bus: each.cost - self._hint(voltage, bus) for bus, each in own.items() if each.cost < NOWHERE}
            for voltage, own in self._buses.items()
        }
        # The small share makes the better of two voltages at one bus the dearer to leave out.
        chosen = assign(costs, {v: 0.99 * min(own.values(), default=0) + SURE for v, own in costs.items()})
        return {voltage: bus for voltage, (bus, _, _) in chosen.items() if bus is not None}

    def _hint(self, voltage: Measurand, bus: int) -> float:
        """A PMU's currents are listed after its voltage, and a bus with metered currents has a PMU."""
        following = {self._current_buses.get(current) for current in self._found.listed_after(voltage)}
        return HINT * ((bus in following) + (bus in self._metered))

    def _learn_from_voltages(self) -> None:
        """Their usual connection, and how their angles compare with the case's."""
        best = self._best_buses()
        units = {voltage: self._buses[voltage][bus].unit for voltage, bus in best.items()}
        ways = Counter(unit.partition("-")[2] for unit in units.values())
        self._connection = ways.most_common(1)[0][0] if ways else ""
        readings = ((bus, self._per_unit(voltage, bus, units[voltage])) for voltage, bus in best.items())
        self._measured = {bus: reading for bus, reading in readings if cmath.isfinite(reading) and reading}
        turns = np.array([reading * np.conj(self._case.voltages[bus]) for bus, reading in self._measured.items()])
        if len(turns) >= 3 and turns.sum():
            middle = cmath.phase(turns.sum()) + np.median(np.angle(turns / turns.sum()))
            self._turn = cmath.rect(1, middle)
            # The spread of a normal distribution, from the size that nine in ten stay within.
            spread = float(np.quantile(np.abs(np.angle(turns / self._turn)), 0.9)) / 1.64
            self._angle_spread = max(spread, LEAST_ANGLE_SPREAD if len(turns) >= 10 else FIRST_ANGLE_SPREAD)

    def _flows_for(self, current: Measurand) -> dict[Outlet, _Flow]:
        home, named = self._homes.get(current), self._names[current].buses
        if home and self._buses[home] and not current.first.site:
            buses = {bus: each.cost for bus, each in self._buses[home].items()}
        else:
            home, buses = None, {bus: cost + NO_VOLTAGE * (bus not in self._measured) for bus, cost in named.items()}
        flows, least = dict[Outlet, _Flow](), min(buses.values(), default=0)
        for bus, cost in buses.items():
            near = self._per_unit(home, bus, self._buses[home][bus].unit) if home else self._measured.get(bus)
            flows |= self._flows_at(current, bus, near, cost - least)
        return flows

    def _flows_at(self, current: Measurand, bus: int, near: complex | None, cost: float) -> dict[Outlet, _Flow]:
        """Each outlet's power is foretold by the case, and by the voltages at its ends if both are measured."""
        base, unit = self._case.grid.buses[bus].base_kv, current.first.unit or self._usual_unit
        voltage = near if near is not None else self._case.voltages[bus] * (self._turn or math.nan)
        power = complex(voltage * np.conj(self._steady[current])) / (one_per_unit(unit, base) if base else 1)
        if not (cmath.isfinite(power) and abs(power) < 1e6) or (unit != "pu" and not base):
            return {}
        own_error = math.hypot(CURRENT_ERROR, self._angle_spread * (near is None)) * abs(power) + CURRENT_FLOOR
        flows = {}
        for outlet in self._case.outlets[bus]:
            forecasts = [(outlet.power, self._flow_spread * (abs(outlet.power) + 1))]
            if near is not None and outlet.far in self._measured and outlet.mutual:
                between = near * (outlet.own * near + outlet.mutual * self._measured[outlet.far]).conjugate()
                forecasts.append((between, VOLTAGE_ERROR * abs(outlet.mutual) + CURRENT_ERROR * abs(between)))
            weight = sum(spread**-2 for _, spread in forecasts)
            expected, variance = (
                sum(value / spread**2 for value, spread in forecasts) / weight,
                1 / weight + own_error**2,
            )
            fixed = cost + math.log(variance) + self._names[current].cost_of(outlet, self._case, self._stations)
            ways = ((sign, abs(sign * power - expected) / math.sqrt(variance)) for sign in (1, -1))
            flows[outlet] = min(
                (
                    _Flow(fixed + misfit(off, 2) + REVERSED * (sign < 0), sign < 0, off, sign * power)
                    for sign, off in ways
                ),
                key=lambda flow: flow.cost,
            )
        return flows

    @staticmethod
    def _nowhere(flows: dict[Outlet, _Flow]) -> float:
        size = max((abs(flow.power) for flow in flows.values()), default=0)
        return NO_OUTLET + 2 * math.log(ANY_FLOW + size)

    def _rivals(self, voltage: Measurand) -> list[int]:
        """The buses that fit it best or nearly so, the best first."""
        own = self._buses[voltage]
        order = sorted(own, key=lambda bus: own[bus].cost)
        return [bus for bus in order if own[bus].cost < min(own[order[0]].cost + SURE, NOWHERE + SURE)]

    def _placed_voltages(self) -> dict[Measurand, Placement]:
        best, grid = self._best_buses(), self._case.grid
        holders = {bus: voltage for voltage, bus in best.items()}
        placed = {}
        for voltage, own in self._buses.items():
            if voltage not in best:
                placed[voltage] = Placement({}, self._why_unplaced(voltage, holders))
                continue
            bus, chosen = best[voltage], own[best[voltage]]
            rival = next((other for other in self._rivals(voltage) if other != bus), None)
            keys: dict[str, object] = {"bus": grid.buses[bus].bus, "unit": chosen.unit}
            if chosen.unit != "pu" and not grid.buses[bus].base_kv:
                keys["base_kv"] = float(f"{voltage.size / one_per_unit(chosen.unit, 1):.3g}")
                doubt = "the grid has no base voltage here, so `base_kv` is taken from the reading"
            elif rival is not None:
                doubt = f"bus {grid.buses[rival].bus} fits nearly as well"
            elif chosen.deviations > POOR_FIT:
                doubt = "its reading is far from the case's voltage here"
            else:
                doubt = "its name is only like the station's" * (self._names[voltage].buses[bus] > NOWHERE / 2)
            placed[voltage] = Placement(keys, doubt)
        return placed

    def _why_unplaced(self, voltage: Measurand, holders: dict[int, Measurand]) -> str:
        if (bus := next((bus for bus in self._rivals(voltage) if bus in holders), None)) is not None:
            return f"`{holders[bus].name}` already measures bus {self._case.grid.buses[bus].bus}"
        if self._names[voltage].buses:
            return "it fits no bus of a station with such a name"
        return "its name holds no station of the grid"

    def _placed_current(
        self, current: Measurand, flows: dict[Outlet, _Flow], outlet: Outlet | None, rival: Outlet | None, margin: float
    ) -> Placement:
        buses = self._case.grid.buses
        if outlet is None:
            nearest = min(flows, key=lambda other: flows[other].cost, default=None)
            doubt = nearest and f"it fits no branch; the nearest is {self._case.name_of(nearest)}"
            return Placement({}, doubt or "neither its name nor a voltage beside it gives its bus")
        flow = flows[outlet]
        keys: dict[str, object] = {"bus": buses[outlet.bus].bus}
        if outlet.far is None:
            keys["machine"] = outlet.label
        else:
            keys |= {"toward": buses[outlet.far].bus, "circuit": outlet.label}
        keys |= {"unit": current.first.unit or self._usual_unit} | ({"reversed": True} if flow.reversed else {})
        if margin < SURE:
            doubt = f"{self._case.name_of(rival)} fits nearly as well" if rival else "it may be on nothing in the case"
        elif flow.deviations > POOR_FIT:
            doubt = f"it reads {BASE_MVA * flow.power.real:.0f} MW, and the case has {BASE_MVA * outlet.power.real:.0f}"
        else:
            doubt = "it seems to be counted the other way" * flow.reversed
        return Placement(keys, doubt)


def _possible_units(voltage: Measurand, base_kv: float) -> list[str]:
    first = voltage.first
    prefix = voltage_unit(voltage.size, first.unit)
    if not base_kv:
        return [{"pu": "pu", "V": "V-phase", "kV": "kV-line"}[prefix]]
    return [unit for unit in get_args(VoltageUnit) if unit.partition("-")[0] == prefix or not first.unit]


def _usual_current_unit(found: Measurands) -> str:
    """For the currents whose header gives none."""
    highest = max((current.size for current in found.currents if not current.first.unit), default=0)
    if highest < HIGHEST_FLOW and all(voltage_unit(v.size, v.first.unit) == "pu" for v in found.voltages):
        return "pu"
    return "kA" if highest < FEWEST_AMPERES else "A"
