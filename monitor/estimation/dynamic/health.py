"""How far the estimate is good enough to forecast from, and what someone must mend if it is not."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf, log

import numpy as np

from monitor.estimation.dynamic.estimate import ACCELERATION, EMF, POWER
from monitor.estimation.dynamic.rotors import Rotors
from swingwatch.arrays import Flags


class Tracking(Enum):
    BLIND = "no frame has come yet"
    SETTLING = "the estimate is still settling"
    TRUSTED = "the model holds"
    STRAINED = "the residuals are large, so a forecast gets a wide margin of error"
    CONTRADICTED = "the measurements contradict the model"


class Evidence(Enum):
    NO_FRAMES = auto()
    RESTARTED = auto()
    """From a frame that did not match the grid at rest."""
    AT_REST = auto()
    """The first frame did, or a quiet spell has been fitted."""
    UNEXPLAINED = auto()
    """By a step change that no event explains well."""
    EASED = auto()
    STRAIN = auto()
    LASTING_STRAIN = auto()


_ALWAYS = {
    Evidence.NO_FRAMES: Tracking.BLIND,
    Evidence.RESTARTED: Tracking.SETTLING,
    Evidence.AT_REST: Tracking.TRUSTED,
}
TRANSITIONS: dict[Tracking, dict[Evidence, Tracking]] = {
    Tracking.BLIND: _ALWAYS,
    Tracking.SETTLING: _ALWAYS | {Evidence.EASED: Tracking.TRUSTED, Evidence.LASTING_STRAIN: Tracking.CONTRADICTED},
    Tracking.TRUSTED: _ALWAYS | {Evidence.STRAIN: Tracking.STRAINED, Evidence.UNEXPLAINED: Tracking.STRAINED},
    Tracking.STRAINED: _ALWAYS | {Evidence.EASED: Tracking.TRUSTED, Evidence.LASTING_STRAIN: Tracking.CONTRADICTED},
    Tracking.CONTRADICTED: _ALWAYS | {Evidence.EASED: Tracking.TRUSTED, Evidence.RESTARTED: Tracking.CONTRADICTED},
}

# What the filter may add to the model before that is strained: Pm as a share of the rating, E as a share; and the pu by
# which it may miss a voltage.
POWER_LIMIT, EMF_LIMIT, RESIDUAL_LIMIT = 0.25, 0.08, 0.04
# The factor by which an inertia must be off to be worth mending.
INERTIA_LIMIT = 1.5
# By row of the errors: how large an error of inertia each may pass for, as a multiple of itself.
STAND_INS = np.array([0.0, 4.0, 15.0, 15.0])
# Seconds for which a strain must last to count, last to be a contradiction, and be gone to be over.
COUNTS, LASTS, OVER = 0.3, 10.0, 2.0
# Seconds for which machine data must seem wrong, by when a wrong hypothesis of an event would have been revised.
CONVINCING = 1.0


@dataclass(frozen=True, slots=True)
class EstimatorHealth:
    mode: Tracking = Tracking.BLIND
    strain: str = ""
    """Where the filter has had to correct the model most."""
    faulty_data: str = ""
    """The machine data that the swings have shown to be wrong."""
    sound: float = inf
    """When they last seemed right."""
    eased: float = -inf
    strained: float = -inf
    began: float = -inf
    """When the last frame came that was within the limits, and near them; and when the present mode began."""

    @property
    def judging(self) -> bool:
        return self.mode in (Tracking.TRUSTED, Tracking.STRAINED)

    @property
    def reason(self) -> str:
        return f"{self.mode.value}: {self.strain}" if self.mode is Tracking.CONTRADICTED else self.mode.value

    @property
    def mismatches(self) -> dict[str, str]:
        found = {"inertia": self.faulty_data, "strain": self.strain if self.mode is Tracking.CONTRADICTED else ""}
        return {key: words for key, words in found.items() if words}

    def after(self, sign: Evidence, t: float) -> "EstimatorHealth":
        mode = TRANSITIONS[self.mode].get(sign, self.mode)
        if sign in _ALWAYS or sign is Evidence.UNEXPLAINED:
            return replace(self, mode=mode, eased=t, strained=t, began=self.began if mode is self.mode else t)
        return self if mode is self.mode else replace(self, mode=mode, began=t)

    def following(self, rotors: Rotors, unforeseen: float) -> "EstimatorHealth":
        """After a frame whose voltages were up to `unforeseen` pu off."""
        t, (share, words) = rotors.t, _strain(rotors, unforeseen)
        eased, strained = t if share < 1 else self.eased, t if share > 0.8 else self.strained
        trusted = self.mode is Tracking.TRUSTED
        faulty = _faulty_data(rotors, 0.8 if self.faulty_data else 1) if trusted else self.faulty_data
        sound = min(self.sound, t) if faulty and not rotors.topology.faulted else t
        faulty = faulty if self.faulty_data or t - sound > CONVINCING else ""
        now = EstimatorHealth(self.mode, words or self.strain, faulty, sound, eased, strained, self.began)
        if t - strained > OVER:
            return now.after(Evidence.EASED, t)
        if t - eased > COUNTS:
            # Far from the operating point, voltages that are well off may be just what the priors expect.
            expected = rotors.estimate.network_doubt == 1 and _strain(rotors, 0)[0] < 1
            lasting = t - self.began > LASTS and not (trusted or expected)
            return now.after(Evidence.LASTING_STRAIN if lasting else Evidence.STRAIN, t)
        return now


def _strain(rotors: Rotors, unforeseen: float) -> tuple[float, str]:
    """With 1 at the limit, and then in words."""
    errors, count = np.abs(rotors.estimate.errors), len(rotors.model.grid.machines)
    shares = np.array((errors[POWER] / rotors.model.rating / POWER_LIMIT, errors[EMF] / EMF_LIMIT))[:, :count]
    shares *= rotors.network.island[:count] >= 0
    kind, machine = divmod(int(shares.argmax()), count)
    share = max(float(shares[kind, machine]), unforeseen / RESIDUAL_LIMIT)
    if share < 1:
        return share, ""
    if share > shares[kind, machine]:
        return share, f"the voltages are up to {unforeseen:.3f} pu off"
    return share, f"the {('power', 'internal voltage')[kind]} of machine {rotors.model.grid.machines[machine].name}"


def inertia_singled_out(rotors: Rotors) -> Flags:
    """By rotor: whether its inertia is off by far more than all else about it, and so is no stand-in for that."""
    errors = np.abs(rotors.estimate.errors)
    errors[POWER] /= rotors.model.rating
    sound = not rotors.topology.injections
    return np.asarray((np.abs(np.log1p(rotors.estimate.errors[ACCELERATION])) > STAND_INS @ errors) & sound)


def _faulty_data(rotors: Rotors, leniency: float) -> str:
    machines = rotors.model.grid.machines
    ratios = -np.log1p(rotors.estimate.errors[ACCELERATION] * (rotors.network.island >= 0))[: len(machines)]
    off = np.abs(ratios) / log(INERTIA_LIMIT)
    if leniency == 1 and off.max() >= 1:
        off *= inertia_singled_out(rotors)[: len(machines)]
    if off.max() < leniency:
        return ""
    worst, others = int(off.argmax()), int((off > 0.8).sum()) - 1
    more = f", and that of {others} more is off too" if others > 0 else ""
    way = "larger" if ratios[worst] > 0 else "smaller"
    return f"the inertia of machine {machines[worst].name} is far {way} than its data say{more}"
