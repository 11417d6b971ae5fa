"""How each cause of alarm is treated."""

from collections.abc import Callable
from dataclasses import dataclass

from monitor.signals import Condition
from swingwatch.messages.alarms import Alarm, Cause, Priority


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
    slow: bool = False
    """It is judged once in minutes. So its words are kept up to date, and a restart waits long to hear of it."""


RULES: dict[Cause, Rule] = {
    "loss_of_sync": Rule("critical"),
    "islanding": Rule("critical", subject=lambda said: said.machines),
    "fault": Rule("high", off_delay=0.05, subject=lambda said: said.message.partition(":")[0]),
    "model_mismatch": Rule("high", off_delay=2),
    "frequency": Rule("high", on_delay=0.5, off_delay=2, yields_to=("loss_of_sync",)),
    "oscillation": Rule("high", off_delay=2, yields_to=("loss_of_sync",), subject=lambda said: said.message, slow=True),
    "monitor_fault": Rule("high", off_delay=0, subject=lambda said: said.message),
    "feed_lost": Rule("high", off_delay=0),
    "large_swing": Rule("medium", on_delay=0.1, yields_to=("fault", "loss_of_sync", "islanding")),
    "data_quality": Rule("medium", off_delay=0, subject=lambda said: said.message),
    "insecure": Rule("medium", off_delay=0, subject=lambda said: said.machines[:1], slow=True),
    "disturbance": Rule("low", on_delay=0.2, yields_to=("fault", "loss_of_sync", "large_swing")),
}

ADVICE: dict[Cause, str] = {
    "loss_of_sync": "Expect protection to trip these units; be ready to replace their output",
    "islanding": "Balance each island's generation and load, and synchronise before you close",
    "fault": "Protection acts by itself. Afterwards, check what has opened",
    "model_mismatch": "Compare the diagram with SCADA and correct the topology, or have the channel checked",
    "frequency": "If it is low, call up reserves; if it is high, lower generation",
    "oscillation": "Have the source unit's controls checked; with no source, lower the transfer between the areas",
    "large_swing": "Do not switch or raise transfers near these units until it has died down",
    "data_quality": "Trust the verdict less meanwhile, and have the feed checked",
    "monitor_fault": "Do not rely on the verdict until this alarm returns, and have the monitor's log checked",
    "feed_lost": "The grid is not being watched. Use SCADA meanwhile, and have the PMUs' connection checked",
    "disturbance": "Nothing to do, unless it does not die down",
}
