"""When a loss of synchronism is believed, and when it is over."""

from dataclasses import dataclass
from typing import Literal

from monitor.assessment.look_ahead import LookAhead
from monitor.estimation.dynamic.health import Tracking

# A loss that the margin of error could undo is believed once every look-ahead has shown it for this many seconds.
# While a fault is on, waiting makes the loss surer by itself, so less will do.
PERSISTENCE, IN_A_FAULT = 0.1, 0.05
# From a model that is in doubt, only a loss this near is believed, and with this wider margin.
NEAR, WIDE_MARGIN = 1.5, 0.15
# It is over once nothing has shown it for this long.
RELIEF = 1.0


@dataclass(frozen=True, slots=True)
class Loss:
    t: float
    parting: tuple[str, ...]
    evidence: Literal["forecast", "trend", "observed"] = "forecast"
    """The model's look-ahead; the measured power-angle curve; or a slip that has happened."""


class LossConfirmation:
    def __init__(self) -> None:
        self.loss: Loss | None = None
        self._suspected: float | None = None
        self._last_shown = 0.0

    @property
    def suspects(self) -> bool:
        return self._suspected is not None and self.loss is None

    @property
    def lost(self) -> bool:
        return self.loss is not None and self.loss.evidence == "observed"

    def hear(self, t: float, measured: Loss | None) -> bool:
        """The second opinion. Returns whether it changes anything."""
        if measured is None:
            was_lost = self.lost
            if was_lost:
                self.forget()
            return was_lost
        self._last_shown = t
        news = self.loss is None or (measured.evidence == "observed" and not self.lost)
        self.loss = measured if news else self.loss
        return news

    def weigh(self, look: LookAhead, mode: Tracking, unseen: tuple[str, ...]) -> None:
        t, loss_ahead, trusted = look.rotors.t, look.loss_ahead, mode is Tracking.TRUSTED
        if self.lost:
            return
        if (
            loss_ahead is None
            or loss_ahead.loss_after is None
            or not (trusted or (look.firm and loss_ahead.loss_after < NEAR))
            or set(loss_ahead.parting) <= set(unseen)
        ):
            self._suspected = None
            if look.trigger == "event" or t - self._last_shown > RELIEF:
                self.loss = None
            return
        if self._suspected is None:
            self._suspected = t
        self._last_shown = t
        wait = IN_A_FAULT if trusted and look.rotors.topology.faulted else PERSISTENCE
        if self.loss is not None or (look.firm and trusted) or t - self._suspected > wait - 1e-3:
            self.loss = Loss(t + loss_ahead.loss_after, loss_ahead.parting)

    def forget(self) -> None:
        self.loss = self._suspected = None
