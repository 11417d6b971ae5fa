"""The measurement stage. It runs on every sample, with or without a model, and nothing in the model can silence it."""

from collections import deque
from collections.abc import Iterable, Iterator
from math import inf

import numpy as np

from monitor.feed.sample import Sample
from monitor.measurements.collapse import VoltageCollapse
from monitor.measurements.conditions import MeasuredCondition, ViolationTimer
from monitor.measurements.dips import VoltageDips
from monitor.measurements.frequency import FrequencyLimit
from monitor.measurements.imbalance import Imbalances
from monitor.measurements.readings import ChannelTable, angles, known_or_none
from monitor.measurements.records import Detections
from monitor.measurements.scanner import FREQUENCY_WINDOW, HOLD, Scanner
from monitor.measurements.separation import Separation
from monitor.measurements.stations import Stations
from monitor.measurements.switching import LineSwitching
from monitor.measurements.transfers import AngleDifferences, CorridorFlows
from monitor.measurements.trend import SecondMeans, Settling
from monitor.measurements.validation import ValidatedScan, Validator
from monitor.measurements.voltage import VoltageLimit, rounded_outward
from monitor.settings import EngineSettings
from monitor.signals import Condition, PowerImbalance
from swingwatch.arrays import Reals
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.measurements import Detected, Measured, Quantity, ReadingTable

TABLE_EVERY, ROWS_A_SECOND = 0.95, 2000
"""Seconds between two tables of all channels. A longer table is sent less often, to keep within so many rows."""
CONTRADICTED_FOR = 2.0
"""Seconds after which a reading that is set aside is reported. A fault on a line upsets its ends for less."""
MOST_TROUBLES = 5


class Measurements:
    def __init__(self, grid: Grid, settings: EngineSettings, run: str, standing: Iterable[Alarm] = ()) -> None:
        """`standing` are the alarms that a restarted monitor has inherited."""
        self._grid, self._run, self._alarm_settings = grid, run, settings.alarms
        self._stations = stations = Stations(grid)
        self._detections = detections = Detections(run)
        separated = {bus for alarm in standing if alarm.cause == "islanding" for bus in alarm.buses}
        self._scanner, self._validator, self._trend = Scanner(grid), Validator(grid, settings.alarms), SecondMeans()
        self._frequency = FrequencyLimit(grid, settings.alarms.frequency_band, stations)
        self._voltage = VoltageLimit(grid, settings.alarms, stations)
        self._collapse = VoltageCollapse(grid, settings.alarms.low_voltage, stations)
        self._separation = Separation(grid, stations, detections, separated)
        self._corridors = CorridorFlows(grid, settings.corridors, stations)
        self._angles = AngleDifferences(grid, settings.angle_pairs, stations)
        self._dips = VoltageDips(len(grid.buses), stations, detections)
        self._switching = LineSwitching(grid, stations, detections)
        self._imbalances = Imbalances(grid.frequency_hz, stations, detections)
        self._settling, self._table = Settling(grid.frequency_hz, stations), ChannelTable(grid, stations)
        self._contradicted, self._quality = ViolationTimer(len(grid.buses)), MeasuredCondition("data_quality", inf)
        self._frequencies: deque[tuple[float, float, Reals]] = deque()
        self._last: ValidatedScan | None = None
        self._table_due = -inf

    def warm_up(self) -> None:
        Scanner(self._grid).add(Sample(0.0, np.arange(1), np.ones(1, np.complex128)))

    def observe(self, sample: Sample) -> Iterator[Condition | Measured | Detected]:
        if (scan := self._scanner.add(sample)) is None:
            return
        self._last = seen = self._validator.check(scan)
        yield from self._separation.update(seen)
        if self._trend.add(seen):
            yield from self._collapse.update(seen.t, self._trend)
            self._settling.review(self._trend)
        yield from self._voltage.update(seen, self._separation.cut_off)
        for limit in (self._frequency, self._corridors, self._angles):
            yield from limit.update(seen)
        yield from self._report_troubles(seen)
        self._dips.update(seen)
        self._switching.update(seen)
        self._imbalances.update(seen, self._separation.parted_at)
        yield from self._detections.due(seen.t)
        if measured := self._measured(seen):
            yield measured

    def merge(self, imbalance: PowerImbalance) -> Iterator[Detected]:
        """The model's account of a loss. It joins the measured record of the same event, if there is one."""
        self._imbalances.merge(imbalance)
        return self._detections.due(imbalance.t)

    def flush(self) -> Iterator[Detected]:
        """The stream has ended or is out, so no revision waits any longer."""
        if self._last:
            self._dips.report(self._last)
            self._imbalances.follow(self._last.t)
            yield from self._detections.due(self._last.t, everything=True)

    def _report_troubles(self, seen: ValidatedScan) -> Iterator[Condition]:
        troubles = [*self._corridors.troubles(), *self._angles.troubles()]
        if seen.contradicted.any() or self._contradicted.seconds.any():
            seconds = self._contradicted.update(seen.scan.step, seen.contradicted, seen.scan.pu == seen.scan.pu)
            troubles += [
                f"The voltage reading at {self._stations.name(place)} is set aside, since the other readings "
                "contradict it; have its voltage transformer checked"
                for place in np.flatnonzero(seconds >= CONTRADICTED_FOR).tolist()
            ]
        if troubles:
            yield from self._quality.hold(seen.t, troubles, ". ".join(troubles[:MOST_TROUBLES]))
        else:
            yield from self._quality.clear(seen.t)

    def _measured(self, seen: ValidatedScan) -> Measured | None:
        scan, nominal, past = seen.scan, self._grid.frequency_hz, self._frequencies
        if np.isnan(scan.median_hz):
            return None
        past.append((scan.t, scan.median_hz, scan.hz))
        while len(past) > 1 and past[1][0] <= scan.t - 0.99 * FREQUENCY_WINDOW:
            past.popleft()
        then, median_before, before = past[0]
        span = scan.t - then if 0.9 * FREQUENCY_WINDOW < scan.t - then < 2 * HOLD else np.nan
        lowest_hz, highest_hz = float(np.fmin.reduce(scan.hz)), float(np.fmax.reduce(scan.hz))
        lowest, highest = float(np.fmin.reduce(seen.pu)), float(np.fmax.reduce(seen.pu))
        outside, moving = self._out_of_band(seen, max(-lowest_hz, highest_hz)), self._settling.moving(seen)
        return Measured(
            t=scan.t,
            run=self._run,
            frequency_hz=round(nominal + scan.median_hz, 4),
            rocof=round((scan.median_hz - median_before) / span, 4) if span == span else None,
            angles=known_or_none(angles(scan), 3) if self._grid.unmodelled else (),
            lowest_hz=round(nominal + lowest_hz, 4),
            highest_hz=round(nominal + highest_hz, 4),
            lowest_pu=round(lowest, 4) if lowest == lowest else None,
            highest_pu=round(highest, 4) if highest == highest else None,
            out_of_band=tuple(outside),
            moving=tuple(moving),
            concern=next(iter([*outside.values(), *moving.values()]), "")[:2000],
            readings=self._readings(seen, (scan.hz - before) / span) if scan.t >= self._table_due else None,
        )

    def _out_of_band(self, seen: ValidatedScan, furthest_hz: float) -> dict[Quantity, str]:
        """The gravest first."""
        stations = self._stations
        sentences: dict[Quantity, str] = {"frequency": self._separation.concern}
        if len(self._voltage.blacked_out):
            sentences["voltage"] = f"The voltage is lost at {stations.listed(self._voltage.blacked_out)}"
        elif (low := seen.low.any()) or seen.high.any():
            place = int(np.where(seen.low if low else seen.high, np.abs(seen.pu - 1), -1).argmax())
            value = stations.voltage(place, rounded_outward(seen.pu[place]))
            sentences["voltage"] = f"Voltage is {'low' if low else 'high'}: {value} at {stations.name(place)}"
        if furthest_hz > self._alarm_settings.frequency_band and not sentences["frequency"]:
            place = int(np.nanargmax(np.abs(seen.scan.hz)))
            hz = seen.scan.hz[place]
            value = f"{self._grid.frequency_hz + hz:.2f} Hz at {stations.name(place)}"
            sentences["frequency"] = f"Frequency is {'low' if hz < 0 else 'high'}: {value}"
        sentences |= {"flow": self._corridors.concern, "angle": self._angles.concern}
        return {quantity: words for quantity, words in sentences.items() if words}

    def _readings(self, seen: ValidatedScan, rocof: Reals) -> ReadingTable:
        voltages, flows = self._table.voltages(seen, rocof), self._table.flows(seen)
        self._table_due = seen.t + max(TABLE_EVERY, (len(voltages) + len(flows)) / ROWS_A_SECOND)
        return ReadingTable(
            voltages=voltages, flows=flows, corridors=self._corridors.readings(), angle_pairs=self._angles.readings()
        )
