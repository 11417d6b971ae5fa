"""Operators' orders, each followed until it is known whether it took effect."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from dashboard.alarms import PublishedAlarms
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.control import Control

AGAIN_AFTER = 1.0
"""Seconds after which a command about an alarm is repeated, since a broker that restarts may have lost it."""
ANSWER_WITHIN = 10.0
"""Seconds that any other order is given. It is never repeated, since one that acted late would be a surprise."""
MAX_ORDERS = 1000


class Outcome(NamedTuple):
    state: Literal["pending", "done", "failed"]
    reason: str = ""


PENDING, DONE = Outcome("pending"), Outcome("done")
FORGOTTEN = Outcome("failed", "The dashboard has restarted, and does not know whether this took effect.")


@dataclass(slots=True)
class _Sent:
    order: Command | Control
    seen: Alarm | None
    """The record that the operator acted on, if the alarm was still listed."""
    at: float
    outcome: Outcome = PENDING

    @property
    def is_repeated(self) -> bool:
        return isinstance(self.order, Command) and self.order.action != "correct"


class Orders:
    """A repeat has the same `id`, so the monitor obeys only one."""

    def __init__(self, alarms: PublishedAlarms) -> None:
        self._alarms = alarms
        self._sent: dict[str, _Sent] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._sent

    def add(self, order: Command | Control, now: float) -> None:
        self._sent[order.id] = _Sent(order, self._alarms.find(order.alarm) if isinstance(order, Command) else None, now)
        if len(self._sent) > MAX_ORDERS:
            del self._sent[next(iter(self._sent))]

    def answer(self, name: str, refusal: str | None = None) -> Command | Control | None:
        """The order, if it is one of this dashboard's."""
        sent = self._sent.get(name)
        if sent and sent.outcome is not DONE:
            sent.outcome = Outcome("failed", f"Refused: {refusal}") if refusal else DONE
        return sent.order if sent else None

    def outcome(self, name: str, now: float) -> Outcome:
        sent = self._sent[name]
        if sent.outcome is PENDING and not sent.is_repeated and now - sent.at > ANSWER_WITHIN:
            who = "monitor" if isinstance(sent.order, Command) else "simulator or player"
            return Outcome("failed", f"The {who} did not answer within {ANSWER_WITHIN:g} s.")
        return sent.outcome

    def due(self, now: float) -> Iterator[Command | Control]:
        for sent in self._sent.values():
            if sent.outcome is PENDING and sent.is_repeated and now - sent.at >= AGAIN_AFTER:
                if self._is_overtaken(sent):
                    sent.outcome = Outcome("failed", "The alarm was raised again meanwhile, and needs a new answer.")
                else:
                    sent.at = now
                    yield sent.order

    def _is_overtaken(self, sent: _Sent) -> bool:
        assert isinstance(sent.order, Command)
        alarm = self._alarms.find(sent.order.alarm)
        return bool(alarm and sent.seen and sent.order.action != "note" and alarm.raised_t != sent.seen.raised_t)
