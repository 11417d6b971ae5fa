"""The rotors' motion on one network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.state import State
from swingwatch.grid.network import Network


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
    find_injections: Callable[[], Phasors] | None = None

    @cached_property
    def emfs(self) -> Phasors:
        """The internal voltages that drive the network."""
        return self.find_emfs()

    @cached_property
    def injections(self) -> Phasors | None:
        """[sample, plant]: as `System.injections`."""
        return self.find_injections() if self.find_injections else None

    def voltages(self, network: Network, samples: slice = slice(None), rough: float = 0.0) -> Phasors:
        """[sample, bus], on the network that it was solved on."""
        injections = None if self.injections is None else self.injections[samples]
        return network.voltages(self.emfs[samples], injections, rough)

    def at(self, samples: Indices) -> "Trajectory":
        """With these of its samples alone, as far as it has them. Its end stays where it is."""
        kept, whole = samples[samples < len(self.times)], self.find_injections
        return replace(
            self,
            times=self.times[kept],
            angles=self.angles[kept],
            speeds=self.speeds[kept],
            find_emfs=lambda: self.emfs[kept],
            find_injections=whole and (lambda: np.asarray(self.injections)[kept]),
        )


def joined(parts: Sequence[Trajectory], starts: Sequence[float]) -> Trajectory:
    """One after the other. Each part's times count from its start."""
    if len(parts) == 1 and not starts[0]:
        return parts[0]
    timed = list(zip(parts, starts, strict=True))
    return Trajectory(
        times=np.concatenate([part.times + start for part, start in timed]),
        angles=np.concatenate([part.angles for part in parts]),
        speeds=np.concatenate([part.speeds for part in parts]),
        final=parts[-1].final,
        loss_after=next((start + part.loss_after for part, start in timed if part.loss_after is not None), None),
        segments=sum(part.segments for part in parts),
        find_emfs=lambda: np.concatenate([part.emfs for part in parts]),
        find_injections=parts[-1].find_injections
        and (lambda: np.concatenate([part.injections for part in parts if part.injections is not None])),
    )
