"""Turns breakers' positions into events."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from swingwatch.errors import InputError
from swingwatch.formats.channels import BreakerChannel
from swingwatch.grid.events import SwitchBranch, TripMachine
from swingwatch.grid.model import Branch, Grid, Machine
from swingwatch.grid.topology import Topology, find_branch, find_machine
from swingwatch.stream.feed import Change

_MOST_EVENTS = 1000
_ENDS = {"from_bus", "to_bus", "circuit"}


class Breakers:
    """A branch conducts while all its breakers are closed. A position that differs from the grid's is an event."""

    def __init__(self, grid: Grid, channels: Sequence[BreakerChannel]) -> None:
        self.channels: list[BreakerChannel] = []
        self.assumed = Topology()
        """How the grid is taken to stand until a breaker has been read."""
        self._grid = grid
        self._places: dict[BreakerChannel, int] = {}
        self._switched: list[Branch | Machine] = []
        self._open: dict[str, set[int]] = defaultdict(set)
        self._conducts: dict[str, bool] = {}
        for channel in channels:
            self.add(channel)

    def add(self, channel: BreakerChannel) -> int:
        """Its place in `channels`."""
        if channel not in self._places:
            self._switched.append(_switched(self._grid, channel))
            self._places[channel] = len(self.channels)
            self.channels.append(channel)
        return self._places[channel]

    def read(self, t: float, bits: Mapping[int, bool]) -> list[Change]:
        """`bits` holds the values known at `t`, by place in `channels`."""
        for place, bit in bits.items():
            opened = self._open[self._switched[place].name]
            (opened.discard if bit == self.channels[place].closed else opened.add)(place)
        events: list[SwitchBranch | TripMachine] = []
        names = []
        for item in (self._switched[place] for place in bits):
            conducts = not self._open[item.name]
            if item.name not in self._conducts:
                running = item.name not in self.assumed.tripped
                self._conducts[item.name] = running if isinstance(item, Machine) else self.assumed.conducts(item)
            # A tripped machine needs a new operating point to come back, so its breaker's closing is no event.
            if conducts == self._conducts[item.name] or (conducts and isinstance(item, Machine)):
                continue
            self._conducts[item.name] = conducts
            names.append(item.name)
            if isinstance(item, Machine):
                events.append(TripMachine(t=t, bus=item.bus, id=item.id))
            else:
                ends = item.model_dump(include=_ENDS)
                events.append(SwitchBranch(t=t, kind="close_branch" if conducts else "trip_branch", **ends))
        return [
            Change(t=t, id=f"breaker {names[k]} at {t:.6f}", events=tuple(events[k : k + _MOST_EVENTS]))
            for k in range(0, len(events), _MOST_EVENTS)
        ]


def _switched(grid: Grid, channel: BreakerChannel) -> Branch | Machine:
    try:
        if channel.bus is not None:
            return find_machine(grid, TripMachine(t=0, bus=channel.bus, id=channel.machine))
        ends = channel.model_dump(include=_ENDS)
        return find_branch(grid, SwitchBranch(t=0, kind="trip_branch", **ends))
    except InputError as error:
        raise InputError(f"channel `{channel.digital}`: {str(error).replace('`id`', '`machine`')}") from None
