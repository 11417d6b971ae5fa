"""What the feed hands on to the rest of the monitor."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from swingwatch.arrays import Indices, Phasors


@dataclass(frozen=True, slots=True)
class Sample:
    """The good readings of all PMUs at one instant, in pu. Samples come in strictly rising time."""

    t: float
    buses: Indices
    """Places in `grid.buses`, ascending, each at most once."""
    voltages: Phasors
    machines: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """Places in `grid.machines` of those whose current is measured, ascending."""
    currents: Phasors = field(default_factory=lambda: np.empty(0, np.complex128))
    ends: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """Twice the place in `grid.branches`, plus 0 at the from end or 1 at the to end. Ascending, each at most once."""
    flows: Phasors = field(default_factory=lambda: np.empty(0, np.complex128))
    """The current from each end's bus into its branch."""
    overtaken: bool = False
    """A later frame is already waiting, which happens only live."""
    service_class: Literal["P", "M"] | None = None
    """M if any PMU says so, and None if none states its class."""
    window: float | None = None
    """The longest filter that any PMU states, in seconds."""
