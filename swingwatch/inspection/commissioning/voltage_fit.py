"""How well each voltage fits each bus that its name allows, and which bus it is given."""

import cmath
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, get_args

import numpy as np

from swingwatch.formats.phasors.channels import VoltageUnit
from swingwatch.formats.phasors.wiring import one_per_unit
from swingwatch.inspection.commissioning.assignment import assign
from swingwatch.inspection.commissioning.channel_facts import ChannelFacts
from swingwatch.inspection.commissioning.evidence import POOR_FIT, SURE, Placement, misfit
from swingwatch.inspection.terminals import Measurand
from swingwatch.inspection.voltage_level import voltage_unit

NOWHERE = 11.0
"""The cost of a voltage at no bus of the case."""
MAGNITUDE_SPREAD, WIDEST_MAGNITUDE = 0.03, 0.2
"""pu. How far a voltage usually is from the case's, and how far from 1 pu it can be at all."""
LEAST_ANGLE_SPREAD, FIRST_ANGLE_SPREAD = math.radians(1), math.radians(20)
"""How far angles are from the case's. The readings give the actual figure."""
OTHER_CONNECTION = 3.0
"""The cost of a voltage that is measured to neutral while the others are not, or the reverse."""
HINT = 1.0
"""What the order of the channels is worth. It breaks a tie, and never makes a place sure."""

CurrentsCost = Callable[[Measurand, int, complex], float]
"""The cost of a voltage's own currents, if it is at that bus and reads so in pu."""


class BusFit(NamedTuple):
    cost: float
    unit: str
    deviations: float


@dataclass(frozen=True)
class VoltageFit:
    """Buses are positions in the grid."""

    facts: ChannelFacts
    buses: dict[Measurand, dict[int, BusFit]] = field(default_factory=dict)
    best: dict[Measurand, int] = field(default_factory=dict)
    measured: dict[int, complex] = field(default_factory=dict)
    """The voltage in pu at each bus that is given one."""
    connection: str = ""
    """`phase` or `line`, as most are measured."""
    turn: complex | None = None
    """From the case's angles to the readings'."""
    angle_spread: float = FIRST_ANGLE_SPREAD

    def improved(self, currents_cost: CurrentsCost, current_buses: Mapping[Measurand, int]) -> "VoltageFit":
        """Each voltage is fitted again, with what this fit has found of them all."""
        buses = {voltage: self._buses_for(voltage, currents_cost) for voltage in self.facts.found.voltages}
        best = self._assigned(buses, current_buses)
        units = {voltage: buses[voltage][bus].unit for voltage, bus in best.items()}
        ways = Counter(unit.partition("-")[2] for unit in units.values())
        readings = ((bus, self.per_unit(voltage, bus, units[voltage])) for voltage, bus in best.items())
        measured = {bus: reading for bus, reading in readings if cmath.isfinite(reading) and reading}
        fit = replace(
            self, buses=buses, best=best, measured=measured, connection=max(ways, key=ways.__getitem__, default="")
        )
        turns = np.array([reading * np.conj(self.facts.case.voltages[bus]) for bus, reading in measured.items()])
        if len(turns) < 3 or not turns.sum():
            return fit
        turn = cmath.rect(1, cmath.phase(turns.sum()) + np.median(np.angle(turns / turns.sum())))
        # The spread of a normal distribution, from the size that nine in ten stay within.
        spread = float(np.quantile(np.abs(np.angle(turns / turn)), 0.9)) / 1.64
        least = LEAST_ANGLE_SPREAD if len(turns) >= 10 else FIRST_ANGLE_SPREAD
        return replace(fit, turn=turn, angle_spread=max(spread, least))

    def per_unit(self, voltage: Measurand, bus: int, unit: str) -> complex:
        base, steady = self.facts.case.grid.buses[bus].base_kv, self.facts.steady[voltage]
        if base or unit == "pu":
            return complex(steady / one_per_unit(unit, base))
        return cmath.rect(abs(self.facts.case.voltages[bus]), cmath.phase(steady))

    def rivals(self, voltage: Measurand) -> list[int]:
        """The buses that fit it best or nearly so, the best first."""
        own = self.buses[voltage]
        order = sorted(own, key=lambda bus: own[bus].cost)
        return [bus for bus in order if own[bus].cost < min(own[order[0]].cost + SURE, NOWHERE + SURE)]

    def placement(self, voltage: Measurand) -> Placement:
        if voltage not in self.best:
            return Placement({}, self._why_unplaced(voltage))
        bus, buses = self.best[voltage], self.facts.case.grid.buses
        chosen = self.buses[voltage][bus]
        rival = next((other for other in self.rivals(voltage) if other != bus), None)
        keys: dict[str, object] = {"bus": buses[bus].bus, "unit": chosen.unit}
        if chosen.unit != "pu" and not buses[bus].base_kv:
            keys["base_kv"] = float(f"{voltage.size / one_per_unit(chosen.unit, 1):.3g}")
            doubt = "the grid has no base voltage here, so `base_kv` is taken from the reading"
        elif rival is not None:
            doubt = f"bus {buses[rival].bus} fits nearly as well"
        elif chosen.deviations > POOR_FIT:
            doubt = "its reading is far from the case's voltage here"
        else:
            doubt = "its name is only like the station's" * (self.facts.names[voltage].buses[bus] > NOWHERE / 2)
        return Placement(keys, doubt)

    def _buses_for(self, voltage: Measurand, currents_cost: CurrentsCost) -> dict[int, BusFit]:
        buses, case, steady = {}, self.facts.case, self.facts.steady[voltage]
        for bus, cost in self.facts.names[voltage].buses.items():
            solved, base = complex(case.voltages[bus]), case.grid.buses[bus].base_kv
            fits = []
            for unit in _possible_units(voltage, base):
                size = voltage.size / one_per_unit(unit, base) if base or unit == "pu" else abs(solved)
                if abs(size - 1) <= WIDEST_MAGNITUDE:
                    off = abs(size - abs(solved)) / MAGNITUDE_SPREAD
                    unusual = bool(self.connection) and unit != "pu" and not unit.endswith(self.connection)
                    fits.append(BusFit(cost + misfit(off) + OTHER_CONNECTION * unusual, unit, off))
            if not fits:
                continue
            best = min(fits)
            if self.turn is not None and cmath.isfinite(steady) and steady and solved:
                off = abs(cmath.phase(steady / (solved * self.turn))) / self.angle_spread
                best = BusFit(best.cost + misfit(off), best.unit, max(off, best.deviations))
            buses[bus] = best
        if len(buses) > 1 and cmath.isfinite(steady):
            added = {bus: currents_cost(voltage, bus, self.per_unit(voltage, bus, buses[bus].unit)) for bus in buses}
            least = min(added.values())
            buses = {bus: each._replace(cost=each.cost + added[bus] - least) for bus, each in buses.items()}
        return buses

    def _assigned(
        self, buses: dict[Measurand, dict[int, BusFit]], current_buses: Mapping[Measurand, int]
    ) -> dict[Measurand, int]:
        """Voltages that fit two buses alike get one each. Of several that fit only one bus, the best gets it."""
        costs, metered = {}, set(current_buses.values())
        for voltage, own in buses.items():
            # A PMU's currents are listed after its voltage, and a bus with metered currents has a PMU.
            following = {current_buses.get(current) for current in self.facts.found.listed_after(voltage)}
            costs[voltage] = {
                bus: each.cost - HINT * ((bus in following) + (bus in metered))
                for bus, each in own.items()
                if each.cost < NOWHERE
            }
        # The small share makes the better of two voltages at one bus the dearer to leave out.
        chosen = assign(costs, {v: 0.99 * min(own.values(), default=0) + SURE for v, own in costs.items()})
        return {voltage: bus for voltage, (bus, _, _) in chosen.items() if bus is not None}

    def _why_unplaced(self, voltage: Measurand) -> str:
        holders = {bus: other for other, bus in self.best.items()}
        if (bus := next((bus for bus in self.rivals(voltage) if bus in holders), None)) is not None:
            return f"`{holders[bus].name}` already measures bus {self.facts.case.grid.buses[bus].bus}"
        if self.facts.names[voltage].buses:
            return "it fits no bus of a station with such a name"
        return "its name holds no station of the grid"


def _possible_units(voltage: Measurand, base_kv: float) -> list[str]:
    first = voltage.first
    prefix = voltage_unit(voltage.size, first.unit)
    if not base_kv:
        return [{"pu": "pu", "V": "V-phase", "kV": "kV-line"}[prefix]]
    return [unit for unit in get_args(VoltageUnit) if unit.partition("-")[0] == prefix or not first.unit]
