"""The four criteria of security: synchronism, the frequency's nadir, the recovery of voltage, and emergency ratings."""

from dataclasses import dataclass

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.detailed.catalogue import MODELS
from swingwatch.dynamics.run import Simulation, Stage
from swingwatch.dynamics.system import System
from swingwatch.grid.model import BASE_MVA
from swingwatch.grid.network import Network
from swingwatch.stability.criteria import SecurityCriteria, Violation

RECOVERY = 1.0
"""Seconds after the last event from which voltages are judged."""
AVERAGED = 4.0
"""Seconds over which a branch's loading is averaged, since a rating is thermal and a swing does not count."""
LOAD_ERROR = 1e-4
"""Per unit of current, in the solution for the loads. It moves a voltage by less than its last reported decimal."""
BLOCK = 1000
"""Samples whose bus voltages are held in memory at once."""


@dataclass(frozen=True, slots=True)
class Extremes:
    """The worst values of a run, up to its loss of synchronism."""

    lowest_hz: float
    highest_hz: float
    governed: bool
    """Whether the island with the lowest frequency has a governor. Without one the model cannot arrest a fall."""
    lowest_vm: float | None
    """None if the run ends before the voltages are judged."""
    lowest_bus: int | None
    loading: float | None
    """As a share of the emergency rating. None if no branch has one, or if synchronism is lost."""
    loaded_branch: str | None

    def violations(self, criteria: SecurityCriteria, nominal_hz: float, *, in_step: bool) -> tuple[Violation, ...]:
        failed: dict[Violation, bool] = {
            "synchronism": not in_step,
            "frequency": self.lowest_hz < criteria.lowest_allowed(nominal_hz),
            "voltage": self.lowest_vm is not None and self.lowest_vm < criteria.min_vm,
            "overload": self.loading is not None and self.loading > criteria.max_loading,
        }
        return tuple(criterion for criterion, fails in failed.items() if fails)


def extremes(
    system: System, run: Simulation, last_event_t: float, t_op: float = np.inf, excused: Reals | float = -np.inf
) -> Extremes:
    """With no governor a frequency drifts for as long as it is followed, so it then counts only for `t_op`.

    A branch is left out unless its loading is above what is `excused` for it.
    """
    end = np.inf if run.loss_t is None else run.loss_t
    stages = [stage for stage in run.stages if stage.t <= end]
    lowest, governed = system.grid.frequency_hz, True
    highest = lowest
    for stage in stages:
        times, hertz = stage.t + stage.trajectory.times, island_frequencies(system, stage)
        for island, own in enumerate(hertz.T):
            has_governor = _has_governor(system, stage.network, island)
            seen = own[times <= (end if has_governor else min(end, last_event_t + t_op + 1e-9))]
            highest = float(seen.max(initial=highest))
            if seen.min(initial=lowest) < lowest:
                lowest, governed = float(seen.min()), has_governor
    voltage = _lowest_voltage(system, stages, last_event_t + RECOVERY, end)
    loading = _highest_loading(system, run, excused) if run.loss_t is None else (None, None)
    return Extremes(round(lowest, 4), round(highest, 4), governed, *voltage, *loading)


def centre_weights(system: System, network: Network) -> Reals:
    """[machine, island]: each machine's share in its island's centre of inertia. An infinite bus has it all."""
    count = len(system.grid.machines)
    inertia = np.where(system.inertia[:count] > 0, system.inertia[:count], 1e12)
    weights = inertia[:, None] * (network.island[:count, None] == np.arange(network.islands))
    return np.asarray(weights / weights.sum(axis=0))


def island_frequencies(system: System, stage: Stage) -> Reals:
    """[sample of the stage's trajectory, island]: the frequency of each centre of inertia, in Hz."""
    speeds = stage.trajectory.speeds[:, : len(system.grid.machines)]
    return np.asarray(system.grid.frequency_hz + speeds @ centre_weights(system, stage.network) / (2 * np.pi))


def _has_governor(system: System, network: Network, island: int) -> bool:
    machines = (m for m, label in zip(system.grid.machines, network.island, strict=False) if label == island)
    return any(MODELS.get(model.name.upper()) == "governor" for machine in machines for model in machine.models)


def _lowest_voltage(system: System, stages: list[Stage], start: float, end: float) -> tuple[float | None, int | None]:
    """Of the live buses. A bus that an opening leaves dead is a consequence of the outage, but a blackout is 0 pu."""
    if not stages[-1].network.islands:
        return 0.0, None
    found = []
    for stage in stages:
        first, last = np.searchsorted(stage.t + stage.trajectory.times, [start - 1e-9, end])
        for block in range(first, last, BLOCK):
            voltages = stage.trajectory.voltages(stage.network, slice(block, min(block + BLOCK, last)), LOAD_ERROR)
            lowest = np.where(stage.network.live, np.abs(voltages).min(axis=0), np.inf)
            found.append((round(float(lowest.min()), 4), system.grid.buses[lowest.argmin()].bus))
    return min(found, default=(None, None))


def branch_loadings(system: System, network: Network, voltages: Phasors) -> Reals:
    """By branch, the mean over these [sample, bus] at its more loaded end, as a share of its rating; -inf with none."""
    ratings = np.array([branch.emergency_mva or np.inf for branch in system.grid.branches]) / BASE_MVA
    rated, shares = np.isfinite(ratings), np.full(len(ratings), -np.inf)
    at_ends = voltages[:, system.circuit.wiring.ends[rated]]
    power = at_ends * np.einsum("bij,sbj->sbi", network.stamps[rated], at_ends).conj()
    # A tapered window lets less of an unfinished swing into the mean.
    mean = np.tensordot(weights := np.hanning(len(power) + 2)[1:-1], power, 1) / weights.sum()
    shares[rated] = np.abs(mean).max(axis=1) / ratings[rated]
    return shares.round(4)


def _highest_loading(system: System, run: Simulation, excused: Reals | float) -> tuple[float | None, str | None]:
    """In the network that the run ends in."""
    if not any(branch.emergency_mva for branch in system.grid.branches):
        return None, None
    network, since, blocks = run.stages[-1].network, max(run.times[-1] - AVERAGED, 0), []
    for stage in run.stages:
        first = int(np.searchsorted(stage.t + stage.trajectory.times, since))
        if stage.network.topology == network.topology and first < len(stage.trajectory.times):
            blocks.append(stage.trajectory.voltages(network, slice(first, None)))
    shares = branch_loadings(system, network, np.concatenate(blocks))
    judged = np.flatnonzero(~(shares <= excused))
    if not len(judged):
        return None, None
    place = judged[shares[judged].argmax()]
    return float(shares[place]), system.grid.branches[place].name
