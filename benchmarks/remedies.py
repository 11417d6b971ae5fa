"""Whether the advice to trip units works, and how soon it comes: `python -m benchmarks.remedies`."""

import argparse
import logging
import os
import tempfile
import time
from contextlib import ExitStack, closing
from itertools import chain

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

from benchmarks.line_faults import T_OP, draw
from benchmarks.measuring import SHARED, duration, markdown
from monitor.engine import Engine
from monitor.settings import EngineSettings
from monitor.signals import Job
from simulator.core import stream
from swingwatch import assess, load_scenario
from swingwatch.dynamics.run import simulate
from swingwatch.grid.events import TripMachine
from swingwatch.grid.scenario import Scenario
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Run
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.verdicts import Applied
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.processes import Child
from tests.live import Mosquitto

GRIDS = ("ieee9", "ieee39", "two-area", *(("npcc",) if SHARED.is_dir() else ()))
SHARES = (1.05, 1.2, 1.5)
AS_RUN = SHARED / "reference" / "models" / "wecc_as_run.dyr"
ACTING = 0.1
"""Seconds from the instant of a remedy to the opening of its breakers, in a scheme that acts at once."""


def trips(names, t):
    return [TripMachine(t=t, bus=name.partition(":")[0], id=name.partition(":")[2]) for name in names]


def references(_):
    rows = []
    for kind in ("classical", "detailed"):
        paths = sorted((SHARED / "reference" / kind).glob("*/scenario.toml"))
        played = (load_scenario(path, AS_RUN if path.parent.name.startswith("wecc") else None) for path in paths)
        lost = [result for result in map(assess, played) if not result.stable and not result.lost_on_fault]
        advised, saved = [result for result in lost if result.remedy], 0
        for result in advised:
            events = (*result.scenario.events, *trips(result.remedy.trip, result.remedy.by))
            saved += assess(Scenario(grid=result.scenario.grid, duration=result.remedy.by + T_OP, events=events)).stable
        rows.append((kind, len(lost), len(advised), saved))
    return markdown(("Reference runs", "Lost after the clearing", "With a remedy", "Saved at `by`"), rows)


def first_remedy(trial):
    """The first that advises a trip, and the processor time of its search."""
    messages = chain([Run(t=0, grid=trial.scenario.grid)], stream(trial.scenario, trial.settings, system=trial.truth))
    with closing(Engine(None, EngineSettings())) as engine:
        for message in messages:
            waiting, seconds = list(engine.handle(message)), None
            while waiting:
                output = waiting.pop(0)
                if isinstance(output, Job):
                    start = time.process_time()
                    result = output.run()
                    seconds = time.process_time() - start if output.key == "remedy" else seconds
                    waiting += engine.finish(result)
                elif isinstance(output, Remedy) and output.state == "advised":
                    return output, seconds
    return None, None


def line_faults(options):
    def saves(trial, remedy, t):
        events = [*trial.scenario.events, *trips(remedy.trip, t)]
        return simulate(trial.truth, events, np.array([0, t + T_OP]), stop_at_loss=True).loss_t is None

    rows = []
    for name in GRIDS:
        draws = (draw(name, SHARES[k % len(SHARES)], [options.seed, k]) for k in range(options.faults))
        played = [(trial, *first_remedy(trial)) for trial in draws if trial]
        advised = [(trial, remedy) for trial, remedy, _ in played if remedy]
        at_once = sum(saves(trial, remedy, min(remedy.t + ACTING, remedy.by)) for trial, remedy in advised)
        at_last = sum(saves(trial, remedy, remedy.by) for trial, remedy in advised)
        seconds = [seconds for *_, seconds in played if seconds]
        took = f"{duration(np.median(seconds))}; {duration(max(seconds))}" if seconds else ""
        rows.append((name, len(played), len(advised), at_once, at_last, took))
    heads = ("Grid", "Losses", "With a remedy", f"Saved {ACTING} s on", "Saved at `by`", "Search: median; longest")
    return markdown(heads, rows)


def live(options):
    """From the alarm to the remedy, as a subscriber hears them; from the clearing, where the alarm comes before it."""
    heard, delays = [], []
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        broker = stack.enter_context(Mosquitto(folder))
        link = Link(broker.settings, "npcc", subscribe=[Alarm, Applied, Remedy])
        where = ("--broker", broker.url, "--name", "npcc")
        monitor = psutil.Process(
            stack.enter_context(Child("monitor", *where, env={"XDG_STATE_HOME": folder})).process.pid
        )

        def hear(received):
            heard.append(((time.perf_counter(), sum(monitor.cpu_times()[:2])), received.message))

        stack.enter_context(LinkThread(link, hear))
        for path in sorted((SHARED / "reference" / "detailed").glob("npcc-*/scenario.toml")) * options.rounds:
            if '"stable": true' in path.with_name("expected.json").read_text():
                continue
            past = {message.run for _, message in heard}

            def first(test, past=past):
                return next((t for t, message in list(heard) if message.run not in past and test(message)), None)

            with Child("simulate", path, *where, "--wait") as source:
                source.wait_until(lambda: first(lambda m: m.kind == "remedy"))
            alarm = first(lambda m: m.kind == "alarm" and m.cause == "loss_of_sync")
            cleared = first(lambda m: m.kind == "applied" and "opened" in m.description)
            delays.append(np.subtract(first(lambda m: m.kind == "remedy"), max(alarm, cleared)))
    clocks = zip(("The wall's", "The monitor's processor time"), np.transpose(delays), strict=True)
    rows = [(clock, len(each), duration(np.median(each)), duration(each.max())) for clock, each in clocks]
    return markdown(("Clock", "Runs", "Median", "Longest"), rows)


def main():
    tables = {table.__name__: table for table in (references, line_faults, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, action="append")
    parser.add_argument("--faults", type=int, default=21, help="on each grid")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.only or (tables if SHARED.is_dir() else ("line_faults",)):
        print(f"## {name}\n\n{tables[name](options)}\n", flush=True)


if __name__ == "__main__":
    main()
