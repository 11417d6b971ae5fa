"""Weigh the accounts of one frame: shortlist events by their signatures, then run the model through each."""

from cmath import rect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.estimate import Estimate, squared_length
from monitor.estimation.response import response
from monitor.estimation.rotor_filter import RotorFilter
from monitor.estimation.sources import Sources
from monitor.estimation.weighting import Whitener, covariance
from monitor.events import odds
from monitor.events.difference import events_between
from monitor.events.history import History, predicted
from monitor.events.jump import MOST_CHANNELS, telling
from monitor.events.ledger import INSTANT, Entry, Ledger, Site, has_fault, outline
from monitor.events.nominees import Nominee, Nominees
from monitor.events.signatures import Signatures
from monitor.events.starting_points import TENTATIVE, Start, starting_points, with_fault_placed
from swingwatch.arrays import Flags, Phasors
from swingwatch.errors import InputError
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.stability.clearing import cleared

# Nominees that cost this much more than the best are not run.
HOPELESS = 60.0
# Accounts whose costs differ by less than this are rivals.
CLOSE = 30.0
# A PMU is taken to have failed only if its voltage has jumped by this many pu.
FAILED = 0.03
# With more doubt of the network than this, a step of a load, a shunt or one PMU cannot be told from its errors.
SURE_OF_THE_LOADS = 5.0


@dataclass(frozen=True, eq=False)
class Account:
    """A ledger, and what the model predicts for the frame under it."""

    ledger: Ledger
    entry: Entry | None
    """The one that it adds or replaces."""
    since: float
    """From when the grid has moved otherwise than the present ledger says."""
    price: float
    topology: Topology
    sources: Sources
    values: Phasors
    residual: Phasors


@dataclass(frozen=True, eq=False)
class Weighed:
    account: Account
    misfit: float
    cost: float


class Inquiry:
    """What happened at about `t`, whose standard deviation is `timing`, for the PMUs to give `readings`?

    In a `second_look` there has been no jump, and the question is whether the last inferred change was right.
    An account goes the way that the filter would, so that no step is taken twice: from before the frames within `blur`
    of its change, and through the times of those `held`.
    """

    def __init__(
        self,
        rotors: RotorFilter,
        ledger: Ledger,
        history: History,
        readings: Readings,
        t: float,
        timing: float,
        *,
        second_look: bool = False,
        held: Sequence[float] = (),
        blur: float = 0.0,
    ) -> None:
        self._rotors, self._model, self._ledger, self._history = rotors, rotors.model, ledger, history
        self._readings, self._t, self._timing = readings, t, timing
        self._held, self._blur = held, blur
        self._prior = self._predicted(ledger, t, bare=False)
        self.usual = self._prior.usual
        self.nothing = self._run(ledger, None, t, 0.0)
        if len(readings.channels) > MOST_CHANNELS:
            self._readings = telling(self._model, readings, self.nothing.residual)
            self.nothing = self._run(ledger, None, t, 0.0, self.nothing)
        self._starts = starting_points(self._model, ledger, t, history.agreed, second_look=second_look)
        self._first_guide = self._expected() if self._model.large and not second_look else self.nothing
        self._whiten = self._metric(self._first_guide)

    def _expected(self) -> Account:
        """A line's fault ends as protection opens the line. To start from there saves a large grid a round."""
        ledger, grid, now = self._ledger, self._model.grid, self._ledger.at(self._t)
        if not now.line_faults:
            return self.nothing
        entry = Entry(
            "expected", self._t, events_between(grid, now, cleared(grid, now), self._t), "inferred", self._timing
        )
        try:
            return self._run(ledger.revised([entry]), entry, self._t, 0.0)
        except InputError:
            return self.nothing

    def accounts(self) -> list[Weighed]:
        """The most probable first. One of them is that nothing happened.

        An event moves the fluxes and the loads, and decides how far the model can be trusted. So each round takes
        those from the best account so far.
        """
        guide, tried = self._first_guide, {self.nothing.topology: self.nothing}
        run = [] if guide is self.nothing else [guide]
        for count in (2, 3 if self._model.large else 5, 3):
            nominees = sorted(self._nominees(guide), key=lambda found: found[1].cost)
            wanted: dict[Topology, tuple[Start, Nominee, Mapping[int, Site]]] = {}
            for start, nominee, sites in nominees:
                if len(wanted) == count or nominee.cost > nominees[0][1].cost + HOPELESS * count:
                    break
                wanted.setdefault(start.topology.after(self._model.grid, nominee.events), (start, nominee, sites))
            # Where the readings disagree among themselves, a fault may fit no better than anything else.
            for start, nominee, sites in islice(
                (found for found in nominees if has_fault(found[1].events)), guide is self._first_guide
            ):
                wanted.setdefault(start.topology.after(self._model.grid, nominee.events), (start, nominee, sites))
            for target, found in wanted.items():
                rough = target not in tried or tried[target].sources is self.nothing.sources
                if (rough or target.faulted) and target != self.nothing.topology:
                    lender = self._lender(
                        target, run, first=guide is self.nothing, leading=target is next(iter(wanted))
                    )
                    tried |= (new := self._account(target, *found, lender))
                    run += [] if lender else new.values()
            others = (account for account in tried.values() if account is not self.nothing)
            best = min(map(self.weigh, others), key=lambda one: one.cost, default=self.weigh(guide)).account
            if best.sources is self.nothing.sources and best is not self.nothing:  # A guide needs its own.
                run.append(best := self._run(best.ledger, best.entry, best.since, best.price))
                tried |= {target: best for target, account in tried.items() if account.ledger is best.ledger}
            settled = outline(best.topology) == outline(guide.topology)
            if not settled:
                self._whiten = self._metric(best)
            if settled and (self._model.large or not best.topology.faulted):
                break
            guide = best
        weighed = sorted(map(self.weigh, tried.values()), key=lambda one: one.cost)
        distinct: dict[object, Weighed] = {}
        for one in weighed:
            distinct.setdefault(one.account is self.nothing or outline(one.account.topology), one)
        return self._fairly(list(distinct.values()), guide)

    def _lender(self, target: Topology, run: list[Account], *, first: bool, leading: bool) -> Account | None:
        """The account whose sources stand in for those of `target`, if the model is not to be `run` through it.

        On a large grid that takes longer than the frames last. So the first round takes the sources as if nothing had
        happened. Its best account is run, and its rivals, which would move the sources much alike, borrow.
        """
        lenders = [account for account in run if account.topology.faulted == target.faulted]
        if first or not (leading or lenders):
            lenders = [self.nothing]
        lender = lenders[-1] if lenders and self._model.large else None
        return lender if lender and set(lender.topology.tripped) <= set(target.tripped) else None

    def _fairly(self, ranking: list[Weighed], guide: Account) -> list[Weighed]:
        """The covariance suits the account that it was made for. So a close rival of another kind gets its own."""
        best, *others = ranking
        for place, rival in enumerate(others[:2], 1):
            apart = rival.account.topology.faulted != best.account.topology.faulted
            if apart and rival.cost < best.cost + CLOSE and rival.account not in (self.nothing, guide):
                whiten = self._metric(rival.account)
                misfit = squared_length(whiten(rival.account.residual))
                cost = (
                    rival.account.price + odds.cost_of(misfit, self.usual) + max(whiten.volume - self._whiten.volume, 0)
                )
                ranking[place] = min(rival, Weighed(rival.account, misfit, cost), key=lambda one: one.cost)
        return sorted(ranking, key=lambda one: one.cost)

    def reference_step(self) -> tuple[float, float, float]:
        """The cost and the misfit of a step in the PMUs' reference, and its size."""
        read, voltage = self._read(self._prior), self._readings.channels < self._model.channels.voltages.stop
        expected = read - self.nothing.residual
        turn = float(np.angle(np.vdot(expected[voltage], read[voltage])))
        misfit = squared_length(self._whiten(read * rect(1, -turn) - expected))
        return odds.REFERENCE + odds.cost_of(misfit, self.usual), misfit, turn

    def one_pmu(self) -> tuple[float, float, int]:
        """The cost and the misfit of the likeliest PMU having failed, and its bus."""
        at, residual = self._model.channels.bus[self._readings.channels], self.nothing.residual
        off = np.abs(residual) * (self._readings.channels < self._model.channels.voltages.stop)
        bus = int(at[off.argmax()])
        own = self._whiten.matrix[:, at == bus]
        white = self._whiten(residual)
        misfit = squared_length(white - own @ np.linalg.lstsq(own, white)[0])
        plain = len(set(at.tolist())) > 2 and off.max() > FAILED and self._prior.network_doubt < SURE_OF_THE_LOADS
        price = odds.ONE_PMU + odds.EACH_CHANNEL * own.shape[1] if plain else np.inf
        return price + odds.cost_of(misfit, self.usual), misfit, bus

    def weigh(self, account: Account) -> Weighed:
        misfit = squared_length(self._whiten(account.residual))
        return Weighed(account, misfit, account.price + odds.cost_of(misfit, self.usual))

    def _read(self, estimate: Estimate) -> Phasors:
        return self._readings.values * rect(1, -estimate.turn)

    def _metric(self, guide: Account) -> Whitener:
        """All accounts are judged by one covariance, or a vaguer one would be excused more."""
        network = self._model.network(guide.topology)
        seen = response(self._model, network, self._readings.channels)
        errors = self._rotors.variances(self._prior, network, guide.values)
        return Whitener(covariance(seen, errors) + self._rotors.emf_spread(self._prior, network, seen.emf))

    @cached_property
    def _reclosable(self) -> Flags:
        recent = self._ledger.between(self._t - odds.RECLOSING_WITHIN, self._t)
        wiring = self._model.system.circuit.wiring
        was = self._model.network(self._ledger.at(recent[0].t - 2 * INSTANT)).conducting if recent else False
        ajar = np.zeros(len(wiring.ends), bool)
        ajar[[wiring.positions[name] for name, _ in self.nothing.topology.open_ends]] = True
        return np.asarray((was | ajar) & ~self._model.network(self.nothing.topology).conducting)

    def _nominees(self, guide: Account) -> Iterator[tuple[Start, Nominee, Mapping[int, Site]]]:
        model, guided = self._model, self._model.network(guide.topology)
        voltages = guide.values[model.channels.voltages]
        given = self._drawn(guided, voltages) - guided.fed(guide.sources.effective)
        for start in self._starts:
            network = model.network(start.topology)
            at_start = (
                voltages if network is guided else network.driven_by(given + network.fed(guide.sources.effective))
            )
            expected = self._rotors.expected(
                self._prior, model.channels.values(network, at_start, guide.sources.effective), self._readings
            )
            seen = response(model, network, self._readings.channels)
            signatures = Signatures(
                model, seen, self._whiten, at_start, self._whiten(self._read(self._prior) - expected)
            )
            nominees = Nominees(model, start.topology, signatures, self.usual, start.t, start.sites, self._reclosable)
            faulted = np.array(
                [model.system.circuit.wiring.positions[f[0]] for f in start.topology.line_faults], np.int64
            )
            kinds = [nominees.switchings(faulted), nominees.machines(guide.sources.effective, self._returning)]
            kinds.append(nominees.inverters(self.nothing.sources.injected))
            if not start.topology.faulted:
                clearing = start.ledger.at(self._t).faulted
                price = clearing * (odds.SELF_CLEARING + odds.OTHER_END_HOLDS * bool(start.topology.open_ends))
                kinds += [iter([nominees.nothing(price)]), nominees.faults()]
                if clearing:
                    kinds.append(nominees.half_cleared())
                elif self._prior.network_doubt < SURE_OF_THE_LOADS and self._rotors.calibration.done.any():
                    kinds.append(nominees.loads_and_shunts())
            for nominee in list(chain(*kinds)):
                yield (
                    start,
                    Nominee(nominee.cost + start.price, nominee.price + start.price, nominee.events),
                    nominees.found,
                )

    def _drawn(self, network: Network, voltages: Phasors) -> Phasors:
        """From each bus, by all that the network holds as an admittance."""
        channels = self._model.channels
        drawn: Phasors = (network.shunts + self._model.system.circuit.wiring.shunts) * voltages
        np.add.at(drawn, channels.ends, channels.flowing(network.stamps, voltages))
        return drawn

    @cached_property
    def _returning(self) -> Phasors:
        """The emf with which each machine would give its scheduled power into its bus as that is now."""
        model = self._model
        at = self.nothing.values[model.channels.bus[model.channels.machines]]
        power = np.array([machine.p_mw for machine in model.grid.machines]) / 100
        impedance = 1 / model.system.circuit.sources.admittance[: len(power)]
        return np.asarray(at + impedance * np.conj(power / np.where(at == 0, 1, at)))

    def _account(
        self, target: Topology, start: Start, nominee: Nominee, sites: Mapping[int, Site], lender: Account | None
    ) -> dict[Topology, Account]:
        grid, t, old = self._model.grid, start.t, start.replaces
        ledger = with_fault_placed(self._model, start, target)
        before = ledger.at(t)
        fault = next((e for e in reversed(ledger.between(t - TENTATIVE, t)) if e.inferred and e.has_fault), None)
        if (
            fault is not None
            and fault is ledger.between(-np.inf, t)[-1]
            and target.without_faults() == before.without_faults()
            and target.faulted
        ):
            old, t, ledger = fault, fault.t, ledger.revised(drop=[fault])  # The same fault, seen better.
            before = ledger.at(t)
        events, entry = events_between(grid, before, target, t), None
        if events:
            name = old.id if old is not None and old.inferred else f"inferred@{t:.5f}"
            while any(other.id == name for other in ledger.entries):
                name += "+"
            new = has_fault(nominee.events) and not (start.sites and target.open_ends)
            timing = old.timing if old is not None else self._timing
            ended = before.faulted and not target.faulted
            entry = Entry(name, t, events, "inferred", timing, cleared=ended, sites=sites if new else {})
            ledger = ledger.revised([entry])
        try:
            account = self._run(ledger, entry, t, nominee.price, lender)
        except InputError:
            return {}
        if self._model.network(account.topology).islands > self._model.network(self.nothing.topology).islands:
            account = replace(account, price=account.price + odds.ISLANDING)
        return {target: account}

    def _predicted(self, ledger: Ledger, since: float, *, bare: bool) -> Estimate:
        (estimate, frames), end = self._history.since(since), self._readings.t
        for t in (*(t for t in (*(frame.t for frame in frames), *self._held) if t < end), end):
            estimate = predicted(self._rotors, ledger, estimate, t, bare=bare)
        return estimate

    def _run(
        self, ledger: Ledger, entry: Entry | None, since: float, price: float, lender: Account | None = None
    ) -> Account:
        rotors, model, t = self._rotors, self._model, self._readings.t
        estimate = self._prior
        moved = ledger is not self._ledger and lender is None
        if moved:
            estimate = self._predicted(ledger, since - self._blur - INSTANT, bare=True)
        topology = ledger.at(t)
        network = model.network(topology)
        sources = lender.sources if lender else rotors.sources(estimate, network)
        if moved and (back := set(model.base.tripped) - set(topology.tripped)):
            idle = np.flatnonzero(np.isin(model.system.names, list(back)))  # The model has them at no load.
            sources.effective[idle] = self._returning[idle]
        values = rotors.values(network, sources)
        residual = self._read(estimate) - rotors.expected(estimate, values, self._readings)
        return Account(ledger, entry, since, price, topology, sources, values, residual)
