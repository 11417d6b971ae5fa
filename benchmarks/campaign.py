"""How often the monitor is right about line faults on a realistic feed: `python -m benchmarks.campaign`."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import chain, pairwise

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.line_faults import draw
from benchmarks.measuring import SHARED
from monitor.replay import replay
from monitor.settings import EngineSettings
from simulator.core import stream
from swingwatch.grid.events import Fault, SwitchBranch
from swingwatch.grid.topology import find_branch
from swingwatch.messages.feed import Run

GRIDS = ("ieee9", "ieee39", "two-area", *(("npcc",) if SHARED.is_dir() else ()))
# By turns, an everyday fault and a three-phase one cleared at a share of its critical time. The count is prime to
# that of the grids, so that each grid meets each.
SHARES = (None, 0.8, None, 1.2, None, 0.5, 1.5)
FEEDS = {"with currents": True, "voltages only": False}
FAULT_ALARM, LOSS_ALARM, TYPED, PLACED = 0.2, 0.3, 0.95, 0.2


@dataclass(frozen=True)
class Outcome:
    number: int
    share: float | None
    story: str
    checks: dict[str, dict[str, bool]]
    """By feed and by what was asked of the monitor."""
    warnings: list[float]
    """Seconds from each feed's `loss_of_sync` to the loss."""


def judge(trial, said):
    """`said` is all that the monitor published."""
    fault, grid = trial.fault, trial.scenario.grid
    alarms = [one for one in said if one.kind == "alarm" and one.state == "unacknowledged"]

    def raised(cause, until=np.inf):
        return any(alarm.cause == cause and fault.t - 0.05 <= alarm.t <= until for alarm in alarms)

    if trial.lost is not None:
        early = any(alarm.priority == "critical" and alarm.t < fault.t - 0.05 for alarm in alarms)
        return {
            "`loss_of_sync` before the loss": not early and raised("loss_of_sync", trial.lost),
            f"`loss_of_sync` within {LOSS_ALARM} s of the clearing": not early
            and raised("loss_of_sync", trial.cleared + LOSS_ALARM),
        }
    standing = {one.id: one for one in said if one.kind == "applied"}.values()
    events = [event for one in standing if one.origin != "withdrawn" for event in one.events]
    opened = {find_branch(grid, e).name for e in events if isinstance(e, SwitchBranch) and e.kind == "trip_branch"}
    places = [
        event.along if event.bus == fault.bus else 1 - event.along
        for event in events
        if isinstance(event, Fault) and event.toward is not None and find_branch(grid, event).name == trial.line.name
    ]
    return {
        "no critical alarm": all(alarm.priority != "critical" for alarm in alarms),
        "no `model_mismatch`": all(alarm.cause != "model_mismatch" for alarm in alarms),
        f"a type for {TYPED:.0%} of the time from the fault on": typed_share(trial, said) >= TYPED,
        f"`fault` within {FAULT_ALARM} s": raised("fault", fault.t + FAULT_ALARM),
        "the line that opened is named, and no other": opened == {trial.line.name},
        f"the fault is placed within {PLACED:.0%} of the line": any(abs(p - fault.along) <= PLACED for p in places),
    }


def typed_share(trial, said):
    start, end = trial.fault.t, trial.scenario.duration
    types = [(start, "unknown"), *((np.clip(one.t, start, end), one.type) for one in said if one.kind == "assessment")]
    spells = pairwise([*types, (end, "")])
    return sum(until - since for (since, kind), (until, _) in spells if kind != "unknown") / (end - start)


def play(number, seed, grids, feeds):
    name, share = grids[number % len(grids)], SHARES[number % len(SHARES)]
    if not (trial := draw(name, share, [seed, number])):
        return None
    checks, warnings = {}, []
    for feed in feeds:
        settings = trial.settings.model_copy(update={"currents": FEEDS[feed]})
        messages = chain([Run(t=0, grid=trial.scenario.grid)], stream(trial.scenario, settings, system=trial.truth))
        checks[feed] = judge(trial, said := list(replay(messages, EngineSettings())))
        raised = [one.t for one in said if one.kind == "alarm" and one.cause == "loss_of_sync"]
        warnings += [trial.lost - raised[0]] if raised and trial.lost else []
    loss = "" if trial.lost is None else f", lost {trial.lost - trial.cleared:.2f} s later"
    return Outcome(
        number, share, f"{name}, {trial.fault} for {trial.cleared - trial.fault.t:.3f} s{loss}", checks, warnings
    )


def report(outcomes, feeds):
    print("| Faults | The monitor gives | " + " | ".join(feeds) + " |\n|---|---|" + "---|" * len(feeds))
    for share in sorted({one.share for one in outcomes}, key=lambda share: share or 0):
        group = [one for one in outcomes if one.share == share]
        title = f"Three-phase, at {share} × critical" if share else "Everyday"
        for check in group[0].checks[feeds[0]]:
            counts = (f"{sum(one.checks[feed][check] for one in group)} of {len(group)}" for feed in feeds)
            print(f"| {title} | {check} | {' | '.join(counts)} |")
            title = ""
    if warnings := [seconds for one in outcomes for seconds in one.warnings]:
        print(f"\nWarning: {min(warnings):.2f} to {max(warnings):.2f} s, median {np.median(warnings):.2f} s.")
    print()
    for one in outcomes:
        for feed, checks in one.checks.items():
            if missed := [check for check, met in checks.items() if not met]:
                print(f"Fault {one.number}, {feed}: {one.story}. Missed: {'; '.join(missed)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=84)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--grids", nargs="+", default=GRIDS)
    parser.add_argument("--feed", choices=FEEDS, action="append")
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER", help="play these faults alone")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    numbers, feeds = options.only or range(options.faults), options.feed or list(FEEDS)
    with ProcessPoolExecutor(options.workers) as pool:
        jobs = [pool.submit(play, number, options.seed, options.grids, feeds) for number in numbers]
        outcomes = [outcome for job in jobs if (outcome := job.result())]
    report(outcomes, feeds)
    if left_out := len(jobs) - len(outcomes):
        print(f"{left_out} are left out: their grid has no line whose fault fits.")


if __name__ == "__main__":
    main()
