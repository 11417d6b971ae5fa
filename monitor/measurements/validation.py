"""Decides which voltages to believe. A reading is set aside only when other readings contradict it."""

from collections import deque
from dataclasses import dataclass
from math import inf

import numpy as np

from monitor.measurements.scanner import DEAD, HOLD, Scan, buses_of_ends
from monitor.settings import AlarmSettings
from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.grid.model import Grid

SET_POINT_MARGIN = 0.05
"""pu. The upper limit is at least so far above the voltage that the model plans for a bus."""
STEP_SPAN = 0.3
"""Seconds over which a step is measured. An M-class filter has passed it on by then."""
LEAST_STEP = 0.05
"""pu. A failed phase of a voltage transformer takes away a third."""
NEIGHBOUR_SHARE = 0.03
"""Of a true step in one voltage, some other PMU sees at least this share."""
CURRENT_SHARE, LEAST_CURRENT = 0.1, 0.05
"""A true step moves some current at its bus by at least this share of the step. Smaller pu currents prove nothing."""
FAR_END_TOLERANCE = 0.05
"""pu by which a voltage may differ from the one that follows from the far end of its line."""
INDUCED = 0.3
"""pu that a dead line may pick up from its neighbours."""
SUDDEN = 0.15
"""pu within `STEP_SPAN`. Only a fault or a pole slip moves a voltage so fast."""
QUIET, QUIET_FOR = 0.02, 0.45
"""A channel that has once changed by fewer pu for so many seconds is no mere noise, and can show a disturbance."""
DISTURBED_FOR = 0.7
"""Seconds after such a change for which local frequencies and angles mean little."""


@dataclass(frozen=True, slots=True, eq=False)
class ValidatedScan:
    scan: Scan
    earlier: Scan | None
    """The scan of `STEP_SPAN` before, unless the feed had a gap."""
    pu: Reals
    """NaN where the reading is missing, dead, contradicted or only noise."""
    power: Phasors
    """pu into each branch end."""
    dead: Flags
    contradicted: Flags
    low: Flags
    high: Flags
    proven: Flags
    """The channel has been seen to hold still."""
    disturbed_at: float
    """When a voltage last changed suddenly."""

    @property
    def disturbed(self) -> bool:
        """A fault or a pole slip is moving the voltages, or has only just stopped."""
        return self.scan.t - self.disturbed_at < DISTURBED_FOR

    @property
    def t(self) -> float:
        return self.scan.t


def upper_limits(grid: Grid, settings: AlarmSettings) -> Reals:
    planned, places = np.array([bus.vm for bus in grid.buses], float), grid.bus_positions()
    for machine in grid.machines:
        planned[places[machine.bus]] = max(planned[places[machine.bus]], machine.v_set)
    limits: Reals = np.maximum(settings.high_voltage, 0 * planned if grid.unmodelled else planned + SET_POINT_MARGIN)
    return limits


class Validator:
    def __init__(self, grid: Grid, settings: AlarmSettings) -> None:
        self._low, self._high = settings.low_voltage, upper_limits(grid, settings)
        self._near = near = buses_of_ends(grid)
        self._far = near[np.arange(len(near)) ^ 1]
        levels = np.array([bus.base_kv for bus in grid.buses])
        plain = np.repeat([b.tap == 1 and not b.shift_deg and not grid.unmodelled for b in grid.branches], 2)
        self._lines = np.flatnonzero(plain * (levels[near] == levels[self._far]))
        """The ends of lines. A transformer's tap is not known, so its far end proves nothing."""
        self._impedance = np.repeat(np.array([complex(b.r, b.x) for b in grid.branches], np.complex128), 2)
        self._charging = np.repeat(np.array([0.5j * b.b for b in grid.branches], np.complex128), 2)
        self._recent: deque[Scan] = deque()
        self._stepped_alone = np.zeros(len(grid.buses), bool)
        self._borne_out_at = np.full(len(grid.buses), -inf)
        self._quiet_for, self._proven = np.zeros(len(grid.buses)), np.zeros(len(grid.buses), bool)
        self._disturbed_at = -inf

    def check(self, scan: Scan) -> ValidatedScan:
        earlier, pu = self._earlier(scan), scan.pu
        dead, contradicted = pu <= DEAD, np.zeros(len(pu), bool)
        low, high = pu < self._low, pu > self._high
        outside = low | high
        self._stepped_alone &= outside | np.isnan(pu)
        power = scan.voltages[self._near] * scan.currents.conj()
        if outside.any():
            if earlier:
                self._note_steps(scan, earlier, outside)
            agree, disagree = self._far_ends(scan, outside)
            loaded = self._at_buses(np.abs(scan.currents) > LEAST_CURRENT)
            unloaded = self._at_buses(np.isfinite(scan.currents)) & ~loaded
            dead |= (pu < INDUCED) & unloaded
            contradicted = outside & (self._stepped_alone | disagree) & ~agree & (loaded | ~dead)
            dead &= ~contradicted
            power[contradicted[self._near]] = np.nan
        believed = ~(dead | contradicted | np.isnan(scan.hz))
        if earlier:
            change = np.fmax(np.abs(pu - earlier.pu), pu - scan.lowest)
            self._quiet_for = np.where(change < QUIET, self._quiet_for + scan.step, 0)
            self._proven |= believed & (self._quiet_for > QUIET_FOR)
            if ((change > SUDDEN) & self._proven & ~(dead | contradicted)).any():
                self._disturbed_at = scan.t
        return ValidatedScan(
            scan=scan,
            earlier=earlier,
            pu=np.where(believed, pu, np.nan),
            power=power,
            dead=dead,
            contradicted=contradicted,
            low=low & believed,
            high=high & believed,
            proven=self._proven,
            disturbed_at=self._disturbed_at,
        )

    def _earlier(self, scan: Scan) -> Scan | None:
        recent, before = self._recent, scan.t - STEP_SPAN + 0.01
        recent.append(scan)
        while len(recent) > 1 and recent[1].t <= before:
            recent.popleft()
        return recent[0] if before - HOLD < recent[0].t <= before else None

    def _at_buses(self, ends: Flags) -> Flags:
        """The buses that have any of these ends."""
        buses = np.zeros(len(self._high), bool)
        buses[self._near[ends]] = True
        return buses

    def _note_steps(self, scan: Scan, earlier: Scan, outside: Flags) -> None:
        """A true step shows in the currents at its bus. Where none is metered, it shows in some other voltage."""
        steps = np.abs(scan.pu - earlier.pu)
        was_inside = (earlier.pu >= self._low) & (earlier.pu <= self._high)
        if not (stepped := outside & was_inside & (steps > LEAST_STEP)).any():
            return
        now, before = np.abs(scan.currents), np.abs(earlier.currents)
        witnesses = scan.fresh_ends & (np.maximum(now, before) > LEAST_CURRENT)
        turn = np.exp(2j * np.pi * np.nan_to_num(earlier.hz[self._near]) * (scan.t - earlier.t))
        moved = np.abs(scan.currents - earlier.currents * turn) > CURRENT_SHARE * steps[self._near] * before
        metered = self._at_buses(witnesses)
        others = np.sort(steps[np.isfinite(steps + scan.lowest)])[::-1]
        largest_other = np.where(steps >= others[0], others[1], others[0]) if len(others) > 1 else np.inf
        borne_out = np.where(metered, self._at_buses(witnesses & moved), largest_other > NEIGHBOUR_SHARE * steps)
        self._borne_out_at[stepped & borne_out] = scan.t
        self._stepped_alone[stepped] = scan.t - self._borne_out_at[stepped] > HOLD

    def _far_ends(self, scan: Scan, outside: Flags) -> tuple[Flags, Flags]:
        """The buses whose voltage the far end of a loaded line bears out, and those that it puts within the band."""
        agree, disagree = np.zeros(len(outside), bool), np.zeros(len(outside), bool)
        ends = self._lines[outside[self._near[self._lines]]]
        near, far = self._near[ends], scan.voltages[self._far[ends]]
        impedance, charging = self._impedance[ends], self._charging[ends]
        ours, theirs = scan.currents[ends], scan.currents[ends ^ 1]
        from_theirs = far - impedance * (theirs - charging * far)
        from_ours = (far + impedance * ours) / (1 + impedance * charging)
        implied = np.abs(np.where(theirs == theirs, from_theirs, from_ours))
        loaded = np.abs((far * np.where(theirs == theirs, theirs, ours).conj()).real) > LEAST_CURRENT
        error = np.abs(implied - scan.pu[near])
        agree[near[loaded & (error <= FAR_END_TOLERANCE)]] = True
        inside = (implied >= self._low) & (implied <= self._high[near]) & ~outside[self._far[ends]]
        disagree[near[loaded & inside & (error > FAR_END_TOLERANCE)]] = True
        return agree, disagree
