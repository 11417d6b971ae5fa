"""When to fit a new operating point: at the first quiet spell, and whenever a later one has drifted from it."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from math import inf

from monitor.signals import Job, Sample
from monitor.tracking.calibration import agrees, calibrate
from monitor.tracking.ledger import Ledger
from monitor.tracking.plant import fold
from monitor.tracking.quiet import FEWEST_FRAMES, quiet_spell
from monitor.tracking.snapshot import as_operating_point
from monitor.tracking.trust import Trust
from monitor.tracking.view import View
from swingwatch.grid.events import SwitchBranch, TripMachine
from swingwatch.grid.model import Grid
from swingwatch.grid.powerflow import solve_power_flow
from swingwatch.grid.topology import Topology

# Seconds of quiet for a fit; and between attempts, before the first fit and after it.
QUIET, EAGER, ROUTINE = 0.5, 0.1, 2.0
# A fit takes about a second for this many buses, and the next attempt waits for it.
BUSES_A_SECOND = 500


class Refit:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._recent: deque[Sample] = deque(maxlen=256)
        self._snapshot: tuple[Grid, Topology] | None = None
        self._tried = -inf

    def offer(self, grid: Grid, snapshot: Grid) -> Grid:
        """Returns `grid` with the snapshot's values."""
        point = as_operating_point(grid, snapshot)
        solve_power_flow(fold(*point))
        self._snapshot, self._tried = point, -inf
        return point[0]

    def observe(self, sample: Sample) -> None:
        self._recent.append(sample)
        while len(self._recent) > FEWEST_FRAMES and self._recent[1].t <= sample.t - QUIET:
            self._recent.popleft()

    def forget(self) -> None:
        self._recent.clear()

    def done(self, grid: Grid) -> None:
        """A fit that started from `grid` has been weighed."""
        if self._snapshot is not None and self._snapshot[0] is grid:
            self._snapshot = None

    def attempt(self, view: View, trust: Trust) -> Iterator[Job]:
        plant, t, start = view.rotors.plant, view.t, self._recent[0].t
        if t - self._tried < (ROUTINE if plant.calibrated.any() or trust.mismatch else EAGER) or t - start < QUIET:
            return
        if (
            view.topology.faults
            or view.network.islands != 1
            or self._ledger.between(start, inf if self._snapshot else t)
        ):
            return
        self._tried, quiet = t, quiet_spell(self._recent)
        if quiet is None:
            return
        if self._snapshot is not None:
            grid, topology = self._snapshot
            # The snapshot may be older than the latest switching.
            events = [event for entry in self._ledger.entries for event in entry.events]
            topology = topology.after(grid, [e for e in events if isinstance(e, SwitchBranch | TripMachine)])
            work = partial(calibrate, plant, quiet, grid, topology, None)
        elif view.topology != plant.base:
            emf = view.rotors.sources(view.estimate, view.network).effective
            work = partial(calibrate, plant, quiet, plant.grid, view.topology, emf)
        elif trust.doubt or not (
            plant.calibrated[quiet.buses].all() and agrees(quiet, plant.gains, plant.rest_voltages)
        ):
            work = partial(calibrate, plant, quiet, plant.grid, view.topology, None)
        else:
            return
        self._tried = t + len(plant.gains) / BUSES_A_SECOND
        yield Job("calibration", work)
