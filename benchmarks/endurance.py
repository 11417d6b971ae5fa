"""An hour of noisy stream through the monitor's engine, with its journal and captures on disk.

The quiet hour must raise no alarm. In the stormy one a fault strikes every minute and nobody acknowledges anything.
Memory is the process's resident set, after the first twelfth of the stream and at its end.
"""

import argparse
import os
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path


def endure(case: str, minutes: float, rate: float, stormy: bool) -> str:
    import psutil

    from monitor.engine import Engine
    from monitor.replay import inline
    from monitor.settings import CaptureSettings, EngineSettings
    from monitor.storage.capture import Capture
    from monitor.storage.journal import Journal
    from simulator.core import stream
    from simulator.settings import PmuSettings
    from swingwatch.grid.events import ClearFault, Event, Fault
    from swingwatch.grid.scenario import Scenario
    from swingwatch.loading.lookup import load_scenario
    from swingwatch.messages.alarms import Alarm

    known, seconds = load_scenario(case), 60 * minutes
    bus = next(event.bus for event in known.events if isinstance(event, Fault))
    events: list[Event] = []
    for t in range(5, int(seconds) - 1, 60) if stormy else ():
        events += [Fault(t=t, bus=bus, x=0.0001), ClearFault(t=t + 0.05, bus=bus)]
    scenario = Scenario(grid=known.grid, duration=seconds, events=tuple(events))
    alarms: Counter[str] = Counter()
    early, busy = 0, 0.0
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder) / "journal.sqlite") as journal:
        captures = Path(folder) / "captures"
        capture = Capture(captures, CaptureSettings(budget_mb=2))
        with closing(Engine(scenario.grid, EngineSettings(), journal, capture)) as engine:
            engine.warm_up()
            for message in stream(scenario, PmuSettings(rate=rate, pmus=3)):
                started = time.process_time()
                for said in inline(engine, engine.handle(message)):
                    if isinstance(said, Alarm):
                        engine.confirm(said)
                        alarms[said.cause] += said.state == "unacknowledged"
                busy += time.process_time() - started
                if not early and message.t >= seconds / 12:
                    early = psutil.Process().memory_info().rss
            late = psutil.Process().memory_info().rss
        saved = sum(path.stat().st_size for path in captures.glob("*"))
    raised = ", ".join(f"{count} {cause}" for cause, count in alarms.items()) or "none"
    memory = f"{early / 1e6:.0f} → {late / 1e6:.0f} MB ({late / early - 1:+.1%})"
    name = f"{len(events) // 2} faults" if stormy else "quiet"
    return f"| {name} | {raised} | {memory} | {saved / 1e6:.1f} MB | {seconds / busy:.0f}× |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.endurance", description=__doc__)
    parser.add_argument("--case", default="ieee14", help="a built-in scenario with a fault")
    parser.add_argument("--rate", type=float, default=30, help="frames a second")
    parser.add_argument("--short", action="store_true", help="two minutes of each")
    options = parser.parse_args()
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    print("| Stream | Alarms | Memory | Captures (budget 2 MB) | Times real time |\n|---|---|---|---|---|")
    for stormy in (False, True):
        print(endure(options.case, 2 if options.short else 60, options.rate, stormy), flush=True)


if __name__ == "__main__":
    main()
