"""How sure the forecast is: the look-ahead over draws from the estimate's and the parameters' uncertainty."""

from dataclasses import dataclass, replace

import numpy as np

from monitor.tracking.view import View
from swingwatch.dynamics.state import State
from swingwatch.stability.outlook import look_ahead
from swingwatch.stream.verdicts import Band

SAMPLES = 100
# The standard deviation of a machine's damping, which no swing this short reveals, as a share.
DAMPING = 0.2


@dataclass(frozen=True, slots=True)
class Ensemble:
    epoch: int
    band: Band


def ensemble(epoch: int, view: View, t_op: float, members: int, run: str) -> Ensemble:
    system, count, step = view.system, len(view.state.angle), t_op / SAMPLES
    # The same draws each time, so that the probability moves only when the estimate does; and in opposite pairs.
    draws = np.random.default_rng(0).standard_normal(((members + 1) // 2, 4 * count + 1))
    draws = np.concatenate((draws, -draws))[:members]
    covariance = view.rotors.motion_covariance(view.estimate)
    root = np.linalg.cholesky(covariance + np.diag(1e-8 * covariance.diagonal() + 1e-18))
    machines = len(system.grid.machines)
    weights = system.inertia[:machines] * view.running() + 1e-12
    margin, curves, lost = view.margin(), [], 0
    for draw in draws:
        angle, speed, acceleration = (root @ draw[: 3 * count]).reshape(3, count)
        member = replace(
            system,
            inertia=system.inertia * np.exp(-acceleration),
            damping=system.damping * np.exp(DAMPING * draw[3 * count : -1]),
        )
        # A network that is stronger or weaker than its data acts as a swing that is smaller or larger.
        state = view.scaled(1 + draw[-1] * margin / 2)
        state = State(state.angle + view.centring @ angle, state.speed + view.centring @ speed, state.inner)
        outlook = look_ahead(member, view.network, state, t_op, step)
        lost += outlook.loss_after is not None
        angles = np.vstack((outlook.trajectory.angles, outlook.trajectory.final.angle))[:, :machines]
        angles = angles[np.minimum(np.arange(SAMPLES + 1), len(angles) - 1)]
        curves.append(angles - (angles @ weights / weights.sum())[:, None])
    low, high = np.degrees(np.percentile(curves, (10, 90), axis=0)).round(1).transpose(0, 2, 1).tolist()
    low, high = ([curve if on else [] for curve, on in zip(side, view.running(), strict=True)] for side in (low, high))
    band = Band(t=view.t, run=run, probability=lost / members, members=members, step=step, low=low, high=high)
    return Ensemble(epoch, band)
