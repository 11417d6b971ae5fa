"""The peaks in the spectrum of the last 25 seconds, and how the size and phase of each have moved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.oscillations.finding import Shape
from monitor.oscillations.history import filled
from monitor.oscillations.poles import HIGHEST_HZ, LOWEST_HZ
from monitor.oscillations.resampling import ACTIVE, ANGLE, RATE, REACTIVE, Signals, gain
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.model import BASE_MVA

WINDOW, PART, BINS = 25 * RATE, 10 * RATE, 1024
"""Rows. The envelope is the amplitude in a part of the window, moved along a second at a time."""
MOST_PEAKS = 8
PROMINENCE = 6.0
"""Times the lower quartile of the spectrum within half a hertz."""
SMOOTH = 0.12
"""How far, in nepers and radians, the envelope may stray from one exponential. Ambient motion strays further."""
LARGE = 2.5
"""A swing that has been this many times the limit all through need not be smooth."""

_TAPER = 2 * np.hanning(WINDOW) / np.hanning(WINDOW).sum()
_HERTZ = np.fft.rfftfreq(BINS, 1 / RATE)
_GAINS = np.maximum([abs(gain(hertz)) for hertz in _HERTZ], 1e-3)
_BAND = np.flatnonzero((_HERTZ > 0.9 * LOWEST_HZ) & (_HERTZ < 1.02 * HIGHEST_HZ))


@dataclass(frozen=True, eq=False)
class Peak:
    """Sizes are in MW where currents are measured, and otherwise in mHz of frequency."""

    hertz: float
    prominent: bool
    wave: Reals
    """The signal in which it is clearest, over all the rows that are kept, and scaled to its size."""
    largest: Reals
    """The signal in which it is largest. A rotor's power cannot start at once as an exciter's Mvar can."""

    @cached_property
    def envelope(self) -> Phasors:
        """The complex amplitude in each part."""
        turn = np.exp(-2j * np.pi * self.hertz * np.arange(WINDOW) / RATE)
        weights = np.hanning(PART) / np.hanning(PART).sum()
        own, image = (np.convolve(x, weights, "valid")[::RATE] for x in (2 * self.wave[-WINDOW:] * turn, turn**2))
        # A part holds only a cycle of the slowest swings, which then leak in from the negative frequency.
        return np.asarray((own - image * own.conj()) / (1 - np.abs(image) ** 2))

    @property
    def size(self) -> float:
        return float(abs(self.envelope[-1]))

    def lasts(self, damping: float, limit: float) -> bool:
        """It has filled the window, is above `limit`, and has not died as fast as a mode of this damping would."""
        sizes, ago = np.abs(self.envelope), np.arange(len(self.envelope))[::-1]
        foreseen = (sizes * np.exp(-2 * np.pi * self.hertz * damping * ago))[ago >= PART / RATE / 2]
        slope, stray = _exponential(self.envelope)
        steady = stray < SMOOTH or sizes.min() >= max(LARGE * limit, sizes.max() / 3)
        # The side lobe of a larger peak turns at their difference.
        own = self.prominent and abs(slope.imag) < 2 * np.pi * RATE / WINDOW
        return bool(own and steady and sizes[-1] >= max(limit, foreseen.max()))

    def growth(self, after: int = 0) -> tuple[complex, float]:
        """λ − jω of the exponential that fits the parts that begin after that row, and the error of its real part."""
        starts = len(self.wave) - WINDOW + RATE * np.arange(len(self.envelope))
        own = self.envelope[min(int(np.searchsorted(starts, after)), len(starts) - 4) :]
        slope, stray = _exponential(own)
        # Parts overlap, so only the first and the last are independent.
        return slope, 2 * stray / (len(own) - 1)

    def began_at(self, jump: int) -> bool:
        """It came with the jump, at once at full size. A forced one builds up, or starts against a ringdown."""
        start, rows = jump + RATE // 2, np.arange(len(self.wave))
        span = round(RATE * np.ceil(max(4 * self.hertz, 2)) / self.hertz)
        rate = self.growth(start)[0] + 2j * np.pi * self.hertz
        wave: Phasors = np.exp(rate * (rows - start) / RATE)

        def amplitude(part: slice, wave: Phasors) -> complex:
            weights = np.sqrt(np.hanning(len(rows[part]) + 2)[1:-1])
            terms = np.column_stack([wave[part].real, -wave[part].imag]) * weights[:, None]
            return complex(*np.linalg.lstsq(terms, self.largest[part] * weights)[0])

        early, late = (amplitude(slice(start + k * span, start + stop * span), wave) for k, stop in ((0, 1), (1, 3)))
        before = amplitude(slice(max(jump - span - RATE, 0), max(jump - RATE, 1)), np.exp(1j * np.angle(wave)))
        return abs(early - late) < 0.25 * abs(late) and abs(before) < 0.5 * abs(late)


def _exponential(envelope: Phasors) -> tuple[complex, float]:
    """The slope of its logarithm, and how far that strays from a straight line."""
    t = np.arange(len(envelope)) - (len(envelope) - 1) / 2
    logs = np.log(np.abs(envelope) + 1e-300) + 1j * np.unwrap(np.angle(envelope))
    slope = complex(t @ logs / (t @ t))
    return slope, float(np.std(logs - slope * t))


def is_full(signals: Signals) -> bool:
    rows = signals.changes[-WINDOW:]
    return len(rows) == WINDOW and bool(np.isfinite(rows).any(axis=1).mean() > 0.8)


def has_currents(signals: Signals) -> bool:
    return bool(filled(signals.changes[-WINDOW:, signals.of(ACTIVE)]).any())


def find_peaks(signals: Signals, end_buses: Indices, smallest: float, in_megawatts: bool) -> list[Peak]:
    """The largest first. Each is followed in its clearest signal, which for an exciter's is often a reactive power."""
    sized = _powers(signals, end_buses) if in_megawatts else signals.changes[:, signals.of(ANGLE)]
    columns = np.hstack([sized, signals.changes[:, signals.of(REACTIVE)]]) if in_megawatts else sized
    scale = (BASE_MVA if in_megawatts else 1000 * _HERTZ) / _GAINS
    tapered = np.multiply(filled(columns[-WINDOW:]).T, _TAPER, dtype=np.float32, order="C")
    sizes = np.abs(np.fft.rfft(tapered, BINS)) * scale
    top, peaks = sizes[: sized.shape[1]].max(axis=0), []
    bins = _BAND[(top[_BAND] > top[_BAND - 1]) & (top[_BAND] >= top[_BAND + 1]) & (top[_BAND] > smallest)]
    for k in bins[np.argsort(-top[bins])][:MOST_PEAKS]:
        large, off = np.flatnonzero(sizes[:, k] >= top[k] / 2), np.abs(_HERTZ - _HERTZ[k])
        beside = sizes[large][:, (off > 2 * RATE / WINDOW) & (off < 2 * RATE / PART)]
        own = sizes[column := large[(sizes[large, k] / (beside.max(axis=1) + top[k] / 20)).argmax()]]
        before, peak, after = np.log(own[k - 1 : k + 2] / scale[k - 1 : k + 2] + 1e-300)
        shift = np.clip((before - after) / (2 * min(before - 2 * peak + after, -1e-9)), -2, 2)
        hertz = float((k + shift) * RATE / BINS)
        prominent = own[k] > PROMINENCE * np.quantile(own[off < 0.5], 0.25)
        both = columns[:, [column, sizes[: sized.shape[1], k].argmax()]]
        wave, largest = np.nan_to_num(both - np.nanmean(both[-WINDOW:], axis=0)).T * np.interp(hertz, _HERTZ, scale)
        peaks.append(Peak(hertz, bool(prominent), wave * top[k] / own[k], largest))
    return peaks


def _powers(signals: Signals, end_buses: Indices) -> Reals:
    """Of each branch, and the sum at each bus, since a plant's swing may leave by several."""
    branches, order = signals.changes[:, signals.of(ACTIVE)], np.argsort(end_buses[signals.ends], kind="stable")
    _, starts, counts = np.unique(end_buses[signals.ends][order], return_index=True, return_counts=True)
    return np.hstack([branches, np.add.reduceat(branches[:, order], starts, axis=1)[:, counts > 1]])


def shape_at(signals: Signals, hertz: float) -> Shape:
    kernel = _TAPER * np.exp(-2j * np.pi * hertz * np.arange(WINDOW) / RATE)
    return Shape.of(signals, kernel @ filled(signals.changes[-WINDOW:]), hertz)
