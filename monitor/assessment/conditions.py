"""Turns the assessor's state into Conditions, and says each only when it has changed."""

from collections.abc import Iterator, Mapping

import numpy as np

from monitor.assessment import wording
from monitor.assessment.look_ahead import ClearingDeadlines
from monitor.assessment.loss import Loss
from monitor.estimation.dynamic.rotors import Rotors
from monitor.signals import Condition
from swingwatch.grid.difference import nearer_ends
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Cause
from swingwatch.messages.base import StabilityType
from swingwatch.study.advice import fault_place

# A fault's deadline is said again once it has moved by this many seconds.
DEADLINE_STEP = 0.02


class Conditions:
    def __init__(self, grid: Grid, islands: int) -> None:
        self.names = Names(grid)
        self._names, self._usual_islands = tuple(machine.name for machine in grid.machines), islands
        self._struck = (0.0, "")
        """When the present fault was first known, and where it is."""
        self._said: dict[Cause, object] = {}
        self._deadline: float | None = None

    def inherit_fault(self, t: float, topology: Topology) -> None:
        """A fault that struck at `t` was on when the monitor last stopped, so its end is news."""
        self._struck, self._said["fault"] = (t, fault_place(topology, self.names)), "inherited"

    @property
    def sagging(self) -> bool:
        """A fault has been said, and the topology has neither borne it out nor ended it."""
        return self._said.get("fault") == "sag"

    def sag(self, t: float, bus: int, kind: StabilityType) -> Iterator[Condition]:
        if "fault" not in self._said:
            self._struck, self._said["fault"] = (t, place := f"near {self.names.bus(bus)}"), "sag"
            yield Condition(
                t,
                "fault",
                True,
                kind,
                wording.fault(self.names, place, None, None, at_a_bus=False),
                subject=place,
                buses=(bus,),
            )

    def loss(self, t: float, loss: Loss | None, faulted: bool, kind: StabilityType) -> Iterator[Condition]:
        if loss is None:
            yield from self._end(t, "loss_of_sync", kind)
        elif self._is_news("loss_of_sync", loss.evidence == "observed"):
            message = wording.loss_of_sync(self.names, loss, t, faulted)
            yield Condition(t, "loss_of_sync", True, "IV", message, loss.parting, loss.t, 0.0 if faulted else None)

    def fault(
        self,
        t: float,
        network: Network,
        deadline: float | None,
        kind: StabilityType,
        clearing: ClearingDeadlines | None = None,
    ) -> Iterator[Condition]:
        topology, (struck, place) = network.topology, self._struck
        if not topology.faulted:
            if self._said.pop("fault", None) is not None:
                yield Condition(t, "fault", False, kind, wording.fault_over(place, t - struck))
            return
        place = fault_place(topology, self.names)
        self._struck = (struck if "fault" in self._said else t, place)
        if deadline is None or self._deadline is None or abs(deadline - self._deadline) > DEADLINE_STEP:
            self._deadline = deadline
        left, worst = None if deadline is None else max(deadline - t, 0.0), None
        if left is not None and clearing and clearing.branch and clearing.branch_deadline is not None:
            worst = (clearing.branch, min(max(clearing.branch_deadline - t, 0.0), left))
        if self._is_news("fault", (place, self._deadline if left else left, worst and worst[0])):
            words = wording.fault(self.names, place, left, worst, at_a_bus=bool(topology.faults))
            least, buses = worst[1] if worst else None, (*(f[0] for f in topology.faults), *nearer_ends(topology))
            yield Condition(
                t, "fault", True, kind, words, time_to_clear=left, worst_time_to_clear=least, subject=place, buses=buses
            )

    def islands(self, t: float, network: Network, weights: list[float], kind: StabilityType) -> Iterator[Condition]:
        if network.islands <= self._usual_islands:
            yield from self._end(t, "islanding", kind)
            return
        labels = network.island[: len(self._names)]
        main = np.bincount(labels + 1, weights)[1:].argmax()
        cut_off = tuple(name for name, label in zip(self._names, labels, strict=True) if label not in (-1, main))
        if self._is_news("islanding", cut_off):
            yield Condition(
                t,
                "islanding",
                True,
                kind,
                wording.islanding(self.names, network.islands, cut_off),
                cut_off,
                subject=frozenset(cut_off),
            )

    def swing(self, rotors: Rotors, kind: StabilityType, *, notable: bool) -> Iterator[Condition]:
        """While a fault is on, its own alarm speaks for the swing. A small one must be `notable`."""
        causes: dict[StabilityType, Cause] = {"III": "large_swing", "II": "disturbance"}
        present = None if rotors.topology.faulted else causes.get(kind)
        if present == "disturbance" and not notable:
            present = None
        if present is not None and self._is_news(present, True):
            speeds = np.abs(rotors.slip[: len(self._names)])
            if speeds.max() < 0.1:
                speeds = np.abs(rotors.centring(rotors.system.advance(rotors.network, rotors.state, 0.1).speed))
            order = np.argsort(-speeds[: len(self._names)])[:3]
            movers = tuple(self._names[k] for k in order if speeds[k] > speeds[order[0]] / 2)
            yield Condition(rotors.t, present, True, kind, wording.swing(self.names, kind, movers), movers)
        for cause in causes.values():
            if cause != present:
                yield from self._end(rotors.t, cause, kind)

    def mismatch(self, t: float, mismatches: Mapping[str, str], kind: StabilityType) -> Iterator[Condition]:
        """The newest comes first, so that one which stands does not hide the next."""
        said, subject = self._said.get("model_mismatch"), frozenset(mismatches)
        if not mismatches:
            yield from self._end(t, "model_mismatch", kind)
        elif self._is_news("model_mismatch", subject):
            keys = sorted(mismatches, key=lambda key: isinstance(said, frozenset) and key in said)
            why = self.names.in_text("; ".join(dict.fromkeys(mismatches[key] for key in keys)))
            yield Condition(
                t, "model_mismatch", True, kind, f"The measurements contradict the model: {why}", subject=subject
            )

    def _is_news(self, cause: Cause, content: object) -> bool:
        news = self._said.get(cause) != content
        self._said[cause] = content
        return news

    def _end(self, t: float, cause: Cause, kind: StabilityType) -> Iterator[Condition]:
        if self._said.pop(cause, None) is not None:
            yield Condition(t, cause, False, kind)
