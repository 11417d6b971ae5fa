"""One oscillation as measured, by whichever method."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from monitor.oscillations.resampling import ACTIVE, ANGLE, REACTIVE, VOLTAGE, Signals, gain
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.model import BASE_MVA


@dataclass(frozen=True, eq=False)
class Shape:
    """The complex amplitudes at one frequency, in radians and pu, of the signals that were heard."""

    buses: Indices
    angle: Phasors
    voltage: Phasors
    ends: Indices
    active: Phasors
    reactive: Phasors

    @classmethod
    def of(cls, signals: Signals, amplitudes: Phasors, hertz: float) -> Self:
        """From the amplitudes of the rows' columns. Those of silent ones are zero."""
        angle, voltage, active, reactive = (
            amplitudes[signals.of(kind)] / gain(hertz) for kind in (ANGLE, VOLTAGE, ACTIVE, REACTIVE)
        )
        at, into = angle != 0, active != 0
        return cls(signals.buses[at], angle[at], voltage[at], signals.ends[into], active[into], reactive[into])

    @property
    def megawatts(self) -> float | None:
        return float(BASE_MVA * np.abs(self.active).max()) if len(self.ends) else None


@dataclass(frozen=True)
class OscillationSource:
    """Places in the grid's buses."""

    bus: int
    """Where it is; or, if it is `beyond` what the PMUs see, the nearest bus that they do."""
    beyond: bool
    suspect: int | None = None
    """Where out of sight the model puts it."""
    seen_from: int | None = None
    """With no model, the measured bus whose current shows that the source lies towards `bus`."""


@dataclass(frozen=True, eq=False)
class Finding:
    evidence: Literal["ambient", "ringdown", "sustained"]
    hertz: float
    damping: float
    error: float
    """One standard deviation of `damping`."""
    shape: Shape
    megawatts: float | None
    forced: bool = False
    undecided: bool = False
    """It is too soon after an event to tell whether a sustained swing is forced."""
    source: OscillationSource | None = None
    energy: Reals | None = None
    """By branch, as `Clues` has it."""
    ended: float | None = None
    """When a sustained swing was last seen, if it is over."""
    alarming: bool = False
    began: float | None = None
    """When a sustained swing reached half of the size that alarms."""
    peak_megawatts: float | None = None
    fundamental: float | None = None
    """The frequency of which it is a harmonic."""

    @property
    def size(self) -> float:
        """To rank by: MW, or where those are not known, mHz."""
        return self.megawatts or 1000 * self.hertz * float(np.abs(self.shape.angle).max(initial=0))
