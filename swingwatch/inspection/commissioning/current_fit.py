"""How well each current fits each branch and machine that its name allows, and which of them it is given."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import NamedTuple

from swingwatch.formats.phasors.wiring import one_per_unit
from swingwatch.grid.model import BASE_MVA
from swingwatch.inspection.commissioning.assignment import Choice, assign
from swingwatch.inspection.commissioning.evidence import POOR_FIT, SURE, Placement, misfit
from swingwatch.inspection.commissioning.metering import CURRENT_ERROR, CURRENT_FLOOR, VOLTAGE_ERROR
from swingwatch.inspection.commissioning.solved_case import Outlet
from swingwatch.inspection.commissioning.voltage_fit import VoltageFit
from swingwatch.inspection.terminals import Measurand

LEAST_FLOW_SPREAD, FIRST_FLOW_SPREAD = 0.03, 0.2
"""How far flows are from the case's, as a share of each flow plus 1 pu. The readings give the actual figure."""
ANY_FLOW = 3.0
"""pu. The spread of a current that is on nothing that the case has."""
NO_OUTLET, REVERSED, NO_VOLTAGE = 2.5, 4.0, 2.0
"""The costs of such a current, of one that is counted the other way, and of one at a bus whose voltage has no PMU."""
UNUSUAL = 2.0
"""Standard deviations. They are generous, so a current seldom fits worse than this if the network is the case's."""


class CurrentMatch(NamedTuple):
    cost: float
    of_names: float
    """The part of the cost that does not come from its reading."""
    reversed: bool
    deviations: float
    power: complex
    expected: complex
    variance: float


@dataclass(frozen=True)
class CurrentFit:
    voltages: VoltageFit
    spread: float = FIRST_FLOW_SPREAD
    predicted: Mapping[Outlet, tuple[complex, float]] = field(default_factory=dict)
    """Currents and their variances from a state estimate. Without one, the case's flows serve."""

    @cached_property
    def flows(self) -> dict[Measurand, dict[Outlet, CurrentMatch]]:
        return {current: self._flows_for(current) for current in self.voltages.facts.found.currents}

    @cached_property
    def chosen(self) -> dict[Measurand, Choice[Outlet]]:
        return self._assigned({c: {outlet: flow.cost for outlet, flow in own.items()} for c, own in self.flows.items()})

    @cached_property
    def best(self) -> dict[Measurand, Outlet]:
        return {current: outlet for current, (outlet, _, _) in self.chosen.items() if outlet}

    def measured_spread(self) -> float:
        misses = [abs(self.flows[c][at].power - at.power) / (abs(at.power) + 1) for c, at in self.best.items()]
        return max(1.5 * median(misses), LEAST_FLOW_SPREAD) if len(misses) >= 10 else self.spread

    def cost_beside(self, voltage: Measurand, bus: int, near: complex) -> float:
        """The cost of a voltage's own currents, if it is at `bus` and reads `near`."""
        fits = (self._flows_at(current, bus, near, 0) for current in self.voltages.facts.currents_of[voltage])
        return sum(min([_nowhere(flows), *(flow.cost for flow in flows.values())]) for flows in fits)

    def per_unit(self, current: Measurand, bus: int) -> complex:
        """NaN for amperes at a bus that has no base voltage."""
        facts = self.voltages.facts
        base, unit = facts.case.grid.buses[bus].base_kv, facts.unit_of(current)
        return facts.steady[current] / (one_per_unit(unit, base) if base else 1 if unit == "pu" else math.nan)

    def placement(self, current: Measurand) -> Placement:
        facts, flows, (outlet, rival, margin) = self.voltages.facts, self.flows[current], self.chosen[current]
        cautious, runner_up, lead = self._cautious[current]
        case, voltage = facts.case, facts.voltage_of.get(current)
        if outlet is None:
            nearest = min(flows, key=lambda other: flows[other].cost, default=None)
            doubt = nearest and f"it fits no branch; the nearest is {case.name_of(nearest)}"
            return Placement({}, doubt or "neither its name nor a voltage beside it gives its bus")
        flow = flows[outlet]
        keys: dict[str, object] = {"bus": case.grid.buses[outlet.bus].bus}
        if outlet.far is None:
            keys["machine"] = outlet.label
        else:
            keys |= {"toward": case.grid.buses[outlet.far].bus, "circuit": outlet.label}
        keys |= {"unit": facts.unit_of(current)} | ({"reversed": True} if flow.reversed else {})
        if margin < SURE:
            doubt = f"{case.name_of(rival)} fits nearly as well" if rival else "it may be on nothing in the case"
        elif flow.deviations > POOR_FIT:
            doubt = (
                f"it reads {BASE_MVA * flow.power.real:.0f} MW, and {BASE_MVA * flow.expected.real:.0f} are expected"
            )
        elif abs(flow.power) < CURRENT_FLOOR:
            doubt = "it reads next to nothing, as any open line or idle machine does"
        elif flow.reversed:
            doubt = "it seems to be counted the other way"
        elif cautious != outlet or lead < SURE:
            other = runner_up if cautious == outlet else cautious
            doubt = f"{case.name_of(other)} cannot be ruled out" if other else "it may be on nothing in the case"
        else:
            doubt = "the bus of its voltage is in doubt" * bool(voltage and len(self.voltages.rivals(voltage)) > 1)
        return Placement(keys, doubt)

    @cached_property
    def _cautious(self) -> dict[Measurand, Choice[Outlet]]:
        """An assignment in which only a misfit can exclude a place, and not a prediction that is merely vague.

        Where a current is dead or fits badly, a line may be open nearby. At that bus only the names count.
        """
        nearest = {c: self.best.get(c) or min(own, key=lambda at: own[at].cost) for c, own in self.flows.items() if own}
        fits = {current: self.flows[current][outlet] for current, outlet in nearest.items()}
        # A current that has no place may only feed a load.
        altered = {
            nearest[current].bus
            for current, flow in fits.items()
            if abs(flow.power) < CURRENT_FLOOR or (current in self.best and flow.deviations > UNUSUAL)
        }

        def cost(current: Measurand, outlet: Outlet) -> float:
            flow = self.flows[current][outlet]
            of_flow = 0 if outlet.bus in altered else misfit(flow.deviations, 2) + REVERSED * flow.reversed
            return flow.of_names + math.log(fits[current].variance) + of_flow

        return self._assigned({c: {outlet: cost(c, outlet) for outlet in own} for c, own in self.flows.items()})

    def _assigned(self, costs: dict[Measurand, dict[Outlet, float]]) -> dict[Measurand, Choice[Outlet]]:
        return assign(costs, {current: _nowhere(own) for current, own in self.flows.items()})

    @cached_property
    def _with_voltage(self) -> set[int]:
        """The buses that have a measured voltage, or may have."""
        return {bus for voltage in self.voltages.best for bus in self.voltages.rivals(voltage)}

    def _flows_for(self, current: Measurand) -> dict[Outlet, CurrentMatch]:
        voltages, voltage = self.voltages, self.voltages.facts.voltage_of.get(current)
        places: dict[int, tuple[float, complex | None]]
        if voltage and voltages.buses[voltage] and not current.first.site:
            fits = voltages.buses[voltage].items()
            places = {bus: (fit.cost, voltages.per_unit(voltage, bus, fit.unit)) for bus, fit in fits}
        else:
            places = {
                bus: (cost + NO_VOLTAGE * (bus not in self._with_voltage), voltages.measured.get(bus))
                for bus, cost in voltages.facts.names[current].buses.items()
            }
        flows, least = dict[Outlet, CurrentMatch](), min((cost for cost, _ in places.values()), default=0)
        for bus, (cost, near) in places.items():
            flows |= self._flows_at(current, bus, near, cost - least)
        return flows

    def _flows_at(self, current: Measurand, bus: int, near: complex | None, cost: float) -> dict[Outlet, CurrentMatch]:
        """`near` is the measured voltage at `bus`."""
        facts = self.voltages.facts
        voltage = near if near is not None else complex(facts.case.voltages[bus]) * (self.voltages.turn or math.nan)
        power = voltage * self.per_unit(current, bus).conjugate()
        if not (cmath.isfinite(power) and abs(power) < 1e6):
            return {}
        flows = {}
        for outlet in facts.case.outlets[bus]:
            if outlet in self.predicted:
                mean, variance = self.predicted[outlet]
                expected, share = voltage * mean.conjugate(), CURRENT_ERROR
            else:
                expected, variance = self._from_case(outlet, near)
                share = math.hypot(CURRENT_ERROR, self.voltages.angle_spread * (near is None))
            variance += (share * abs(power) + CURRENT_FLOOR) ** 2
            of_names = cost + facts.names[current].cost_of(outlet, facts.case, facts.stations)
            ways = ((sign, abs(sign * power - expected) / math.sqrt(variance)) for sign in (1, -1))
            of_flow, sign, off = min((misfit(off, 2) + REVERSED * (sign < 0), sign, off) for sign, off in ways)
            total = of_names + math.log(variance) + of_flow
            flows[outlet] = CurrentMatch(total, of_names, sign < 0, off, sign * power, expected, variance)
        return flows

    def _from_case(self, outlet: Outlet, near: complex | None) -> tuple[complex, float]:
        """A power and its variance: the case's, weighed with what the voltages at both ends give."""
        forecasts = [(outlet.power, self.spread * (abs(outlet.power) + 1))]
        if near is not None and outlet.far in self.voltages.measured and outlet.mutual:
            between = near * (outlet.own * near + outlet.mutual * self.voltages.measured[outlet.far]).conjugate()
            forecasts.append((between, VOLTAGE_ERROR * abs(outlet.mutual) + CURRENT_ERROR * abs(between)))
        weight = sum(spread**-2 for _, spread in forecasts)
        return sum(value / spread**2 for value, spread in forecasts) / weight, 1 / weight


def _nowhere(flows: dict[Outlet, CurrentMatch]) -> float:
    size = max((abs(flow.power) for flow in flows.values()), default=0)
    return NO_OUTLET + 2 * math.log(ANY_FLOW + size)
