"""Whether the last frames show a grid at rest, judged without the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.signals import Sample
from swingwatch.arrays import Indices, Phasors

FEWEST_FRAMES = 8
LOUDEST_NOISE = 0.01
# What a grid at rest may still do: move a voltage by this much in pu, and change its frequency by this in rad/s².
AMBIENT = 5e-4
RAMP = 0.3


@dataclass(frozen=True, slots=True)
class Quiet:
    """The mean voltages of a quiet spell, turned to its last instant."""

    t: float
    buses: Indices
    voltages: Phasors
    drift: float
    """Radians a second off nominal."""
    noise: float
    """Of one reading's real or imaginary part."""
    frames: int


def quiet_spell(samples: Sequence[Sample]) -> Quiet | None:
    if len(samples) < FEWEST_FRAMES:
        return None
    buses, counts = np.unique(np.concatenate([sample.buses for sample in samples]), return_counts=True)
    table = np.full((len(samples), len(buses)), np.nan, np.complex128)
    for row, sample in zip(table, samples, strict=True):
        row[np.searchsorted(buses, sample.buses)] = sample.voltages
    regular = counts > len(samples) / 2
    buses, table = buses[regular], table[:, regular]
    if not len(buses):
        return None

    times = np.array([sample.t - samples[-1].t for sample in samples])
    rough = np.cumsum(np.r_[0, np.angle(np.nansum(table[1:] * table[:-1].conj(), axis=1))])
    pattern = np.nanmean(table * np.exp(-1j * rough)[:, None], axis=0)
    phase = rough + np.angle(np.nansum(table * pattern.conj(), axis=1) * np.exp(-1j * rough))
    curve = np.polyfit(times, phase, 2)
    table *= np.exp(-1j * (np.polyval(curve, times) - curve[2]))[:, None]

    bends = np.abs(table[2:] - 2 * table[1:-1] + table[:-2]) ** 2
    if np.isnan(bends).all():
        return None
    # A second difference has six times the variance of each part; the median of its square is ln 2 of the mean.
    noise = float(np.sqrt(np.nanmedian(bends) / np.log(2) / 12))
    mean = np.nanmean(table, axis=0)
    scatter = np.nanmean(np.abs(table - mean) ** 2, axis=0) / 2
    if noise > LOUDEST_NOISE or abs(2 * curve[0]) > RAMP or scatter.max() > 4 * noise**2 + AMBIENT**2:
        return None
    drift = float(np.polyfit(times, phase, 1)[0])
    return Quiet(samples[-1].t, buses, mean, drift, float(np.sqrt(scatter.mean())), len(samples))
