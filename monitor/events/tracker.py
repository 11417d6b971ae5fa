"""Keeps the estimate and the ledger in step with the frames, in whatever order frames and announcements arrive."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.estimate import EMF, Estimate, Innovation, continued
from monitor.estimation.model import Calibration, Model
from monitor.estimation.quiet import Quiet
from monitor.estimation.rotor_filter import RotorFilter
from monitor.estimation.rotors import Rotors
from monitor.events import odds
from monitor.events.first_frame import with_faults_as_seen
from monitor.events.history import REACH, History, is_mixed, predicted
from monitor.events.inquiry import CLOSE, Account, Inquiry, Weighed
from monitor.events.jump import LEAST_SAG, PLAIN_SAG, Jump, deepest_sag, sag, stands_out
from monitor.events.ledger import INSTANT, Ledger
from monitor.events.miswiring import still_wrong
from monitor.events.review import Review, review, with_confidence
from monitor.signals import Job
from swingwatch.arrays import Flags, Reals
from swingwatch.grid.events import Event

# Seconds. A jump in a gap of the frames, whose time is this unsure, may be more than one event.
SHAKY_TIMING = 0.03
# A frame within this share of a window may be mixed with an inferred change, whose instant is not exact.
BLURRED = 0.65
# A jump whose best account leaves this many times the usual misfit is waited out, but for no more seconds than these.
POOR, LONGEST_HOLD = 15.0, 0.25
# An account is believed if it leaves at most this share of what the jump added to the misfit; one that blames
# the PMUs, if it leaves the second.
LEFT_OVER, NEXT_TO_NOTHING = 0.3, 0.03
# Seconds after an inferred change at which it is reviewed, and against how many rivals.
REVIEWS, RIVALS = (0.25, 0.9), 3
# Seconds for which an inferred fault must last before it is inquired into again.
SECOND_LOOK = 0.12
# Seconds after a change for which the offsets stand still, or they would hide a wrong account of it.
# In another topology than the model's they wait longer, since what they learn there is wrong after a reclosing.
WATCHFUL, ELSEWHERE = 1.0, 5.0
# An estimate that has had to change an internal voltage by this share has lost hold of that rotor.
# Less will do to doubt a fault that nobody has announced, and that outlasts all protection.
LOST_HOLD, BENT = 0.5, 0.08


class Tracker:
    """Of one model. `infer` names the events that nobody announces."""

    def __init__(
        self, model: Model, calibration: Calibration, ledger: Ledger, window: float, ignored: Flags | None = None
    ) -> None:
        self.filter = RotorFilter(model, calibration)
        self.model, self.ledger, self._window, self._blur = model, ledger, window, BLURRED * window
        self.ignored: Flags = np.zeros(model.channels.count, bool) if ignored is None else ignored
        """Channels that do not fit."""
        self.unforeseen = 0.0
        """The most by which a voltage of the last frame missed its prediction, in pu."""
        self.whole = inf
        """When a frame last agreed with the estimate in all its readings."""
        self.baffled = -inf
        """When a large jump last came that no account fitted well."""
        self._history = History(self.filter.at_rest(-inf))
        self._sharpened = self.estimate, self.estimate
        self._held: list[Readings] = []
        self._rivals: list[Account] = []
        self._reviews: list[float] = []
        self._second_look = inf
        self._adrift = False

    @property
    def estimate(self) -> Estimate:
        return self._history.estimate

    @property
    def undecided(self) -> bool:
        """The last frames show a jump that is not yet explained."""
        return bool(self._held)

    @property
    def switching(self) -> bool:
        """The last frame may be of another network than the ledger's."""
        return self._history.agreed < self.estimate.t

    @property
    def has_lost_hold(self) -> bool:
        estimate, state = self.estimate, self.estimate.state
        finite = np.isfinite(state.angle.sum() + state.speed.sum() + state.inner.sum() + estimate.turn)
        return self._adrift or not (finite and np.abs(estimate.errors[EMF]).max() < LOST_HOLD)

    def believed(self, readings: Readings) -> Readings:
        """Without what is ignored, or has just been found bad."""
        return self._history.latest(readings.t) or readings.without(self.ignored)

    def plain_fault(self, readings: Readings) -> int | None:
        """The bus nearest to a new fault that the last frame and this one show so plainly that no inquiry is needed."""
        if len(self._held) != 1 or (topology := self.ledger.at(readings.t)).faulted:
            return None
        expected = self.model.system.voltages(network := self.model.network(topology), self.estimate.state)
        return deepest_sag(self.model, network, expected, [self._held[0], readings.without(self.ignored)])

    def rotors(self, t: float) -> Rotors:
        """At `t`, or at the last frame if that is later."""
        if self._sharpened[0] is not self.estimate and t <= self.estimate.t:
            self._sharpened = self.estimate, self.filter.sharpen(self.estimate)
        estimate = self.filter.sharpen(self._at(t)) if t > self.estimate.t else self._sharpened[1]
        topology = self.ledger.at(estimate.t)
        return Rotors(self.filter, estimate, topology, self.model.network(topology))

    def resting(self, t: float) -> Rotors:
        """For when no frames are coming."""
        return Rotors(self.filter, self.filter.at_rest(t), self.ledger.at(t), self.model.network(self.ledger.at(t)))

    def start(self, readings: Readings, before: Estimate | None, *, infer: bool) -> bool:
        """From the model at rest if the frame agrees with that, which is returned; otherwise from the frame."""
        rotors, t, readings = self.filter, readings.t, readings.without(self.ignored)
        rest = continued(rotors.start(self.model.network(self.ledger.at(t)), readings), before)
        at_rest = self.ledger.at(t) == self.model.base and not self._compare(rest, readings).surprising
        estimate = rest
        if not at_rest:
            if infer and (
                self.ledger.at(t).faulted or sag(self.model, self.model.rest[readings.channels], readings) > PLAIN_SAG
            ):
                self.ledger = with_faults_as_seen(rotors, self.ledger, rest, readings)
            estimate = rotors.acquire(rest, self.model.network(self.ledger.at(t)), readings)
        self._begin(self._compare(estimate, readings).correct(False))
        return at_rest

    def rest(self, quiet: Quiet, frames: list[Readings], old: "Tracker", *, trusted: bool) -> None:
        """From the rest state, which has been fitted to `quiet`, through the latest `frames`."""
        mean = Readings(quiet.t, quiet.channels, quiet.values).without(self.ignored)
        estimate = self.filter.start(self.model.network(self.model.base), mean)
        t = frames[0].t
        estimate = replace(estimate, t=t, turn=estimate.turn + quiet.drift * (t - quiet.t), drift=quiet.drift)
        estimate = self.filter.loosen(
            self.filter.taught(estimate, old.filter, old.estimate) if trusted else estimate,
            3 * quiet.motion,
            15 * quiet.motion,
        )
        self._begin(continued(estimate, old.estimate))
        for frame in frames[1:]:
            self._force(frame.without(self.ignored))

    def observe(self, readings: Readings, *, infer: bool) -> Iterator[Job]:
        self._take(readings.without(self.ignored), infer)
        if self.ignored[readings.channels].any() and self._history.agreed == readings.t:
            self.ignored = still_wrong(self.rotors(readings.t), readings, self.ignored)
        if self._reviews and readings.t >= self._reviews[0] and not self._held:
            del self._reviews[0]
            if self._rivals[0].ledger is self.ledger:
                yield self._review(self._rivals)
        if infer and readings.t >= self._second_look and self._history.agreed == readings.t:
            yield from self._look_again(readings.without(self.ignored))
        if not self._reviews:
            self.ledger = self.ledger.without_old(readings.t)

    def announce(self, change_id: str, t: float, events: tuple[Event, ...], *, infer: bool) -> None:
        self.ledger, since = self.ledger.announced(change_id, t, events)
        self._rewind(since, infer)

    def revise(self, reviewed: Review) -> None:
        if reviewed.leader.ledger is self.ledger and reviewed.ranking[0].account is not reviewed.leader:
            best, *others = (weighed.account for weighed in reviewed.ranking)
            self._rivals = [with_confidence(reviewed.ranking), *others]
            self.ledger = self._rivals[0].ledger
            self._rewind(min(best.since, reviewed.leader.since), False)

    def turn_back(self, turns: Reals) -> None:
        """Take whole turns off rotors that are in step again."""
        state = self.estimate.state
        self._begin(replace(self.estimate, state=replace(state, angle=state.angle - turns)))

    def unlearn(self) -> None:
        """Forget the inertias, which a wrong account of the network may have taught."""
        self._history.estimate = self.filter.unlearnt(self.estimate)

    def _begin(self, estimate: Estimate) -> None:
        self._history, self._held, self._reviews = History(estimate), [], []
        self._second_look, self._adrift = estimate.t + SECOND_LOOK, False

    def _at(self, t: float) -> Estimate:
        return predicted(self.filter, self.ledger, self.estimate, t)

    def _compare(self, prior: Estimate, readings: Readings) -> Innovation:
        return self.filter.compare(prior, self.model.network(self.ledger.at(readings.t)), readings)

    def _is_usable(self, readings: Readings) -> bool:
        return bool(len(readings.channels)) and readings.channels[0] < self.model.channels.voltages.stop

    def _take(self, readings: Readings, infer: bool) -> None:
        t, window, prior = readings.t, self._window, self._at(readings.t)
        usable = self._is_usable(readings)
        if self._held or not usable or is_mixed(self.ledger, t, window):
            self._history.keep(readings, prior, corrected=False)
            if self._held and usable:
                self._held.append(readings)
                if t - self._held[0].t > 0.9 * window:
                    self._decide(infer)
            return
        innovation = self._compare(prior, readings)
        if not stands_out(self.model, innovation, readings, faulted=self.ledger.at(t).faulted):
            self._accept(readings, innovation)
            self.whole = t
            return
        if (
            innovation.surprising
            and len(rows := innovation.bad_rows())
            and self._is_usable(sound := readings.without_rows(rows))
        ):
            innovation = self._compare(prior, sound)
            if not innovation.surprising:
                self._accept(sound, innovation)
                return
        self._history.keep(readings, prior, corrected=False)
        # An announcement's stamp may be a frame or two off.
        if all(entry.inferred for entry in self.ledger.between(t - 1.5 * window, t + 1.5 * window)):
            self._held.append(readings)

    def _accept(self, readings: Readings, innovation: Innovation) -> None:
        t = readings.t
        topology = self.ledger.at(t)
        follow = not (
            topology.faulted or self.ledger.between(t - (WATCHFUL if topology == self.model.base else ELSEWHERE), t)
        )
        self._history.keep(readings, innovation.correct(follow), corrected=True)
        self.unforeseen = innovation.size

    def _force(self, readings: Readings) -> None:
        """Whatever the model says, the estimate must follow the measurements, as far as they agree among themselves."""
        prior = self._at(readings.t)
        if not self._is_usable(readings):
            self._history.keep(readings, prior, corrected=False)
            return
        innovation = self._compare(prior, readings)
        if innovation.surprising:
            if innovation.outside < innovation.misfit / 2:
                prior = replace(prior, doubt=min(10 * prior.doubt, 1e5))
                prior = self.filter.loosen(prior, angle=innovation.size / 4, speed=innovation.size)
            if innovation.outside > innovation.usual:
                prior = replace(prior, network_doubt=min(3 * prior.network_doubt, 1e5), gain=None)
            innovation = self._compare(prior, readings)
        self._accept(readings, innovation)

    def _rewind(self, t: float, infer: bool) -> None:
        """The ledger has changed from `t` on: go over the frames since then again."""
        held, self._held = self._held, []
        frames = self._history.unwind(min(t - self._window / 2, held[0].t if held else t))
        if t < self.estimate.t - INSTANT and self.unforeseen > LEAST_SAG:
            self._history.estimate = self.filter.loosen(self.estimate, angle=0.05, speed=0.5)
        for readings in frames:
            self._take(readings, infer)

    def _decide(self, infer: bool) -> None:
        """The jump has lasted a PMU's window, so its filter shows all of it."""
        held, self._held, history = self._held, [], self._history
        frames = history.unwind(held[0].t)
        innovations = [self._compare(prior, frame) for prior, frame in self._coasting(held)]
        jump = Jump(self.model, held, innovations, faulted=self.ledger.at(held[0].t).faulted)
        since = self._explain(jump, infer) if jump.lasts else inf
        if since is None:
            self._held = held
            for prior, readings in self._coasting(frames):
                history.keep(readings, prior, corrected=False)
            return
        for readings in history.unwind(min(since, held[0].t)) + frames:
            readings, t = readings.without(self.ignored), readings.t
            if t > jump.readings.t:
                self._take(readings, infer)
            elif t == jump.readings.t or (t < held[0].t and not is_mixed(self.ledger, t, 2 * self._blur)):
                self._force(readings)
            else:
                history.keep(readings, self._at(t), corrected=False)

    def _coasting(self, frames: list[Readings]) -> Iterator[tuple[Estimate, Readings]]:
        estimate = self.estimate
        for readings in frames:
            yield (estimate := predicted(self.filter, self.ledger, estimate, readings.t)), readings

    def _explain(self, jump: Jump, infer: bool) -> float | None:
        """Enter an event, turn the reference or ignore a PMU, if that explains the jump.

        Returns from when the frames must be gone over again, or None to wait for another.
        """
        t, timing = jump.instant(self.ledger, self._history, self._window)
        inquiry = Inquiry(
            self.filter, self.ledger, self._history, jump.readings, t, timing, held=jump.times, blur=self._blur
        )
        ranking, faulted = inquiry.accounts() if infer else [], self.ledger.at(t).faulted
        ranking = [one for one in ranking if faulted or jump.sag > LEAST_SAG or not one.account.topology.faulted]
        (turning, turned, turn), (failing, without, bus) = inquiry.reference_step(), inquiry.one_pmu()
        unexplained = inquiry.weigh(inquiry.nothing)
        best = ranking[0] if ranking and ranking[0].account is not inquiry.nothing else unexplained

        def explains(misfit: float, share: float) -> bool:
            return misfit - inquiry.usual < share * (unexplained.misfit - inquiry.usual)

        if turning < min(best.cost, failing) and explains(turned, NEXT_TO_NOTHING):
            self._history.estimate = replace(self.estimate, turn=self.estimate.turn + turn)
            return inf
        if (
            failing < best.cost
            and explains(without, NEXT_TO_NOTHING)
            and jump.size > 3 * self.unforeseen
            and not (faulted or timing > SHAKY_TIMING)
        ):
            self.ignored = self.ignored | (self.model.channels.bus == bus)
            return inf
        poor = best.misfit > POOR * max(inquiry.usual, odds.FEWEST_DEGREES) + 4 * len(jump.readings.channels)
        if timing > SHAKY_TIMING and poor and not explains(best.misfit, NEXT_TO_NOTHING):
            self._adrift, ranking = True, []  # A whole fault may have come and gone unseen.
        elif jump.by_rotors and best is unexplained:
            ranking = []
        elif not faulted and jump.sag > PLAIN_SAG and (poor or not explains(best.misfit, LEFT_OVER)):
            ranking = [one for one in ranking if one.account.topology.faulted] or ranking
        elif poor and not jump.has_settled and jump.lasted < LONGEST_HOLD:
            return None
        elif faulted and best.account.entry and best.account.entry.has_fault and jump.may_be_mixed(self._window):
            return None  # A frame between two of protection's steps would pass for a fault of another impedance.
        elif not (faulted or explains(best.misfit, LEFT_OVER)):
            ranking = []
        if (poor or timing > SHAKY_TIMING) and jump.size > LEAST_SAG:
            self.baffled = jump.readings.t
        return self._enter(ranking) if ranking and ranking[0].account is not inquiry.nothing else inf

    def _look_again(self, readings: Readings) -> Iterator[Job]:
        """Faults do not last. One that seems to is inquired into again, at ever longer intervals."""
        t, self._second_look = readings.t, inf
        if not self.ledger.at(t).faulted:
            return
        last = next(reversed(self.ledger.between(-inf, t)), None)
        self._second_look = t + min(t - last.t if last else inf, REACH)
        recent = last is not None and last.inferred and self._history.since(last.t)[0].t < last.t
        since = t - self._window / 2 - 1e-3
        inquiry = Inquiry(self.filter, self.ledger, self._history, readings, since, self._window, second_look=recent)
        ranking = inquiry.accounts()
        rivals = [one.account for one in ranking if not one.account.topology.faulted][:RIVALS]
        lasting = min(odds.LASTING * (t - last.t if last else inf), odds.NEVER_CLEARED)
        cleared = next((k for k, one in enumerate(ranking) if not one.account.topology.faulted), None)
        if recent and rivals:
            leader = self._rivals[0] if self._rivals and self._rivals[0].ledger is self.ledger else inquiry.nothing
            yield self._review([replace(leader, price=leader.price + lasting), *rivals])
        elif cleared is not None and ranking[cleared].cost < ranking[0].cost + lasting / 2 + INSTANT:
            self._rewind(self._enter(ranking[cleared:]), False)
        elif last is not None and last.inferred and t - last.t > REACH:
            self._adrift = bool(np.abs(self.estimate.errors[EMF]).max() > BENT)

    def _review(self, rivals: list[Account]) -> Job:
        start, frames = self._history.since(min(rival.since for rival in rivals) - self._window / 2)
        return Job("review", partial(review, self.filter, rivals, start, frames, self._window))

    def _enter(self, ranking: list[Weighed]) -> float:
        best = with_confidence(ranking)
        close = (one.account for one in ranking[1:] if one.cost < ranking[0].cost + CLOSE)
        rivals = [account for account in close if not account.topology.faulted][:RIVALS]
        self.ledger, self._rivals = best.ledger, [best, *rivals]
        self._reviews = [best.since + after for after in REVIEWS] if rivals and not best.topology.faulted else []
        self._second_look = best.since + SECOND_LOOK if best.topology.faulted else inf
        return best.since - self._blur
