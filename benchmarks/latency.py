"""From publishing an event to receiving its alarm, through Mosquitto, beside the broker's own round trip.

Each trial is a run of its own: a fault, which raises `fault`, and then a clearing that loses synchronism although
the monitor could not have known before it, which raises `loss_of_sync`.
"""

import argparse
import asyncio
import time

import numpy as np

from benchmarks.live import Rig, grid_and_bus, rig
from simulator.core import stream
from swingwatch.dynamics.build import build_system
from swingwatch.grid.events import ClearFault, Fault, SwitchBranch
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.mqtt.link import Link
from swingwatch.stability.clearing import time_to_clear, worst_branch

START = 1.0
GRIDS = ("ieee9", "ieee39", "ieee118", "npcc")


def fatal_clearing(grid: Grid, bus: int) -> Scenario:
    """Cleared in time for the intact grid, but not for one that loses the worst branch at the fault."""
    system, fault = build_system(grid), Fault(t=START, bus=bus, x=0.0001)
    faulted = system.network(Topology().after(grid, [fault]))
    hopeful, (name, worst) = (f(system, faulted, system.rest, 10) for f in (time_to_clear, worst_branch))
    t = START + (hopeful + worst) / 2
    branch = next(branch for branch in grid.branches if branch.name == name)
    trip = SwitchBranch(t=t, kind="trip_branch", from_bus=branch.from_bus, to_bus=branch.to_bus, circuit=branch.circuit)
    return Scenario(grid=grid, duration=t + 0.1, events=(fault, ClearFault(t=t, bus=bus), trip))


async def round_trips(bench: Rig, count: int) -> list[float]:
    """Two hops with nothing between them: the least that any monitor could take."""
    times = []
    async with Link(bench.link.broker, "echo", subscribe=[Command]) as link:
        for _ in range(count):
            await asyncio.sleep(0.005)
            start = time.perf_counter()
            for _ in range(2):
                link.send(Command(id="", action="note", alarm="none"))
                await link.wait()
                link.drain()
            times.append(time.perf_counter() - start)
    return times


def row(label: str, seconds: list[float], note: str = "") -> None:
    figures = 1000 * np.percentile(seconds or [np.nan], [50, 99, 100])
    print(f"{label:24}{len(seconds):8}" + "".join(f"{figure:9.1f}" for figure in figures) + f"  {note}", flush=True)


async def main(grids: list[str], trials: int) -> None:
    print(f"{'milliseconds':24}{'samples':>8}{'median':>9}{'99th':>9}{'most':>9}")
    async with rig() as bench:
        row("the broker alone", await round_trips(bench, 100))
        for name in grids:
            if not (found := grid_and_bus(name)):
                continue
            messages = list(stream(fatal_clearing(*found)))
            delays: dict[str, list[float]] = {"fault": [], "loss_of_sync": []}
            confirmed = 0
            for _ in range(trials):
                await bench.begin(found[0])
                await bench.play([message for message in messages if message.t < START - 0.1], speed=3)
                await bench.until(lambda: bench.reached > START - 0.12)
                await bench.play([message for message in messages if message.t >= START - 0.1])
                await bench.until(lambda: bench.delay(1, Alarm, cause="loss_of_sync"), timeout=0.5)
                for number, cause in enumerate(delays):
                    if delay := bench.delay(number, Alarm, cause=cause, state="unacknowledged"):
                        delays[cause].append(delay)
                confirmed += not bench.delay(1, Alarm, cause="loss_of_sync", t=bench.sent[1][1].t)
            for cause, seconds in delays.items():
                missing = f"in {trials - len(seconds)} trials it did not follow the event" * (len(seconds) < trials)
                row(f"{name} {cause}", seconds, missing)
            if confirmed:
                print(f"  in {confirmed} of {trials} trials the monitor waited for later frames to confirm the loss")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", nargs="+", default=GRIDS, choices=GRIDS)
    parser.add_argument("--trials", type=int, default=100, help="for each grid; 3 for a short run")
    arguments = parser.parse_args()
    asyncio.run(main(arguments.grids, arguments.trials))
