"""Finds a grid's stations in the names of channels, though those are abbreviated, cut short or misspelt."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from rapidfuzz import fuzz, process
from rapidfuzz.distance import LCSseq, Prefix

from swingwatch.arrays import Reals
from swingwatch.grid.model import Grid

LEAST_SCORE = 0.68
"""Out of 1. Unrelated names of five letters or more seldom reach it."""
CLEAR_SCORE = 0.8
MOST_WORDS, MOST_MATCHES = 4, 12
"""The words in a row that may be one station's name, and the stations that one such run may stand for."""

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+(?:\.\d(?!\d))?|[^\W\d_]+")
_NO_STATION = re.compile(r"(?:bus)?[\d.]*")
_EQUIPMENT = {"bus", "line", "pmu", "gen", "unit", "ckt", "xfmr", "sub", "volt", "voltage", "curr", "current", "seq"}


class Mention(NamedTuple):
    station: str
    score: float
    start: int
    end: int
    """It spans the name's words from `start` up to `end`."""


def words_of(name: str) -> list[str]:
    """`MedwayBus_345kV` gives medway, bus and 345."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(letter))
    return [word.casefold() for word in _WORD.findall(re.sub(r"(?i)(?<=\d) ?kv", " ", plain))]


class StationNames:
    def __init__(self, grid: Grid) -> None:
        self.of_bus = ["".join(words_of(bus.name)) for bus in grid.buses]
        self.buses: dict[str, list[int]] = defaultdict(list)
        """Each station's buses, as positions in the grid."""
        for place, station in enumerate(self.of_bus):
            if not _NO_STATION.fullmatch(station):
                self.buses[station].append(place)
        self._matches: dict[str, list[tuple[str, float]]] = {}

    def mentions(self, name: str) -> list[Mention]:
        """The best mention of each station that `name` may hold. One that is part of a better one is left out."""
        words = words_of(name)[:24]
        found = [
            Mention(station, score, start, end)
            for start in range(len(words))
            for end in range(start + 1, min(start + MOST_WORDS, len(words)) + 1)
            for station, score in self._matching(words[start:end])
        ]
        best: dict[tuple[str, int], Mention] = {}
        for mention in sorted(found, key=lambda mention: -mention.score):
            best.setdefault((mention.station, mention.start), mention)
        return [one for one in best.values() if not any(_swallows(other, one) for other in best.values())]

    @cached_property
    def _by_initial(self) -> dict[str, list[str]]:
        initials = defaultdict(list)
        for station in self.buses:
            initials[station[0]].append(station)
        return initials

    def _matching(self, words: Iterable[str]) -> list[tuple[str, float]]:
        run = "".join(words)
        if run not in self._matches:
            stations = self._by_initial.get(run[0], [])
            if run in _EQUIPMENT or len(run) < 3 or not stations:
                self._matches[run] = [(run, 1.0)] * (run in self.buses)
            else:
                scores = _scores(run, stations)
                order = np.argsort(-scores, kind="stable")[:MOST_MATCHES]
                self._matches[run] = [(stations[k], float(scores[k])) for k in order if scores[k] >= LEAST_SCORE]
        return self._matches[run]


def _scores(run: str, stations: list[str]) -> Reals:
    """1 for the same name; then a name cut short, one with letters left out, and one that is merely alike."""
    scorers = (fuzz.ratio, LCSseq.similarity, Prefix.similarity)
    alike, in_order, leading = (process.cdist([run], stations, scorer=each, dtype=np.float64)[0] for each in scorers)
    lengths = np.array([len(station) for station in stations])
    share = np.minimum(lengths, len(run)) / np.maximum(lengths, len(run))
    # Three letters are a weak sign, since so many names hold them.
    weakness = 0.08 * (len(run) < 4)
    cut = np.where(leading == len(run), 0.85 + 0.15 * share - weakness, 0)
    abbreviated = np.where(in_order == len(run), 0.75 + 0.2 * share - weakness, 0)
    # The grid's own name may be the shorter one, as RAW files keep 12 letters.
    extended = np.where((in_order == lengths) & (lengths >= 4), 0.55 + 0.4 * share + 0.05 * (leading == lengths), 0)
    return np.asarray(np.maximum.reduce([0.95 * alike / 100, cut, abbreviated, extended]))


def _swallows(longer: Mention, shorter: Mention) -> bool:
    """In `NIAGARA W`, the word `NIAGARA` does not stand for NIAGARA E."""
    covers = longer.start <= shorter.start and shorter.end <= longer.end
    return covers and longer.end - longer.start > shorter.end - shorter.start and longer.score > shorter.score
