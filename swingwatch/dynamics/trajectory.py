"""The rotors' motion on one network."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.state import State


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays are [sample, rotor]. One that stops at the loss of synchronism holds only the samples before it."""

    times: Reals
    angles: Reals
    speeds: Reals
    final: State
    """At the last time asked for, or at the loss if it stopped there."""
    loss_after: float | None
    """When the angle spread of an island's machines first passes 360°."""
    segments: int
    """How many steps or closed forms it took."""
    find_emfs: Callable[[], Phasors]

    @cached_property
    def emfs(self) -> Phasors:
        """The internal voltages that drive the network."""
        return self.find_emfs()
