"""What is known of a source's channels before any is placed."""

from collections import defaultdict

from swingwatch.formats.phasors.wiring import HIGHEST_FLOW
from swingwatch.grid.model import Grid
from swingwatch.inspection.commissioning.evidence import NameEvidence
from swingwatch.inspection.commissioning.snapshot import steady_phasors
from swingwatch.inspection.commissioning.solved_case import SolvedCase
from swingwatch.inspection.commissioning.station_names import StationNames
from swingwatch.inspection.terminals import Measurand, Measurands
from swingwatch.inspection.units import FEWEST_AMPERES
from swingwatch.inspection.voltage_level import voltage_unit


class ChannelFacts:
    def __init__(self, found: Measurands, grid: Grid) -> None:
        self.found, self.case, self.stations = found, SolvedCase(grid), StationNames(grid)
        every = [*found.voltages, *found.currents]
        steady = steady_phasors([each.series() for each in every], range(len(found.voltages)))
        self.steady: dict[Measurand, complex] = dict(zip(every, steady.tolist(), strict=True))
        self.names = {each: NameEvidence.of(each, self.case, self.stations) for each in every}
        self.voltage_of = {current: own for current in found.currents if (own := self._own_voltage(current))}
        self.currents_of: dict[Measurand, list[Measurand]] = defaultdict(list)
        for current, voltage in self.voltage_of.items():
            self.currents_of[voltage].append(current)
        self._usual_unit = _usual_current_unit(found)

    def unit_of(self, current: Measurand) -> str:
        return current.first.unit or self._usual_unit

    def _own_voltage(self, current: Measurand) -> Measurand | None:
        """A voltage of the same terminal or PMU, or the only guide where the current's name holds no station."""
        voltage = self.found.voltage_of(current)
        if voltage is None or voltage not in self.steady:
            return None
        tied = voltage.terminal == current.terminal or current.first.device or not self.names[current].buses
        return voltage if tied else None


def _usual_current_unit(found: Measurands) -> str:
    """For the currents whose header gives none."""
    highest = max((current.size for current in found.currents if not current.first.unit), default=0)
    if highest < HIGHEST_FLOW and all(voltage_unit(v.size, v.first.unit) == "pu" for v in found.voltages):
        return "pu"
    return "kA" if highest < FEWEST_AMPERES else "A"
