"""An operating point with planned changes: branches opened or closed, and units moved."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.build import build_system
from swingwatch.errors import InputError
from swingwatch.grid.events import SwitchBranch, TripMachine
from swingwatch.grid.folding import fold
from swingwatch.grid.model import Grid, Machine
from swingwatch.grid.names import printable
from swingwatch.grid.topology import Topology, find_machine
from swingwatch.messages.screening import PlannedChanges, Shift
from swingwatch.study.dispatch import STUDY_ROOM, Shifts, in_proportion, redispatched, room, total
from swingwatch.study.transfer import branch_ends


def changed(grid: Grid, changes: PlannedChanges) -> Grid:
    """The grid at rest after the changes. One that cannot be made, or that splits the grid, is `InputError`."""
    if changes == PlannedChanges():
        return grid
    switched = [_switch(grid, name, close=False) for name in changes.open]
    switched += [_switch(grid, name, close=True) for name in changes.close]
    system, topology = build_system(grid, quiet=True), Topology().after(grid, switched)
    before, after = system.network(), system.network(topology)
    if after.islands > before.islands:
        raise InputError(f"opening {', '.join(changes.open)} would split the grid, or cut off a machine")
    dead = [bus for bus, lost in zip(grid.buses, before.live & ~after.live, strict=True) if lost and bus.load_mw]
    if dead:
        raise InputError(f"opening {', '.join(changes.open)} would cut off the load at bus {dead[0].bus}")
    moves = total(Shift(machine=_machine(grid, move.machine).name, mw=move.mw) for move in changes.move)
    return redispatched(fold(grid, topology), _balanced(system.names, *room(system, STUDY_ROOM), moves))


def _switch(grid: Grid, name: str, *, close: bool) -> SwitchBranch:
    branches = [grid.branches[place] for place, _ in branch_ends(grid, name)]
    if len(branches) > 1:
        raise InputError(f"{name} has several circuits, so name one of {', '.join(b.name for b in branches)}")
    if branches[0].in_service == close:
        raise InputError(f"branch {branches[0].name} is {'closed' if close else 'open'} already")
    return SwitchBranch.of(branches[0], 0, close=close)


def _machine(grid: Grid, name: str) -> Machine:
    bus, _, unit = name.strip().partition(":")
    if not bus.isdecimal() or len(unit) > 32:
        raise InputError(f"`{printable(name)[:80]}` is no machine; write one as BUS or BUS:ID")
    found = find_machine(grid, TripMachine(t=0, bus=int(bus), id=unit.strip() or None))
    if not isinstance(found, Machine):
        raise InputError(f"{found.name} is an inverter plant, and only machines can be moved")
    return found


def _balanced(names: tuple[str, ...], down: Reals, up: Reals, moves: Shifts) -> Shifts:
    """The other machines make up what the moves leave over, in proportion to the room that they have."""
    for move in moves:
        place = names.index(move.machine)
        if not -down[place] - 1 <= move.mw <= up[place] + 1:
            allowed = f"lowered by at most {down[place]:,.0f} MW, and raised by at most {up[place]:,.0f} MW"
            raise InputError(f"machine {move.machine} can be {allowed}")
    lacking = round(-sum(move.mw for move in moves), 2)
    if not lacking:
        return moves
    spare = (up if lacking > 0 else down) * ~np.isin(names, [move.machine for move in moves])
    if spare.sum() < abs(lacking):
        raise InputError(f"the other machines can make up only {spare.sum():,.0f} of the {abs(lacking):,.0f} MW")
    shares = in_proportion(spare, lacking, 0.01).tolist()
    return total([*moves, *(Shift(machine=name, mw=mw) for name, mw in zip(names, shares, strict=True))])
