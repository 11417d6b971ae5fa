"""This checkout beside another, in turns: forecasts, `assess` and `replay`, on `texas2k` and on small grids.

The other checkout needs the same `../shared`. It writes the recordings, since a later version reads them too. The
commands' times are wall-clock times, so keep the machine quiet.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.measuring import ABSENT, SHARED, against, duration, markdown

HERE = Path(__file__).parents[1]
FEED_SECONDS = 20
SCENARIO = """
case = {case}
dynamics = {dynamics}
duration = {duration}
loads = [{{ impedance = 0.5, current = 0.5 }}]
events = [
    {{ t = 2.0, kind = "fault", bus = 5015, x = 0.0001 }},
    {{ t = 2.083, kind = "clear_fault", bus = 5015 }},
    {{ t = 2.083, kind = "trip_branch", from_bus = 5063, to_bus = 5015, circuit = "1" }},
]
"""
FORECASTS = """
import logging, sys, time
from benchmarks.real_grids import build_system, cleared_fault, drawn_lines, forecast, real_grid
logging.disable(logging.WARNING)
system = build_system(real_grid(sys.argv[1]))
system = system.coarsened() if sys.argv[2] == "coarse" else system
faults = [cleared_fault(line) for line in drawn_lines(system.grid, 20)]
forecast(system, faults[0])
start = time.process_time()
for events in faults:
    forecast(system, events)
print((time.process_time() - start) / len(faults))
"""
MEASURED_BUSES = """
from benchmarks.large_feed import measured_buses, real_grid
print(*measured_buses(real_grid("texas2k")), sep=",")
"""


def python(tree: Path, *arguments: object) -> str:
    command, env = [sys.executable, "-P", *map(str, arguments)], os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def forecast_seconds(grid: str, kind: str, tree: Path) -> float:
    return float(python(tree, "-c", FORECASTS, grid, kind))


def command_seconds(words: tuple[object, ...], rounds: int, tree: Path) -> float:
    """The least of some `rounds`."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        python(tree, "-m", "launcher", *words)
        times.append(time.perf_counter() - start)
    return min(times)


def works(folder: Path, other: Path) -> dict[str, Callable[[Path], float]]:
    files = [json.dumps(str(SHARED / "files" / "psse" / f"texas2k.{kind}")) for kind in ("raw", "dyr")]
    brief, long, small = (folder / f"{name}.toml" for name in ("brief", "long", "small"))
    for path, seconds in ((brief, 10), (long, FEED_SECONDS)):
        path.write_text(SCENARIO.format(case=files[0], dynamics=files[1], duration=seconds))
    small.write_text('case = "ieee39"\nduration = 60\nevents = [{ t = 2.0, kind = "trip_machine", bus = 30 }]')
    pmus = "--rate", 30, "--buses", python(HERE, "-c", MEASURED_BUSES).strip(), "--currents", "--noise", 1e-4
    feed, minute = folder / "texas.jsonl", folder / "minute.jsonl"
    python(other, "-m", "launcher", "simulate", long, "--out", feed, *pmus)
    python(other, "-m", "launcher", "simulate", small, "--out", minute)
    no_model = SHARED / "files" / "real" / "brazil_2022.csv.gz"
    return {
        "A forecast of `texas2k`, in full": partial(forecast_seconds, "texas2k", "full"),
        "The same, coarsely, as the monitor does": partial(forecast_seconds, "texas2k", "coarse"),
        "A forecast of `npcc`": partial(forecast_seconds, "npcc", "full"),
        "A forecast of `wecc240`": partial(forecast_seconds, "wecc240", "full"),
        "`assess` of `texas2k`, with a fault at bus 5015": partial(command_seconds, ("assess", brief), 1),
        f"`replay` of {FEED_SECONDS} s of that, from 600 PMUs": partial(command_seconds, ("replay", feed), 1),
        "`replay` of 60 s of `ieee39`, with a unit's trip": partial(command_seconds, ("replay", minute), 3),
        "`replay` of a real recording, with no model": partial(command_seconds, ("replay", no_model), 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of another version, with its code already compiled")
    parser.add_argument("--only", default="", help="the rows that hold these words")
    options = parser.parse_args()
    if not SHARED.is_dir():
        raise SystemExit(ABSENT)
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for label, work in works(Path(folder), options.other).items():
            if options.only in label:
                theirs, ours = work(options.other), work(HERE)
                rows.append((label, duration(theirs), duration(ours), against(theirs / ours)))
    print(markdown(("Work", "The other", "This one", "Speed-up"), rows))


if __name__ == "__main__":
    main()
