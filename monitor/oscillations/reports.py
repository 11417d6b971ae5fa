"""Findings as messages and words, each beside the model's mode that is most like it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from monitor.oscillations.finding import Finding
from swingwatch.dates import moment
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.messages.modes import MAX_DRAWN, ModelMode, Oscillation
from swingwatch.stability.natural_modes import NaturalMode

NEAR, ALIKE = 0.2, 0.5
"""A model's mode is the measured one if their frequencies differ by less than the first share, and their shapes have
a modal assurance criterion above the second."""
FAR_LESS = 0.03
"""A mode is flagged if even two standard deviations more would leave it this far under the model's, and under half."""
WAS_LARGER = 1.25
"""Times its present size, above which a swing's peak is told too."""


class Reporter:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._names = grid, Names(grid)
        self._branches = Counter(bus for branch in grid.branches for bus in (branch.from_bus, branch.to_bus))

    def oscillation(self, finding: Finding, model: Sequence[NaturalMode]) -> Oscillation:
        twin = None if finding.forced or finding.fundamental else _twin(finding, model)
        most = finding.damping + 2 * finding.error
        below = twin is not None and most < min(twin.damping_ratio - FAR_LESS, twin.damping_ratio / 2)
        words = self._words(finding) + self._remedy(finding, twin)
        if twin and below:
            words += f"; the model has it at {twin.damping_ratio:.1%}"
        return Oscillation(
            frequency_hz=round(finding.hertz, 4),
            damping_ratio=round(finding.damping, 4),
            damping_error=round(finding.error, 4),
            evidence=finding.evidence,
            forced=finding.forced,
            amplitude_mw=None if finding.megawatts is None else round(finding.megawatts, 2),
            peak_mw=None if finding.peak_megawatts is None else round(finding.peak_megawatts, 2),
            amplitude_deg=round(_degrees(finding), 4),
            source_bus=self._grid.buses[finding.source.bus].bus if finding.source else None,
            source_beyond=bool(finding.source and finding.source.beyond),
            model_damping_ratio=round(twin.damping_ratio, 4) if twin else None,
            below_model=below,
            alarming=finding.alarming,
            began_t=finding.began,
            ended_t=finding.ended,
            description=words,
            shape=self._shape(finding),
            flows=self._flows(finding),
        )

    def _words(self, finding: Finding) -> str:
        size = f"{_degrees(finding):.2g}°"
        if finding.megawatts is not None:
            size, peak = _megawatts(finding.megawatts), finding.peak_megawatts or finding.megawatts
            if finding.ended is not None:
                size = f"{_megawatts(peak)} at its largest"
            elif peak > WAS_LARGER * finding.megawatts:
                size += f" (±{_megawatts(peak)} at its largest)"
        if finding.fundamental:
            words = f"Harmonic of {finding.fundamental:.2f} Hz at {finding.hertz:.2f} Hz, ±{size}"
        elif finding.forced:
            words = f"Forced oscillation at {finding.hertz:.2f} Hz, ±{size}"
        elif finding.undecided:
            words = f"Sustained swing at {finding.hertz:.2f} Hz, ±{size}"
        elif finding.evidence == "sustained":
            fate = "grows" if finding.damping < -2 * finding.error else "does not die"
            words = f"Natural swing at {finding.hertz:.2f} Hz that {fate}, ±{size}, damping {finding.damping:z.1%}"
        else:
            kind = "Poorly damped natural mode" if finding.alarming else "Natural mode"
            damping = f"{finding.damping:z.1%} ± {100 * finding.error:.1f}"
            words = f"{kind} at {finding.hertz:.2f} Hz, ±{size}, damping {damping} ({finding.evidence})"
        words += self._place(finding)
        if finding.began is not None and finding.ended is not None:
            words += f"; it began at about {moment(finding.began, 0)}, and is over since {moment(finding.ended, 0)}"
        return words

    def _remedy(self, finding: Finding, twin: NaturalMode | None) -> str:
        """A natural mode has no source. What it lacks is damping, which stabilisers are there to give."""
        if finding.forced or finding.source or finding.fundamental or not finding.alarming:
            return ""
        if finding.undecided:
            return "; it is too soon to tell whether it is forced"
        units = self._names.machines(twin.machines) if twin and len(twin.machines) > 1 else "the units that swing"
        return f"; check the stabilisers of {units}"

    def _place(self, finding: Finding) -> str:
        source, shape = finding.source, finding.shape
        if source is None:
            widest = (
                f", widest at {self._bus(shape.buses[np.abs(shape.angle).argmax()])}" if len(shape.buses) > 1 else ""
            )
            return widest + "; its source is not known" * (finding.evidence == "sustained" and finding.forced)
        verb, bus = "from" if finding.forced else "fed most from", self._bus(source.bus)
        if not source.beyond:
            return f", {verb} {bus}"
        if source.seen_from is not None:
            several = self._branches[self._grid.buses[source.seen_from].bus] > 1
            return f", {verb} beyond {self._bus(source.seen_from)}" + f", towards {bus}" * several
        likely = "" if source.suspect is None else f", and the model suspects {self._bus(source.suspect)}"
        return f", {verb} beyond the measured buses: the nearest is {bus}{likely}"

    def _bus(self, place: int) -> str:
        """With its number, which is what `source_bus` gives, unless the numbers are only ours."""
        number = self._grid.buses[place].bus
        name = self._names.bus(number)
        return name if self._grid.unmodelled or str(number) in name else f"{name} (bus {number})"

    def _shape(self, finding: Finding) -> tuple[tuple[int, float, float], ...]:
        buses, angle = finding.shape.buses, finding.shape.angle
        order = np.argsort(-np.abs(angle), kind="stable")[:MAX_DRAWN]
        return tuple(
            (self._grid.buses[buses[k]].bus, round(abs(share), 3), round(float(np.angle(share, deg=True)), 0))
            for k, share in zip(order, (angle[order] / angle[order[:1]]).tolist(), strict=True)
        )

    def _flows(self, finding: Finding) -> tuple[tuple[str, float], ...]:
        if finding.energy is None or not (energy := np.nan_to_num(finding.energy)).any():
            return ()
        shares = (energy / np.abs(energy).max()).round(2)
        order = np.argsort(-np.abs(shares), kind="stable")[:MAX_DRAWN]
        return tuple((self._grid.branches[k].name, float(shares[k])) for k in order if shares[k])


def model_mode(mode: NaturalMode) -> ModelMode:
    hertz, ratio = round(mode.frequency_hz, 4), round(mode.damping_ratio, 4) + 0.0
    return ModelMode(frequency_hz=hertz, damping_ratio=ratio, machines=mode.machines)


def _megawatts(size: float) -> str:
    return f"{size:.{int(size < 10)}f} MW"


def _degrees(finding: Finding) -> float:
    return float(np.degrees(np.abs(finding.shape.angle).max(initial=0)))


def _twin(finding: Finding, model: Sequence[NaturalMode]) -> NaturalMode | None:
    def likeness(mode: NaturalMode) -> float:
        ours, theirs = finding.shape.angle, mode.shape[finding.shape.buses]
        assurance = abs(np.vdot(ours, theirs)) ** 2 / (np.vdot(ours, ours) * np.vdot(theirs, theirs) + 1e-300).real
        return float((assurance > ALIKE) * assurance * (1 - abs(mode.frequency_hz / finding.hertz - 1) / NEAR))

    best = max(model, key=likeness, default=None)
    return best if best and likeness(best) > 0 else None
