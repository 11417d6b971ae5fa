"""Places each voltage at a bus and each current on a branch or a machine, by its name and by how well it fits."""

from swingwatch.grid.model import Grid
from swingwatch.inspection.commissioning.channel_facts import ChannelFacts
from swingwatch.inspection.commissioning.current_fit import CurrentFit
from swingwatch.inspection.commissioning.evidence import Placement
from swingwatch.inspection.commissioning.metering import Meter
from swingwatch.inspection.commissioning.network_estimate import predict_currents
from swingwatch.inspection.commissioning.voltage_fit import VoltageFit
from swingwatch.inspection.terminals import Measurand, Measurands

ROUNDS = 3
"""Each channel that is placed is evidence for the others, so each stage is repeated."""
CAUTION = 2.0
"""Loads and outputs are allowed so many times the usual departure of the flows, since some are far from the usual."""
LEAST_SHARE = 0.15
"""Of each load and output, the least by which it is allowed to differ from the case's."""


def place_channels(found: Measurands, grid: Grid) -> dict[Measurand, Placement]:
    """Voltages and currents are first fitted to the case in turn. The currents are then fitted to a state estimate."""
    currents, buses = CurrentFit(VoltageFit(ChannelFacts(found, grid))), dict[Measurand, int]()
    spread = currents.spread
    for _ in range(ROUNDS):
        currents = CurrentFit(currents.voltages.improved(currents.cost_beside, buses), spread)
        buses, spread = {current: outlet.bus for current, outlet in currents.best.items()}, currents.measured_spread()
    voltages = currents.voltages
    placed = {voltage: voltages.placement(voltage) for voltage in found.voltages}
    sure = [bus for voltage, bus in voltages.best.items() if not placed[voltage].doubt and bus in voltages.measured]
    currents = _against_estimate(currents, [Meter(bus, None, voltages.measured[bus]) for bus in sure], CAUTION * spread)
    return placed | {current: currents.placement(current) for current in found.currents}


def _against_estimate(fit: CurrentFit, voltages: list[Meter], spread: float) -> CurrentFit:
    """The estimate uses only the channels that are sure, so a doubtful one cannot make another look sure."""
    buses = sorted({outlet.bus for own in fit.flows.values() for outlet in own})
    if not (voltages and buses):
        return CurrentFit(fit.voltages, spread)
    currents: list[Meter] = []
    for _ in range(ROUNDS):
        predicted = predict_currents([*voltages, *currents], fit.voltages.facts.case, buses, max(spread, LEAST_SHARE))
        fit = CurrentFit(fit.voltages, spread, predicted)
        sure = ((current, outlet) for current, outlet in fit.best.items() if not fit.placement(current).doubt)
        currents = [Meter(outlet.bus, outlet, fit.per_unit(current, outlet.bus)) for current, outlet in sure]
    return fit
