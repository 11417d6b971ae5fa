"""The mean of the last frames, and how far they are from a grid at rest, judged without the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.estimation import priors
from monitor.estimation.channels import Readings
from swingwatch.arrays import Indices, Phasors, Reals

FEWEST_FRAMES = 8
LOUDEST_NOISE = 0.01
# What a grid at rest may still do to its frequency, in rad/s².
RAMP = 0.3
# A reading this many times as far from its channel's median as is usual for that channel is left out.
GLITCH = 6.0


@dataclass(frozen=True, slots=True, eq=False)
class Quiet:
    """The mean readings of a spell, turned to its last instant."""

    start: float
    t: float
    channels: Indices
    values: Phasors
    noise: Reals
    """Of one reading's real or imaginary part."""
    frames: int
    drift: float
    """Radians a second off nominal."""
    motion: float
    """The most that a voltage has moved beyond its noise, as a root mean square in pu."""

    def thinned(self, most: int, buses: int) -> "Quiet":
        """With no more than `most` channels: failing all, the voltages, evenly spread."""
        if len(self.channels) <= most:
            return self
        voltages = int(np.searchsorted(self.channels, buses))
        rows = np.linspace(0, voltages - 1, min(most, voltages)).astype(int)
        return replace(self, channels=self.channels[rows], values=self.values[rows], noise=self.noise[rows])


def quiet_spell(frames: Sequence[Readings], buses: int) -> Quiet | None:
    """The channels below `buses` are voltages."""
    if len(frames) < FEWEST_FRAMES:
        return None
    channels, counts = np.unique(np.concatenate([frame.channels for frame in frames]), return_counts=True)
    table = np.full((len(frames), len(channels)), np.nan, np.complex128)
    for row, frame in zip(table, frames, strict=True):
        row[np.searchsorted(channels, frame.channels)] = frame.values
    regular = counts > len(frames) / 2
    channels, table = channels[regular], table[:, regular]
    voltage = channels < buses
    if not voltage.any():
        return None

    times, volts = np.array([frame.t - frames[-1].t for frame in frames]), table[:, voltage]
    rough = np.cumsum(np.r_[0, np.angle(np.nansum(volts[1:] * volts[:-1].conj(), axis=1))])
    pattern = np.nanmean(volts * np.exp(-1j * rough)[:, None], axis=0)
    phase = rough + np.angle(np.nansum(volts * pattern.conj(), axis=1) * np.exp(-1j * rough))
    curve = np.polyfit(times, phase, 2)
    smooth = np.polyval(curve, times)
    # A long spell's frequency wanders, and then the phase is followed frame by frame.
    table *= np.exp(-1j * ((smooth if np.std(phase - smooth) < 0.002 else phase) - curve[2]))[:, None]
    away = np.abs(table - _median(table.real) - 1j * _median(table.imag))
    table[away > GLITCH * _median(away) + LOUDEST_NOISE] = np.nan
    mean = np.nanmean(table, axis=0)

    scale = np.where(voltage, 1, np.maximum(np.abs(mean), 1))
    bends = np.abs((table[2:] - 2 * table[1:-1] + table[:-2]) / scale) ** 2 / 12  # Six times the variance of each part.
    heard = ~np.isnan(bends)
    if not heard[:, voltage].any():
        return None
    own = np.nansum(bends, axis=0) / np.maximum(heard.sum(axis=0), 1)
    noise = np.empty(len(channels))
    for kind, least in ((voltage, priors.LEAST_VOLTAGE_NOISE), (~voltage, priors.LEAST_CURRENT_NOISE)):
        pooled = np.median(bends[heard & kind]) / np.log(2) if (heard & kind).any() else priors.ASSUMED_NOISE**2
        # A few frames say little of one channel's noise, so it counts only where it stands out.
        noise[kind] = np.sqrt(np.maximum(np.where(own[kind] > 3 * pooled, own[kind], pooled), least**2))
    usual = float(np.median(noise[voltage]))
    if usual > LOUDEST_NOISE or abs(2 * curve[0]) > RAMP:
        return None
    scatter = np.nanmean(np.abs(table - mean)[:, voltage] ** 2, axis=0).max()
    motion, drift = float(np.sqrt(max(scatter - 8 * usual**2, 0))), float(np.polyfit(times, phase, 1)[0])
    return Quiet(frames[0].t, frames[-1].t, channels, mean, noise * scale, len(frames), drift, motion)


def _median(table: Reals) -> Reals:
    """Of each column's numbers. NumPy's own takes the columns one by one."""
    middle = np.isfinite(table).sum(axis=0) // 2
    return np.asarray(np.take_along_axis(np.sort(table, axis=0), middle[None], axis=0)[0])
