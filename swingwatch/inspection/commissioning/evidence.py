"""How well a channel fits a place in the grid. Each cost is a negative log likelihood, so that costs add up."""

import math
import re
from dataclasses import dataclass

from swingwatch.inspection.commissioning.solved_case import Outlet, SolvedCase
from swingwatch.inspection.commissioning.station_names import CLEAR_SCORE, Mention, StationNames, words_of
from swingwatch.inspection.terminals import Measurand
from swingwatch.inspection.unmodelled import stated_bus

SURE = 3.5
"""A place is sure if every other costs this much more, which is odds of about 30 to 1."""
POOR_FIT = 4.0
"""Standard deviations. A channel that fits worse than this is marked, however clear its name."""
NAME_WEIGHT = 25.0
"""The cost of a name that is wholly unlike the station's."""
NAMED_SECOND = 6.0
"""A line is named after its own station first, and its far end second."""
OTHER_LEVEL = 7.0
"""The cost of a bus whose level differs from the one that the name states."""
SAME_LEVEL = 0.07
"""Levels within this share are one, as 220 and 230 kV are in a case that rounds them."""
FAR_END_NAMED, CIRCUIT_NAMED = 7.0, 5.0
"""What is taken off for a branch whose far station, or whose circuit, the name holds."""

_CIRCUIT = re.compile(r"(?i)(?:(?<![a-z])(?:ckt|cct|circuit|c|unit|gen|g|u)|#)[ _.-]?(\d{1,2})(?!\d)")
_MACHINE = re.compile(r"(?i)(?<![a-z])(?:gen(?:erator)?|unit|g(?=\d))(?![a-z])")


@dataclass(frozen=True)
class Placement:
    keys: dict[str, object]
    """Those of a channel map. Without `bus`, it has no place."""
    doubt: str = ""
    """Why it should be checked. Empty if it is sure."""


def misfit(deviations: float, dimensions: int = 1) -> float:
    """Of Student's t with four degrees of freedom, since a grid is now and then far from its files."""
    return (4 + dimensions) / 2 * math.log1p(deviations**2 / 4)


@dataclass(frozen=True)
class NameEvidence:
    """What a channel's name says of its place."""

    buses: dict[int, float]
    """The cost of each bus that it may be at, by position."""
    mentions: list[Mention]
    words: list[str]
    text: str

    @classmethod
    def of(cls, measurand: Measurand, case: SolvedCase, stations: StationNames) -> "NameEvidence":
        text = measurand.terminal or measurand.name
        mentions, words = stations.mentions(text), words_of(text)
        numbers = [float(word) for word in words if re.fullmatch(r"[0-9.]+", word)]
        clear = [mention for mention in mentions if mention.score >= CLEAR_SCORE]
        buses: dict[int, float] = {}
        for mention in mentions:
            cost = NAME_WEIGHT * (1 - mention.score) + NAMED_SECOND * any(o.end <= mention.start for o in clear)
            own = stations.buses[mention.station]
            stated = [bus for bus in own if any(_is_level(n, case.grid.buses[bus].base_kv) for n in numbers)]
            for bus in own:
                total = cost + OTHER_LEVEL * bool(stated and bus not in stated)
                buses[bus] = min(total, buses.get(bus, math.inf))
        # Beside a station's name, `BUS1` more often names one of its busbars than a bus of the case.
        numbered = case.places.get(-1 if (number := stated_bus(measurand)) is None else number)
        if numbered is not None and (measurand.first.site or not clear or numbered in buses):
            buses = {numbered: 0} if measurand.first.site or not clear else buses | {numbered: buses[numbered] - 2}
        return cls(buses, mentions, words, text)

    def cost_of(self, outlet: Outlet, case: SolvedCase, stations: StationNames) -> float:
        """Apart from that of its bus."""
        labels = _CIRCUIT.findall(self.text)[-1:]
        if outlet.far is None:
            return -FAR_END_NAMED * bool(_MACHINE.search(self.text)) - CIRCUIT_NAMED * (outlet.label in labels)
        own_end = min((m.end for m in self.mentions if m.station == stations.of_bus[outlet.bus]), default=0)
        far = [m for m in self.mentions if m.station == stations.of_bus[outlet.far] and m.start >= own_end]
        gain = 0.0
        if far:
            mention = max(far, key=lambda mention: mention.score)
            gain = max(FAR_END_NAMED - NAME_WEIGHT * (1 - mention.score) / 2, 0)
            labels = labels or [word for word in self.words[mention.end :][:1] if len(word) < 3]
        elif (number := str(case.grid.buses[outlet.far].bus)) in self.words[own_end:] and len(number) > 3:
            gain = FAR_END_NAMED
        # A circuit's number tells parallel circuits apart, and says nothing about branches to different buses.
        parallel = [other.label.casefold() for other in case.outlets[outlet.bus] if other.far == outlet.far]
        return CIRCUIT_NAMED * bool(labels and labels[0] in parallel and labels[0] != outlet.label.casefold()) - gain


def _is_level(number: float, base_kv: float) -> bool:
    return abs(number - base_kv) <= SAME_LEVEL * base_kv
