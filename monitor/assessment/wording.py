"""What the alarms say."""

from collections.abc import Sequence

from monitor.assessment.loss import Loss
from swingwatch.grid.names import Names
from swingwatch.study.advice import protection


def loss_of_sync(names: Names, loss: Loss, t: float, faulted: bool) -> str:
    who, several = names.machines(loss.parting) or "The grid", len(loss.parting) > 1
    if loss.evidence == "observed":
        return f"{who} {'have' if several else 'has'} lost synchronism"
    even = ", even if the fault is cleared now" if faulted else ""
    return f"{who} {'lose' if several else 'loses'} synchronism in {max(loss.t - t, 0):.1f} s{even}"


def fault(names: Names, place: str, left: float | None, worst: tuple[str, float | None] | None, at_a_bus: bool) -> str:
    return f"Fault {place}" + ("" if left is None else f": {protection(names, left, worst, at_a_bus)}")


def fault_over(place: str, seconds: float) -> str:
    return f"Fault {place}: cleared" + (f" after {seconds * 1000:.0f} ms" if seconds >= 0.01 else "")


def islanding(names: Names, islands: int, cut_off: Sequence[str]) -> str:
    return f"The grid has split into {islands} islands: {names.machines(cut_off)} cut off"


def swing(names: Names, kind: str, movers: Sequence[str]) -> str:
    most = f", mostly in {names.machines(movers)}" if movers else ""
    return f"{'Large' if kind == 'III' else 'Small'} swing{most}"
