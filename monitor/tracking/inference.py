"""Events that nobody announces: when one happened, whether the best account of it is believed, and how firmly."""

from math import ceil, sqrt

import numpy as np

from monitor.signals import Sample
from monitor.tracking.estimate import Estimate, Innovation
from monitor.tracking.inquiry import Account, Inquiry
from monitor.tracking.ledger import INSTANT, Entry
from monitor.tracking.timeline import Timeline
from swingwatch.grid.events import ClearFault
from swingwatch.grid.network import Network
from swingwatch.stream.verdicts import Candidate

# An account that noise does not explain is still believed if it leaves at most this share of the jump's misfit,
# or the second share where something other than one event could be behind the jump.
LEFT_OVER, NEXT_TO_NOTHING = 0.05, 0.003
# Instants are tried this many seconds apart across a gap in the frames, and at most this many.
SPACING, MOST_INSTANTS = 0.05, 6
# From one sample alone, the ledger is corrected only for a residual of this many pu, if this share of it is left.
PLAIN_RESIDUAL, FAR_BETTER = 0.1, 0.4


def find_event(
    timeline: Timeline, jumps: list[tuple[Sample, Innovation]], sample: Sample, window: float, *, exact: bool
) -> bool:
    """Put the event behind these jumps in the ledger. With `exact`, only one that leaves next to nothing."""
    instants, timing = _instants(timeline, jumps, window)
    instants = [t for t in instants if not timeline.ledger.between(t, sample.t)]
    if not instants:
        return False
    timeline.unwind(instants[0] - INSTANT)
    t, accounts = min(
        ((t, _inquire(timeline, t, timing, sample)) for t in instants), key=lambda found: found[1][0].cost
    )
    left, jump = accounts[0].innovation, jumps[-1][1]
    believed = left.misfit < jump.misfit * (0.5 if not left.surprising else NEXT_TO_NOTHING if exact else LEFT_OVER)
    if believed and accounts[0].events:
        _enter(timeline, t, timing, sample, accounts)
        return True
    return False


def find_topology(timeline: Timeline, guess: Estimate, sample: Sample) -> None:
    """With the rotors unknown, one sample still shows a fault or a main branch. Correct the ledger by it."""
    rotors, t = timeline.rotors, sample.t - 2 * INSTANT
    inquiry = Inquiry(rotors, timeline.ledger.at(t), t, sample, lambda network: rotors.acquire(guess, network, sample))
    accounts = inquiry.accounts()
    unexplained = next(account for account in accounts if not account.events).innovation.size
    if unexplained > PLAIN_RESIDUAL and accounts[0].innovation.size < FAR_BETTER * unexplained:
        _enter(timeline, t, 0, sample, accounts)


def _instants(timeline: Timeline, jumps: list[tuple[Sample, Innovation]], window: float) -> tuple[list[float], float]:
    """When the jump may have come, and the standard deviation that is left once the best of those is chosen."""
    times = [timeline.estimate.t, *(sample.t for sample, _ in jumps)]
    announced = [entry for entry in timeline.ledger.between(timeline.checked, times[-1]) if entry.origin != "inferred"]
    gap = times[1] - times[0]
    count = min(ceil(gap / SPACING), 1 if timeline.plant.large else MOST_INSTANTS)
    if count > 1:
        instants = (times[0] + gap * (np.arange(count) + 0.5) / count).tolist()
        return sorted(instants + [entry.t for entry in announced[-1:]]), gap / count / sqrt(12)
    if announced:
        return [announced[-1].t], 0  # No frame has agreed with it, so it is wrong or incomplete.
    # A step that a PMU's filter has smeared has the area of the sharp one.
    sizes = np.array([0, *(np.abs(jump.residual).mean() for _, jump in jumps)])
    t = times[-1] - float(np.trapezoid(np.minimum(sizes / sizes[-1], 1), times))
    return [min(t, times[1] + window / 2)], gap / sqrt(12)


def _inquire(timeline: Timeline, t: float, timing: float, sample: Sample) -> list[Account]:
    rotors, estimate, before = timeline.rotors, timeline.at(t), timeline.network(t)

    def prior(after: Network) -> Estimate:
        return rotors.predict(rotors.switch(estimate, before, after, timing), after, sample.t)

    return Inquiry(rotors, timeline.ledger.at(t), t, sample, prior).accounts()


def _enter(timeline: Timeline, t: float, timing: float, sample: Sample, accounts: list[Account]) -> None:
    """When even the best account fits worse than noise would, misfits count for less against what is likely."""
    left = accounts[0].innovation
    trust = min(1.0, 2 * len(left.residual) / max(left.misfit, 1))
    costs = np.array([account.cost - (1 - trust) * account.innovation.misfit for account in accounts])
    weights = np.exp((costs.min() - costs) / 2)
    shares = (weights / weights.sum()).round(3).tolist()
    best, *others = (
        Candidate(events=accounts[place].events, confidence=shares[place])
        for place in np.argsort(costs, kind="stable")
        if accounts[place].events
    )
    cleared = isinstance(best.events[0], ClearFault)
    entry = Entry(f"inferred@{t:.5f}", t, best.events, "inferred", timing, best.confidence, tuple(others[:3]), cleared)
    timeline.ledger.add(entry)
