"""How each cause of alarm is treated."""

from collections.abc import Callable
from dataclasses import dataclass

from monitor.signals import Condition
from swingwatch.stream.alarms import Alarm, Cause, Priority


@dataclass(frozen=True, slots=True)
class Rule:
    priority: Priority
    on_delay: float = 0
    """Seconds for which the condition must hold before it is an alarm."""
    off_delay: float = 1
    """Seconds for which it must be gone before the alarm returns."""
    yields_to: tuple[Cause, ...] = ()
    """It is not raised while one of these stands, since it would say nothing new."""
    subject: Callable[[Condition | Alarm], object] = lambda _: None
    """What it is about. A new subject, such as a second faulted bus, is announced again; a moving countdown is not."""


RULES: dict[Cause, Rule] = {
    "loss_of_sync": Rule("critical"),
    "islanding": Rule("critical", subject=lambda said: said.machines),
    "fault": Rule("high", off_delay=0.05, subject=lambda said: said.message.partition(":")[0]),
    "model_mismatch": Rule("high", off_delay=2),
    "frequency": Rule("high", on_delay=0.5, off_delay=2, yields_to=("loss_of_sync",)),
    "large_swing": Rule("medium", on_delay=0.1, yields_to=("fault", "loss_of_sync", "islanding")),
    "data_quality": Rule("medium", off_delay=0, subject=lambda said: said.message),
    "disturbance": Rule("low", on_delay=0.2, yields_to=("fault", "loss_of_sync", "large_swing")),
}
