"""A live monitor on texas2k or tied copies of it: 600 PMUs each, at 30 frames a second, and an unannounced fault."""

import argparse
import asyncio
import gc
import logging
import time

from benchmarks.live import Rig, rig
from benchmarks.measuring import ABSENT, SHARED
from benchmarks.real_grids import CLEARING, NUMBERS, drawn_lines, real_grid, tied_together
from benchmarks.sizing import milliseconds
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.grid.events import Fault, SwitchBranch
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Frame
from swingwatch.messages.verdicts import Assessment

PMUS, RATE = 600, 30


def measured_buses(grid: Grid) -> tuple[int, ...]:
    """The far side of each machine's step-up transformer, and then the buses of the highest voltage."""
    machines = {machine.bus for machine in grid.machines}
    plants = {
        b.from_bus if b.to_bus in machines else b.to_bus for b in grid.branches if machines & {b.from_bus, b.to_bus}
    }
    ranked = sorted(grid.buses, key=lambda bus: (bus.bus not in plants, -bus.base_kv))
    return tuple(bus.bus for bus in ranked[:PMUS])


def delay(bench: Rig, frames: list[Frame], started: float, event_t: float, kind: type, **fields: object) -> str:
    """From when the first frame that shows an event was due to be sent, to the first such message about it."""
    first = next(frame.t for frame in frames if frame.t >= event_t)
    for heard, message in bench.heard:
        fits = (
            heard > started + first
            and isinstance(message, kind)
            and all(getattr(message, key) == value for key, value in fields.items())
        )
        if fits and message.t >= event_t and (kind is Alarm or message.type != "unknown"):
            return f"{milliseconds(heard - started - first)} ms (type {message.type}, at t = {message.t:.3f})"
    return "none"


async def main(seconds: float, after: float, line: int, messages: int, copies: int, announce: bool) -> None:
    grid = real_grid("texas2k")
    branch, start = drawn_lines(grid, line + 1)[line], seconds + 0.3 / RATE
    fault = Fault(t=start, bus=branch.from_bus, toward=branch.to_bus, circuit=branch.circuit, position=0.3, x=0.005)
    buses = tuple(bus + copy * NUMBERS for copy in range(copies) for bus in measured_buses(grid))
    grid = tied_together(grid, copies) if copies > 1 else grid
    scenario = Scenario(grid=grid, duration=seconds + after, events=(fault, SwitchBranch.of(branch, start + CLEARING)))
    pmus = PmuSettings(rate=RATE, buses=buses, currents=True, pmus=messages, noise=1e-4, announce=announce)
    played = list(stream(scenario, pmus))
    frames = [message for message in played if isinstance(message, Frame)]
    gc.freeze()  # Or the source would stop to search its gigabytes of frames.
    async with rig() as bench:
        await bench.begin(grid)
        processor, started = bench.cpu_seconds(), time.perf_counter()
        playing = asyncio.create_task(bench.play(played))
        await asyncio.sleep(seconds)
        lag, shed = time.perf_counter() - started - bench.reached, bench.status.frames_shed
        lags = []
        while not playing.done():
            lags.append(time.perf_counter() - started - bench.reached)
            await asyncio.wait([playing], timeout=0.1)
        await playing
        late, share = bench.finished - started - frames[-1].t, (bench.cpu_seconds() - processor) / frames[-1].t
        await bench.until(lambda: (bench.status.t or 0) >= frames[-1].t - 0.2, timeout=30)
        behind = time.perf_counter() - bench.finished
        await asyncio.sleep(1)
        print(f"{fault}, {len(frames)} frames; the source ended {milliseconds(late)} ms late")
        print(f"before the fault    {milliseconds(lag)} ms behind, with {shed} frames shed")
        print(f"after it            the estimate was up to {max(lags):.1f} s behind, and {lags[-1]:.1f} s at the end")
        print(f"frames shed         {bench.status.frames_shed}; {behind:.1f} s later it was at t = {bench.status.t}")
        print(f"`fault`             {delay(bench, frames, started, start, Alarm, cause='fault')}")
        print(f"clearing's verdict  {delay(bench, frames, started, start + CLEARING, Assessment, faulted=False)}")
        print(f"share of a core     {share:.0%}\npeak memory         {bench.peak_megabytes():.0f} MB")
        causes = {alarm.cause for heard, alarm in bench.heard if isinstance(alarm, Alarm) and heard < bench.finished}
        print("alarms in the feed ", *sorted(causes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="before the fault")
    parser.add_argument("--after", type=float, default=30, help="seconds after it")
    parser.add_argument("--copies", type=int, default=1, help="of the grid; five need 40 s before the fault")
    parser.add_argument("--line", type=int, default=0, help="which of the lines drawn at random is faulted")
    parser.add_argument("--messages", type=int, default=1, help="an instant: 1 from a concentrator, 600 from each PMU")
    parser.add_argument("--announce", action="store_true", help="send the events too, as breakers' statuses would")
    arguments = parser.parse_args()
    logging.getLogger("swingwatch").setLevel(logging.ERROR)
    if SHARED.is_dir():
        asyncio.run(main(**vars(arguments)))
    else:
        print(ABSENT)
