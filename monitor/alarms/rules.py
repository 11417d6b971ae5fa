"""How each cause of alarm is treated."""

from dataclasses import dataclass

from swingwatch.stream.alarms import Cause, Priority


@dataclass(frozen=True, slots=True)
class Rule:
    priority: Priority
    on_delay: float = 0
    """Seconds for which the condition must hold before it is an alarm."""
    off_delay: float = 1
    """Seconds for which it must be gone before the alarm returns."""
    yields_to: tuple[Cause, ...] = ()
    """It is not raised while one of these stands, since it would say nothing new."""
    reworded: bool = False
    """New words mean new trouble, such as a second fault, so the alarm is announced again."""


RULES: dict[Cause, Rule] = {
    "loss_of_sync": Rule("critical"),
    "islanding": Rule("critical", reworded=True),
    "fault": Rule("high", off_delay=0.05, reworded=True),
    "model_mismatch": Rule("high", off_delay=2),
    "frequency": Rule("high", on_delay=0.5, off_delay=2, yields_to=("loss_of_sync",)),
    "large_swing": Rule("medium", on_delay=0.1, yields_to=("fault", "loss_of_sync", "islanding")),
    "data_quality": Rule("medium", off_delay=0, reworded=True),
    "disturbance": Rule("low", on_delay=0.2, yields_to=("fault", "loss_of_sync", "large_swing")),
}
