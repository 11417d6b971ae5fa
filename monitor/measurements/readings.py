"""The table of every channel under its name, in kV, MW, Mvar and Hz."""

from functools import cache

import numpy as np

from monitor.measurements.scanner import Scan
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from swingwatch.arrays import Reals
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.messages.measurements import FlowReading, VoltageReading

_STATES = ("normal", "low", "high", "dead", "contradicted")


def known_or_none(values: Reals, digits: int) -> list[float | None]:
    return [value if value == value else None for value in values.round(digits).tolist()]


def angles(scan: Scan) -> Reals:
    """Degrees from the first bus that has a frequency."""
    reference = scan.voltages[np.isfinite(scan.hz).argmax()]
    degrees: Reals = np.angle(scan.voltages * reference.conjugate(), deg=True) + 0 * scan.hz
    return degrees


class ChannelTable:
    def __init__(self, grid: Grid, stations: Stations) -> None:
        self._grid = grid
        self._bases = np.array([bus.base_kv or np.nan for bus in grid.buses])
        self._name = cache(stations.name)
        self._end_name, self._end_key = cache(stations.end_name), cache(stations.end_key)

    def voltages(self, seen: ValidatedScan, rocof: Reals) -> tuple[VoltageReading, ...]:
        scan = seen.scan
        places = np.flatnonzero(scan.pu == scan.pu)
        states = seen.low + 2 * seen.high + 3 * seen.dead + 4 * seen.contradicted
        columns = (
            places.tolist(),
            scan.pu[places].round(4).tolist(),
            known_or_none((scan.pu * self._bases)[places], 3),
            known_or_none(angles(scan)[places], 2),
            known_or_none(self._grid.frequency_hz + scan.hz[places], 4),
            known_or_none(rocof[places], 3),
            states[places].tolist(),
        )
        return tuple(
            VoltageReading(
                name=self._name(place),
                bus=self._grid.buses[place].bus,
                pu=pu,
                kv=kv,
                degrees=degrees,
                hz=hz,
                rocof=rate,
                state=_STATES[state],
            )
            for place, pu, kv, degrees, hz, rate, state in zip(*columns, strict=True)
        )

    def flows(self, seen: ValidatedScan) -> tuple[FlowReading, ...]:
        ends = np.flatnonzero(np.isfinite(seen.power))
        return tuple(
            FlowReading(name=self._end_name(end), branch=self._end_key(end), mw=power.real, mvar=power.imag)
            for end, power in zip(ends.tolist(), (BASE_MVA * seen.power[ends]).round(2).tolist(), strict=True)
        )
