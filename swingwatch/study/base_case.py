"""Branches that are over their ratings before any contingency.

Each is listed once, as a case with no events. So it raises the alarm, gets a remedy and can set a limit, as a
contingency does, and the contingencies that leave it as it is are not blamed for it.
"""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.system import System
from swingwatch.formats.grid.contingency_list import ListedContingency
from swingwatch.grid.events import Event
from swingwatch.grid.names import Names
from swingwatch.messages.screening import Contingency
from swingwatch.stability.security import branch_loadings

MATERIAL = 0.02
"""The share of its rating that a contingency must add to an overloaded branch, to be blamed for it."""


class BaseCaseBranch(ListedContingency):
    events: tuple[Event, ...] = ()
    branch: str


class BaseCase:
    """`origin` is the base case from which a study's redispatch has led to this one."""

    def __init__(self, system: System, max_loading: float, origin: "BaseCase | None" = None) -> None:
        self._system, self._max_loading = system, max_loading
        self._loadings: Reals = branch_loadings(system, system.network(), system.flow.voltages[None])
        # What a redispatch adds to an overload is never excused.
        self._standing: Reals = np.minimum(self._loadings, origin._standing) if origin else self._loadings
        self.excused: Reals = np.where(self._standing > max_loading, self._standing + MATERIAL, -np.inf)
        """By branch, the loading up to which no contingency is blamed for it."""

    def overloads(self) -> list[BaseCaseBranch]:
        grid = self._system.grid
        names, over = Names(grid), (grid.branches[k].name for k in np.flatnonzero(self._loadings > self._max_loading))
        return [BaseCaseBranch(name=f"the base-case overload of {names.branch(b)}"[:200], branch=b) for b in over]

    def judge(self, one: BaseCaseBranch) -> Contingency:
        system, network = self._system, self._system.network()
        loading = float(self._loadings[system.circuit.wiring.positions[one.branch]])
        voltages = np.where(network.live, np.abs(system.flow.voltages), np.inf)
        return Contingency(
            name=one.name,
            stable=True,
            cct=None,
            islands=network.islands,
            violations=("overload",) if loading > self._max_loading else (),
            lowest_hz=system.grid.frequency_hz,
            lowest_vm=round(float(voltages.min()), 4),
            lowest_bus=system.grid.buses[voltages.argmin()].bus,
            loading=loading,
            loaded_branch=one.branch,
        )
