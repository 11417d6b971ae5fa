"""Where the rotors are."""

from dataclasses import dataclass

from swingwatch.arrays import Reals


@dataclass(frozen=True, slots=True)
class State:
    """One entry a rotor: the grid's machines in order, then the Category I and II loads. Never changed in place."""

    angle: Reals
    """Radians, unwrapped, in the synchronous frame."""
    speed: Reals
    """Radians a second off nominal."""
    inner: Reals
    """The fluxes and controller states of detailed machines, in one flat array; empty for classical ones."""
