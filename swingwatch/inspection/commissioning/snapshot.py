"""One steady phasor for each channel, from readings that all turn with the grid's frequency."""

from collections.abc import Mapping, Sequence

import numpy as np

from swingwatch.arrays import Phasors


def steady_phasors(series: Sequence[Mapping[float, complex]], voltages: Sequence[int]) -> Phasors:
    """Against the voltage with the most readings. NaN for a channel that shares no instant with that one.

    `series` holds each channel's readings by time, and `voltages` the places of those that may be the reference.
    """
    steady = np.full(len(series), np.nan, complex)
    reference = max((series[k] for k in voltages), key=lambda own: sum(map(bool, own.values())), default={})
    turns = {t: abs(reading) / reading for t, reading in reference.items() if reading}
    for k, own in enumerate(series):
        if turned := [reading * turns[t] for t, reading in own.items() if t in turns]:
            steady[k] = complex(np.median(np.real(turned)), np.median(np.imag(turned)))
    return steady
