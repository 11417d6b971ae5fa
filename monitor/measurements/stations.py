"""Names and voltages for people, by a bus's place in the grid."""

from collections.abc import Sequence

from swingwatch.arrays import Indices
from swingwatch.grid.model import Grid
from swingwatch.grid.names import MOST_LISTED, Names, listed
from swingwatch.messages.measurements import MAX_NAMED_BUSES


class Stations:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._names = grid, Names(grid)
        self._given = {bus.bus: bus.name for bus in grid.buses}

    def name(self, place: int) -> str:
        return self._names.bus(self._grid.buses[place].bus)

    def listed(self, places: Sequence[int] | Indices) -> str:
        named = [self.name(place) for place in places[:MOST_LISTED]]
        return listed(named + [""] * (len(places) - len(named)))[:200]

    def numbers(self, places: Sequence[int] | Indices) -> tuple[int, ...]:
        return tuple(self._grid.buses[place].bus for place in places[:MAX_NAMED_BUSES])

    def voltage(self, place: int, pu: float) -> str:
        kv = round(pu, 2) * self._grid.buses[place].base_kv
        return f"{pu:.2f} pu ({kv:{'.0f' if kv >= 100 else '.3g'}} kV)" if kv else f"{pu:.2f} pu"

    def end_key(self, end: int) -> str:
        """As a frame names it."""
        branch = self._grid.branches[end // 2]
        return f"{branch.to_bus}-{branch.from_bus}:{branch.circuit}" if end % 2 else branch.name

    def end_name(self, end: int) -> str:
        """With no model, a terminal's current leads to a bus that is only named after it, and so has its name."""
        branch = self._grid.branches[end // 2]
        near, far = self._names.bus(branch.from_bus), self._given.get(branch.to_bus, "")
        if self._grid.unmodelled and not end % 2 and far.endswith(f" {self._given[branch.from_bus]}"):
            return near
        return self._names.branch(self.end_key(end))[:200]
