"""How sure the forecast is: the look-ahead over draws from the estimate's and the parameters' uncertainty."""

from dataclasses import dataclass, replace

import numpy as np

from monitor.estimation.dynamic.rotors import Rotors
from swingwatch.dynamics.run import run_from
from swingwatch.dynamics.state import State
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.messages.verdicts import Band
from swingwatch.stability.cores import side_by_side

SAMPLES = 100
# The standard deviation of a machine's damping, which no swing this short reveals, as a share.
DAMPING = 0.2


@dataclass(frozen=True, slots=True)
class Ensemble:
    epoch: int
    band: Band


def ensemble(epoch: int, rotors: Rotors, t_op: float, members: int, run: str) -> Ensemble:
    system, count, step = rotors.system, len(rotors.state.angle), t_op / SAMPLES
    # The same draws each time, so that the probability moves only when the estimate does; and in opposite pairs.
    random, half = np.random.default_rng(0), (members + 1) // 2
    errors, draws = rotors.filter.draws(rotors.estimate, random, half), random.standard_normal((half, count + 1))
    angle, speed, acceleration = np.concatenate((errors, -errors), axis=1)[:, :members]
    draws = np.concatenate((draws, -draws))[:members]
    machines = len(system.grid.machines)
    weights = system.inertia[:machines] * rotors.running() + 1e-12
    inertia = system.inertia * np.exp(-acceleration)
    damping = system.damping * np.exp(DAMPING * draws[:, :-1])
    # A network that is stronger or weaker than its data acts as a swing that is smaller or larger.
    scaled = rotors.scaled(1 + draws[:, -1:] * rotors.margin() / 2)
    angle, speed = scaled.angle + rotors.centring(angle), scaled.speed + rotors.centring(speed)
    times, curves, lost = np.linspace(0, t_op, SAMPLES + 1), np.empty((members, SAMPLES + 1, machines)), 0

    def follow(k: int) -> Trajectory:
        member = replace(system, inertia=inertia[k], damping=damping[k])
        return run_from(
            member, rotors.network, State(angle[k], speed[k], scaled.inner), times, stop_at_loss=True
        ).trajectory

    for curve, path in zip(curves, side_by_side(system)(follow, range(members)), strict=True):
        lost += path.loss_after is not None
        curve[: len(path.angles)], curve[len(path.angles) :] = path.angles[:, :machines], path.final.angle[:machines]
    curves -= (curves @ weights / weights.sum())[..., None]
    low, high = np.degrees(np.percentile(curves, (10, 90), axis=0)).round(1).transpose(0, 2, 1).tolist()
    low, high = (
        [curve if on else [] for curve, on in zip(side, rotors.running(), strict=True)] for side in (low, high)
    )
    band = Band(t=rotors.t, run=run, probability=lost / members, members=members, step=step, low=low, high=high)
    return Ensemble(epoch, band)
