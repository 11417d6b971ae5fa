"""Turns the judge's state into Conditions, and says each only when it has changed."""

from collections.abc import Iterator

import numpy as np

from monitor.signals import Condition
from monitor.tracking import wording
from monitor.tracking.loss import Loss
from monitor.tracking.view import View
from swingwatch.grid.network import Network
from swingwatch.stream.alarms import Cause
from swingwatch.stream.message import StabilityType

# A fault's deadline is said again once it has moved by this many seconds.
DEADLINE_STEP = 0.02


class Conditions:
    def __init__(self, names: tuple[str, ...], islands: int) -> None:
        self._names, self._usual_islands = names, islands
        self._said: dict[Cause, object] = {}
        self._deadline: float | None = None

    def loss(self, t: float, loss: Loss | None, faulted: bool, kind: StabilityType) -> Iterator[Condition]:
        if loss is None:
            yield from self._end(t, "loss_of_sync", kind)
        elif self._is_news("loss_of_sync", loss.observed):
            message = wording.loss_of_sync(loss, t, faulted)
            yield Condition(t, "loss_of_sync", True, "IV", message, loss.parting, loss.t, 0.0 if faulted else None)

    def fault(self, t: float, network: Network, deadline: float | None, kind: StabilityType) -> Iterator[Condition]:
        buses = [fault[0] for fault in network.topology.faults]
        if not buses:
            yield from self._end(t, "fault", kind)
            return
        if deadline is None or self._deadline is None or abs(deadline - self._deadline) > DEADLINE_STEP:
            self._deadline = deadline
        left = None if deadline is None else max(deadline - t, 0.0)
        if self._is_news("fault", (buses, self._deadline if left else left)):
            yield Condition(t, "fault", True, kind, wording.fault(buses, left), time_to_clear=left)

    def islands(self, t: float, network: Network, weights: list[float], kind: StabilityType) -> Iterator[Condition]:
        if network.islands <= self._usual_islands:
            yield from self._end(t, "islanding", kind)
            return
        labels = network.island[: len(self._names)]
        main = np.bincount(labels + 1, weights)[1:].argmax()
        cut_off = tuple(name for name, label in zip(self._names, labels, strict=True) if label not in (-1, main))
        if self._is_news("islanding", cut_off):
            yield Condition(t, "islanding", True, kind, wording.islanding(network.islands, cut_off), cut_off)

    def swing(self, view: View, kind: StabilityType) -> Iterator[Condition]:
        """While a fault is on, its own alarm speaks for the swing."""
        causes: dict[StabilityType, Cause] = {"III": "large_swing", "II": "disturbance"}
        present = None if view.topology.faults else causes.get(kind)
        if present is not None and self._is_news(present, True):
            speeds = np.abs(view.slip[: len(self._names)])
            if speeds.max() < 0.1:
                speeds = np.abs(view.centring @ view.system.advance(view.network, view.state, 0.1).speed)
            order = np.argsort(-speeds[: len(self._names)])[:3]
            movers = tuple(self._names[k] for k in order if speeds[k] > speeds[order[0]] / 2)
            yield Condition(view.t, present, True, kind, wording.swing(kind, movers), movers)
        for cause in causes.values():
            if cause != present:
                yield from self._end(view.t, cause, kind)

    def mismatch(self, t: float, why: str | None, kind: StabilityType) -> Iterator[Condition]:
        if why is None:
            yield from self._end(t, "model_mismatch", kind)
        elif self._is_news("model_mismatch", True):
            yield Condition(t, "model_mismatch", True, kind, f"The measurements contradict the model: {why}")

    def _is_news(self, cause: Cause, content: object) -> bool:
        news = self._said.get(cause) != content
        self._said[cause] = content
        return news

    def _end(self, t: float, cause: Cause, kind: StabilityType) -> Iterator[Condition]:
        if self._said.pop(cause, None) is not None:
            yield Condition(t, cause, False, kind)
