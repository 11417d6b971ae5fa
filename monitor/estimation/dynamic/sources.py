"""What drives the network in one state."""

from typing import NamedTuple

from swingwatch.arrays import Phasors


class DrivingSources(NamedTuple):
    """The internal voltages w of a state, and those that drive the network once the errors are allowed for."""

    emf: Phasors
    current: Phasors
    drop: Phasors
    """j·x'·(I − I at rest): what an error of 100% in x' adds to w."""
    excitation: Phasors
    """What an error of 100% in E adds to w."""
    effective: Phasors
    injected: Phasors
    """By inverter plant."""
