"""How each cause of alarm is treated."""

from dataclasses import dataclass

from monitor.measurements.conditions import MEASURED
from swingwatch.messages.alarms import Cause, Priority


@dataclass(frozen=True, slots=True)
class Rule:
    priority: Priority
    on_delay: float = 0
    """Seconds for which the condition must hold before it is an alarm."""
    off_delay: float = 1
    """Seconds for which it must be gone before the alarm returns."""
    yields_to: tuple[Cause, ...] = ()
    """It is not raised while one of these stands, since it would say nothing new."""
    confirm_within: float = 2
    """Seconds of judging in which a restarted monitor must see the condition again, or the alarm returns."""
    reworded: bool = False
    """Its words are kept up to date, in records that do not announce it again."""
    preferred_origin: str | None = None
    """Set where all origins tell of the same event. A second one is then no news, and this one's words are shown."""


RULES: dict[Cause, Rule] = {
    "loss_of_sync": Rule("critical", preferred_origin=""),
    "islanding": Rule("critical", confirm_within=10, reworded=True, preferred_origin=""),
    "voltage_collapse": Rule("critical", confirm_within=90),
    "fault": Rule("high", off_delay=0.05),
    "model_mismatch": Rule("high", off_delay=2),
    "frequency": Rule(
        "high", off_delay=2, yields_to=("loss_of_sync",), confirm_within=5, reworded=True, preferred_origin=MEASURED
    ),
    "voltage": Rule("high", off_delay=2, confirm_within=30, reworded=True),
    "flow": Rule("high", off_delay=2, confirm_within=30, reworded=True),
    "angle": Rule("high", off_delay=2, confirm_within=30, reworded=True),
    "oscillation": Rule("high", off_delay=2, yields_to=("loss_of_sync",), confirm_within=900, reworded=True),
    "monitor_fault": Rule("high", off_delay=0, reworded=True),
    "feed_lost": Rule("high", off_delay=0),
    "large_swing": Rule("medium", on_delay=0.1, yields_to=("fault", "loss_of_sync", "islanding")),
    "data_quality": Rule("medium", off_delay=0, reworded=True),
    "insecure": Rule("medium", off_delay=0, confirm_within=900, reworded=True),
    "disturbance": Rule("low", on_delay=0.2, yields_to=("fault", "loss_of_sync", "large_swing")),
}

ADVICE: dict[Cause, str] = {
    "loss_of_sync": "Expect protection to trip these units; be ready to replace their output",
    "islanding": "Balance each island's generation and load, and synchronise before you close",
    "voltage_collapse": "Act now in the area: switch in capacitors, block tap changers, start units, or shed load",
    "voltage": "If it is low, switch in capacitors and raise generators' voltages; if it is high, switch in reactors",
    "flow": "Lower generation on the sending side of the corridor, and raise it on the receiving side",
    "angle": "Lower the transfer between these stations, and do not close a line across this angle",
    "fault": "Protection acts by itself. Afterwards, check what has opened",
    "model_mismatch": "Compare the diagram with SCADA and correct the topology, or have the channel checked",
    "frequency": "If it is low, call up reserves; if it is high, lower generation",
    "oscillation": "Have a named source's controls checked; otherwise check the stabilisers and lower the transfer",
    "large_swing": "Do not switch or raise transfers near these units until it has died down",
    "data_quality": "Trust the verdict less meanwhile, and have the feed checked",
    "monitor_fault": "Do not rely on the verdict until this alarm returns, and have the monitor's log checked",
    "feed_lost": "The grid is not being watched. Use SCADA meanwhile, and have the PMUs' connection checked",
    "disturbance": "Nothing to do, unless it does not die down",
}
