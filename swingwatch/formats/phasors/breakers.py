"""Turns breakers' positions into events."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import BreakerChannel
from swingwatch.grid.events import Event, RestoreMachine, SwitchBranch, TripMachine
from swingwatch.grid.model import Branch, Grid, Inverter, Machine
from swingwatch.grid.topology import Topology, find_branch, find_machine
from swingwatch.messages.feed import Change

_MOST_EVENTS = 1000


class _Switched(NamedTuple):
    item: Branch | Machine | Inverter
    at: int | None = None
    """The one end of a branch."""


class Breakers:
    """A branch, one end of it or a machine is connected while all its breakers are closed.

    A position that differs from the grid's is an event.
    """

    def __init__(self, grid: Grid, channels: Sequence[BreakerChannel]) -> None:
        self.channels: list[BreakerChannel] = []
        self.assumed = Topology()
        """How the grid is taken to stand until a breaker has been read."""
        self._grid = grid
        self._places: dict[BreakerChannel, int] = {}
        self._switched: list[_Switched] = []
        self._open: dict[tuple[str, int | None], set[int]] = defaultdict(set)
        self._connected: dict[tuple[str, int | None], bool] = {}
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
            item, at = self._switched[place]
            opened = self._open[item.name, at]
            (opened.discard if bit == self.channels[place].closed else opened.add)(place)
        events: list[Event] = []
        names = []
        for item, at in (self._switched[place] for place in bits):
            connected = not self._open[item.name, at]
            if (item.name, at) not in self._connected:
                self._connected[item.name, at] = self._assumed(item, at)
            if connected == self._connected[item.name, at]:
                continue
            self._connected[item.name, at] = connected
            names.append(item.name if at is None else f"{item.name} by {at}")
            if not isinstance(item, Branch):
                events.append((RestoreMachine if connected else TripMachine)(t=t, bus=item.bus, id=item.id))
            else:
                events.append(SwitchBranch.of(item, t, close=connected, at=at))
        return [
            Change(t=t, id=f"breaker {names[k]} at {t:.6f}", events=tuple(events[k : k + _MOST_EVENTS]))
            for k in range(0, len(events), _MOST_EVENTS)
        ]

    def _assumed(self, item: Branch | Machine | Inverter, at: int | None) -> bool:
        if not isinstance(item, Branch):
            return item.name not in self.assumed.tripped
        return self.assumed.conducts(item) if at is None else at in self.assumed.closed_ends(item)


def _switched(grid: Grid, channel: BreakerChannel) -> _Switched:
    try:
        if channel.bus is not None:
            return _Switched(find_machine(grid, TripMachine(t=0, bus=channel.bus, id=channel.machine)))
        ends = channel.model_dump(include={"from_bus", "to_bus", "circuit"})
        return _Switched(find_branch(grid, SwitchBranch(t=0, kind="trip_branch", **ends)), channel.at)
    except InputError as error:
        raise InputError(f"channel `{channel.digital}`: {str(error).replace('`id`', '`machine`')}") from None
