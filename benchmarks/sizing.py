"""What one live monitor costs, in real time through a fault, and what it does at ten times the rate it can handle."""

import argparse
import asyncio
import time

from benchmarks.live import Rig, brief_fault, grid_and_bus, rig
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Change, Frame
from swingwatch.messages.verdicts import Assessment

RATES = {"ieee9": 60, "ieee39": 60, "ieee118": 60, "npcc": 60, "activsg2000": 30}


async def cost(bench: Rig, messages: list[Frame | Change], speed: float = 1) -> tuple[float, int]:
    """The monitor's processor seconds a frame over all its threads, and the frames that it shed."""
    cpu, shed = bench.cpu_seconds(), bench.status.frames_shed
    await bench.play(messages, speed)
    cpu = bench.cpu_seconds() - cpu
    await bench.until(lambda: (bench.status.t or 0) >= messages[-1].t - 0.2)
    shed = bench.status.frames_shed - shed
    return cpu / max(1, len(messages) - shed), shed


def milliseconds(seconds: float | None) -> str:
    return "none" if seconds is None else f"{1000 * seconds:.1f}"


async def size(name: str, seconds: float) -> None:
    if not (found := grid_and_bus(name)):
        return
    rate = RATES[name]
    messages = list(stream(brief_fault(*found, seconds, 0.08, 2 * seconds), PmuSettings(rate=rate)))
    async with rig() as bench:
        await bench.begin(found[0])
        quiet, early = await cost(bench, [message for message in messages if message.t < seconds - 0.2])
        swinging, late = await cost(bench, [message for message in messages if message.t >= seconds - 0.2])
        verdicts = [milliseconds(bench.delay(number, Assessment, trigger="event")) for number in (0, 1)]
        print(
            f"{name:12}{rate:5}{milliseconds(quiet):>9}{milliseconds(swinging):>10}{swinging * rate:7.0%}"
            f"{early + late:6}{' / '.join(verdicts):>18}{bench.peak_megabytes():7.0f}",
            flush=True,
        )


async def overload(name: str = "ieee118", seconds: float = 2) -> None:
    """A stream played so fast that a second of it is ten seconds' work, with a fault that stays on too long."""
    grid, bus = grid_and_bus(name)
    async with rig() as bench:
        await bench.begin(grid)
        per_frame, _ = await cost(bench, list(stream(brief_fault(grid, bus, 9, 0.1, 10)))[:500], speed=4)
        speed = 10 / per_frame / 60
        start = round(seconds * speed)
        messages = list(stream(brief_fault(grid, bus, start, 1.0, start + speed)))
        await bench.begin(grid)
        began = time.perf_counter()
        _, shed = await cost(bench, messages, speed)
        offered = len(messages) / (bench.finished - began)
        await bench.until(lambda: bench.delay(0, Alarm, cause="loss_of_sync"), timeout=5)
        print(f"\n{name} handles {1 / per_frame:.0f} frames a second. It was sent {offered:.0f} a second,", end=" ")
        print(f"and shed {shed} of {len(messages)}.")
        for cause in ("fault", "loss_of_sync"):
            print(f"{cause}: {milliseconds(bench.delay(0, Alarm, cause=cause))} ms after the fault was published")
        said = [alarm.message for _, alarm in bench.heard if isinstance(alarm, Alarm) and alarm.cause == "data_quality"]
        print(f"data_quality: {said[0] if said else 'none'}")


async def main(grids: list[str], seconds: float) -> None:
    print("grid         rate  ms quiet  ms swing   core  shed  ms to the verdict     MB")
    for name in grids:
        await size(name, seconds)
    await overload()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", nargs="*", default=list(RATES), choices=list(RATES))
    parser.add_argument("--seconds", type=float, default=6, help="before the fault, and after it; 2 for a short run")
    arguments = parser.parse_args()
    asyncio.run(main(arguments.grids, arguments.seconds))
