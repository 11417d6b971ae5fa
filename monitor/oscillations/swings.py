"""Sustained swings, each followed from when it has lasted until some minutes after it is over."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from monitor.oscillations.finding import Finding, OscillationSource, Shape
from monitor.oscillations.history import LONG
from monitor.oscillations.peaks import PART, WINDOW, Peak, find_peaks, has_currents, is_full, shape_at
from monitor.oscillations.resampling import RATE, Signals
from monitor.oscillations.source import Clues, Locator
from swingwatch.arrays import Indices, Reals

SAME_HZ = 0.04
RETURN_SHARE = 0.7
"""Of the size that begins it: below this a swing is over."""
STEADY = 0.01
"""A swing that has less damping than this is sustained, however low the limit is set."""
FAINT = 0.05
"""mHz for each MW of the limit. With voltages alone, a smaller swing is not worth asking the model for its size."""
FIRST_SEARCH, LONGEST_WAIT = 8.0, 60.0
"""Seconds from one search for the source to the next. The wait grows with the swing's age."""
CONSTANT_FOR = 40.0
CHANCE = 3.0
"""Times its typical amplitude, that ambient motion may bring a mode to."""
HARMONIC = 0.005
"""Hz from a multiple of another swing's frequency."""
ONE_EVENT = 12.0
"""Seconds within which the jumps in a window are one event, and not a pulsed load."""
MOST = 10

Search = Callable[[Shape, float], Clues]


class SustainedSwing:
    def __init__(self, t: float, peak: Peak, natural: bool, smallest: float) -> None:
        self.finding: Finding | None = None
        self.hertz, self.seen = peak.hertz, t
        self.per_unit_size = 1.0
        """MW for each unit of a peak's size."""
        self.at_its_largest = (0.0, peak.hertz)
        """Its size and frequency then. As it dies away, the grid's own nearest mode takes over."""
        self.began = self._due = t
        self._scores: Reals = np.zeros(1)
        self._source: OscillationSource | None = None
        ago = np.arange(len(peak.envelope) - 1, 0, -1)
        self._sizes = deque(zip((t - ago).tolist(), np.abs(peak.envelope[:-1]).tolist(), strict=True), maxlen=100)
        self._onset = next(at for at, size in (*self._sizes, (t, smallest)) if size >= smallest / 2) - PART / RATE / 2
        self._natural = natural
        self._clues: Clues | None = None
        """From the last search that no event had spoilt."""
        self._convinced = self._located = False

    def measure(self, t: float, peak: Peak, signals: Signals, search: Search, locator: Locator, spoilt: bool) -> None:
        """`spoilt`: the window holds an event, whose own step would pass for the source."""
        self._sizes.append((t, peak.size))
        rate, error = peak.growth()
        self.hertz, shape = peak.hertz + rate.imag / (2 * np.pi), shape_at(signals, peak.hertz)
        turning, old = 2 * np.pi * self.hertz, self.finding
        # A forcing may itself grow steadily, so that overrules no source that has been singled out.
        self._natural = self._natural or (not (old and old.forced and self._convinced) and self._is_exponential())
        energy, known = (old.energy, old.megawatts) if old else (None, None)
        if old is None or (t >= self._due and not spoilt):
            clues = search(shape, self.hertz)
            energy, known = clues.energy, clues.megawatts
            if not spoilt:
                self._weigh(t, clues, peak.size)
                self._source = locator.name(self._scores * clues.scores.any(), shape) or self._source
            if known and not len(shape.ends):
                self.per_unit_size = known / (1000 * self.hertz * np.abs(shape.angle).max())
        megawatts = None if known is None else peak.size * self.per_unit_size
        largest = megawatts and max(float(np.abs(peak.envelope).max()) * self.per_unit_size, megawatts)
        forced = self._is_forced()
        self.at_its_largest = max(self.at_its_largest, (peak.size, self.hertz))
        self.finding = Finding(
            "sustained",
            self.hertz,
            -rate.real / turning,
            error / turning,
            shape,
            megawatts,
            forced,
            undecided=self._clues is None and not self._natural,
            source=self._source if forced or self._convinced else None,
            energy=energy,
            began=self._onset,
            peak_megawatts=largest and max(largest, (old and old.peak_megawatts) or 0),
        )

    def _weigh(self, t: float, clues: Clues, size: float) -> None:
        """Ambient motion may point to some bus by chance, but not to the same one twice running."""
        self._due = t + min(max(FIRST_SEARCH, t - self.began), LONGEST_WAIT)
        self._scores = 0.7 * self._scores + clues.scores * size**2
        repeated = self._clues is not None and clues.suspect is not None and clues.suspect == self._clues.suspect
        self._convinced |= clues.convincing
        self._located |= clues.convincing or repeated
        self._clues = clues

    def _is_forced(self) -> bool:
        if self._natural or self._clues is None:
            return False
        return self._located or not self._clues.modelled or self._is_constant()

    def _is_constant(self) -> bool:
        """For longer than a mode that ambient motion keeps going would be."""
        t, sizes = np.array(self._sizes).T
        recent = sizes[t >= t[-1] - CONSTANT_FOR]
        return bool(t[-1] - t[0] >= CONSTANT_FOR and recent.std() < 0.1 * recent.mean())

    def _is_exponential(self) -> bool:
        """A mode grows or dies at one rate. What is forced at a resonance grows ever more slowly."""
        t, sizes = np.array(self._sizes).T
        rate, start = np.polyfit(t - t[0], np.log(sizes), 1)
        rise, stray = rate * (t[-1] - t[0]), np.std(np.log(sizes) - start - rate * (t - t[0]))
        return bool((rise < 0 or t[-1] - t[0] > 20) and abs(rise) > np.log(1.5) and stray < abs(rise) / 40)


class Swings:
    def __init__(self, damping_limit: float, megawatts: float, locator: Locator, modelled: bool) -> None:
        self._damping, self._limit = max(damping_limit, STEADY), megawatts
        self._locator, self._modelled = locator, modelled
        self._followed: list[SustainedSwing] = []
        self._over: deque[Finding] = deque(maxlen=MOST)

    @property
    def steady_since(self) -> float:
        """When a forced swing last came or went."""
        came = [
            swing.began for swing in self._followed if swing.finding and swing.finding.forced and swing.finding.alarming
        ]
        went = [over.ended for over in self._over if over.forced and over.ended is not None]
        return max([*(t - PART / RATE for t in came), *went], default=-np.inf)

    def findings(self) -> list[Finding]:
        return [
            *_with_harmonics([s.finding for s in self._followed if s.finding and s.finding.alarming]),
            *reversed(self._over),
        ]

    def survey(self, t: float, signals: Signals, jumps: Indices, modes: list[Finding], search: Search) -> None:
        """`modes` are those of the ambient motion before the window. With too few frames, all stays as it was."""
        while self._over and abs(t - (self._over[0].ended or 0)) > LONG / RATE:
            self._over.popleft()
        if not is_full(signals):
            return
        currents = has_currents(signals)
        smallest = self._limit * (FAINT if self._modelled and not currents else 1)
        present = {id(found.shape): found for found in self.findings()}
        earlier, self._followed = self._followed, []
        peaks = find_peaks(signals, self._locator.end_buses, smallest / 2, currents)
        for place, peak in enumerate(peaks):
            if any(abs(swing.hertz - peak.hertz) < SAME_HZ for swing in self._followed):
                continue
            lasts = peak.lasts(self._damping, smallest)
            if swing := next((swing for swing in earlier if abs(swing.hertz - peak.hertz) < SAME_HZ), None):
                earlier.remove(swing)
            elif not lasts or any(self._is_early_harmonic(peak, larger) for larger in peaks[:place]):
                continue
            swing = swing or SustainedSwing(t, peak, _is_natural(peak, signals, jumps, modes), smallest)
            alarming = bool(swing.finding and swing.finding.alarming)
            if lasts:
                swing.measure(t, peak, signals, search, self._locator, _holds_an_event(signals, jumps))
            size = peak.size * swing.per_unit_size / self._limit
            if alarming and size < RETURN_SHARE:
                earlier.append(swing)
            elif swing.finding:
                swing.finding, swing.seen = replace(swing.finding, alarming=bool(alarming or (lasts and size >= 1))), t
                self._followed.append(swing)
        for swing in earlier:
            if swing.finding and swing.finding.alarming:
                last, (_, hertz) = present[id(swing.finding.shape)], swing.at_its_largest
                self._over.append(replace(last, hertz=hertz, alarming=False, ended=swing.seen))

    def _is_early_harmonic(self, peak: Peak, larger: Peak) -> bool:
        """It must not be announced before the swing that it belongs to."""
        multiple = round(peak.hertz / larger.hertz)
        followed = any(abs(swing.hertz - larger.hertz) < SAME_HZ for swing in self._followed)
        near = multiple > 1 and abs(peak.hertz - multiple * larger.hertz) < SAME_HZ / 2
        return near and larger.size > 3 * peak.size and not followed


def _holds_an_event(signals: Signals, jumps: Indices) -> bool:
    ages = (len(signals.changes) - jumps) / RATE
    recent = ages[ages < WINDOW / RATE]
    return bool(len(recent) and np.ptp(recent) < ONE_EVENT)


def _is_natural(peak: Peak, signals: Signals, jumps: Indices, modes: list[Finding]) -> bool:
    """An event set it off, or it is no more than a known mode's chance high."""
    if any(peak.began_at(int(jump)) for jump in jumps[jumps < len(peak.wave) - 15 * RATE][-1:]):
        return True
    size = np.abs(shape_at(signals, peak.hertz).angle).max(initial=0)
    same = [mode for mode in modes if not mode.forced and abs(mode.hertz - peak.hertz) < SAME_HZ]
    return any(size < CHANCE * np.abs(mode.shape.angle).max(initial=0) for mode in same)


def _with_harmonics(found: list[Finding]) -> list[Finding]:
    """A swing and its harmonics have one cause, which shows best in the largest of them."""
    families: list[list[Finding]] = []
    for one in sorted(found, key=lambda finding: finding.hertz):
        for family in families:
            multiple = round(one.hertz / family[0].hertz)
            if multiple > 1 and abs(one.hertz - multiple * family[0].hertz) < HARMONIC * np.sqrt(multiple / 2):
                family.append(replace(one, fundamental=family[0].hertz))
                break
        else:
            families.append([one])
    families.sort(key=lambda family: -max(one.size for one in family))
    clearest = [max(family, key=lambda one: one.size) for family in families]
    return [
        replace(one, forced=best.forced, undecided=best.undecided, source=best.source)
        for family, best in zip(families, clearest, strict=True)
        for one in family
    ]
