"""A large concentrator's stations, decoded together and published as a few frames instead of one each."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swingwatch.arrays import Indices, Reals
from swingwatch.formats.phasors.c37118.config import FLOAT_PHASORS, POLAR, Config, Station
from swingwatch.formats.phasors.c37118.data import ABSENT, DataFrame
from swingwatch.formats.phasors.channels import PhasorChannel
from swingwatch.formats.phasors.status_word import MODIFIED, status_flags
from swingwatch.formats.phasors.wiring import ChannelWiring, GridIndex, Provenance
from swingwatch.messages.feed import Frame

MOST_APART = 100
"""A stream with more stations than this is published in bulk. A frame for each would cost more than the rest."""


class Decoded(NamedTuple):
    """One data frame, with its phasors in the order of the configuration."""

    status: Indices
    """(stations,) STAT words."""
    sizes: Reals
    degrees: Reals
    words: Indices
    """All the digital words."""


class BulkDecoder:
    def __init__(self, config: Config) -> None:
        stations = config.stations
        self._layout = struct.Struct(">" + "".join(station.layout.format[1:] for station in stations))
        phasors = np.array([len(station.phasors) for station in stations], int)
        words = np.array([len(station.digitals) // 16 for station in stations], int)
        values = 3 + 2 * phasors + words  # STAT, the phasors, the frequency and its rate, and the digitals.
        self._status = np.cumsum(values) - values
        self.first_phasor = np.cumsum(phasors) - phasors
        self.phasor_owner, self.word_owner = (np.repeat(np.arange(len(stations)), count) for count in (phasors, words))
        within = np.arange(phasors.sum()) - self.first_phasor[self.phasor_owner]
        self._phasors = self._status[self.phasor_owner] + 1 + 2 * within
        self._words = (np.cumsum(values) - np.cumsum(words))[self.word_owner] + np.arange(words.sum())
        forms = np.array([station.format for station in stations], int)[self.phasor_owner]
        self._polar, self._whole = forms & POLAR > 0, forms & FLOAT_PHASORS == 0
        self._scales = np.array([phasor.scale for station in stations for phasor in station.phasors], float)
        self._offsets = np.array([phasor.offset for station in stations for phasor in station.phasors], float)

    def decode(self, body: bytes) -> Decoded:
        values = np.array(self._layout.unpack(body), float)
        first, second = values[self._phasors], values[self._phasors + 1]
        with np.errstate(all="ignore"):
            sizes = np.where(self._polar, first, np.hypot(first, second)) * self._scales
            angles = np.where(self._polar, np.where(self._whole, second / 1e4, second), np.arctan2(second, first))
            degrees = np.degrees(angles - self._offsets)
        absent = self._whole & (second == ABSENT) & (self._polar | (first == ABSENT))
        sizes[absent] = degrees[absent] = math.nan
        return Decoded(values[self._status].astype(int), sizes, degrees, values[self._words].astype(int))


class StationChannels(NamedTuple):
    """What the channel map takes from one station."""

    station: Station
    wiring: ChannelWiring
    channels: Sequence[PhasorChannel]
    places: list[int]
    """Of those channels' phasors, in the station."""


class BulkFrames:
    """A frame for each class of PMU. A second measurement of the same thing goes into a further frame."""

    def __init__(self, index: GridIndex, name: str, decoder: BulkDecoder, stations: Sequence[StationChannels]) -> None:
        self._owner = decoder.phasor_owner
        groups: dict[tuple[Provenance, int], list[int]] = {}
        taken: dict[tuple[Provenance, int], set[object]] = {}
        for k, own in ((k, own) for k, own in enumerate(stations) if own.places):
            station, layer = own.station, 0
            about = Provenance(name, (), False, station.service_class, station.window, station.nominal_hz)
            while not taken.setdefault((about, layer), set()).isdisjoint(own.wiring.measured):
                layer += 1
            taken[about, layer] |= own.wiring.measured
            groups.setdefault((about, layer), []).append(k)
        self._groups = [
            (
                about._replace(pmu=f"{name} part {number}" if len(groups) > 1 else name),
                ChannelWiring(index, [channel for k in members for channel in stations[k].channels]),
                np.array([decoder.first_phasor[k] + place for k in members for place in stations[k].places]),
            )
            for number, ((about, _), members) in enumerate(groups.items(), 1)
        ]

    def frames(self, t: float, data: DataFrame, decoded: Decoded, unusable: Indices) -> Iterator[Frame]:
        """The readings of the stations in `unusable`, and of those whose STAT raises a flag, go out as missing."""
        words, which = np.unique(decoded.status, return_inverse=True)
        withheld = np.array([bool(status_flags(word)) for word in words.tolist()])[which]
        withheld[unusable] = True
        for about, wiring, places in self._groups:
            owners = self._owner[places]
            sizes, degrees = (np.where(withheld[owners], math.nan, part[places]) for part in decoded[1:3])
            modified = bool((decoded.status[owners] & MODIFIED).any())
            stated = about._replace(flags=status_flags(0, data.poor_time), modified=modified)
            yield wiring.frame(t, (sizes.tolist(), degrees.tolist()), stated)
