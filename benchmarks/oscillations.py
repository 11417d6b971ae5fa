"""The mode meter: its damping's error beside the uncertainty that it states, and its share of the monitor's time."""

import argparse
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from benchmarks.measuring import SHARED, markdown

if TYPE_CHECKING:
    from swingwatch.grid.scenario import Scenario
    from swingwatch.messages.modes import Oscillation

GAIN = 14
"""The place of KS among IEEEST's values."""


def errors(seeds: range, evidence: str) -> Iterator[tuple[float, "Oscillation | None"]]:
    """The true damping of two-area's inter-area mode with weakened stabilisers, and what the meter made of it."""
    import numpy as np

    from simulator.departures import true_grid
    from simulator.settings import PmuSettings
    from swingwatch.dynamics.build import build_system
    from swingwatch.grid.events import ClearFault, Fault
    from swingwatch.grid.scenario import Scenario
    from swingwatch.loading.lookup import load_grid
    from swingwatch.stability.natural_modes import natural_modes

    grid = load_grid("two-area")
    for seed in seeds:
        share = np.random.default_rng(seed).uniform(0.03, 0.5)

        def weakened(values: tuple[float | str, ...], share: float = share) -> tuple[float | str, ...]:
            return (*values[:GAIN], share * float(values[GAIN]), *values[GAIN + 1 :])

        machines = []
        for machine in grid.machines:
            models = [
                r.model_copy(update={"values": weakened(r.values)}) if r.name == "IEEEST" else r for r in machine.models
            ]
            machines.append(machine.model_copy(update={"models": tuple(models)}))
        weak = grid.model_copy(update={"machines": tuple(machines)})
        pmus = PmuSettings(realistic=True, seed=seed, rate=10, filter="none", wander=0.005, noise=3e-5, resolution=0)
        true = min(natural_modes(build_system(true_grid(weak, pmus))), key=lambda mode: mode.frequency_hz)
        fault = (Fault(t=5, bus=7, x=0.03), ClearFault(t=5.08, bus=7))
        scenario = (
            Scenario(grid=weak, duration=600)
            if evidence == "ambient"
            else Scenario(grid=weak, duration=24, events=fault)
        )
        near = (
            m for m in _last_modes(scenario, pmus) if abs(m.frequency_hz - true.frequency_hz) < 0.03 and not m.forced
        )
        yield true.damping_ratio, next(near, None)


def _last_modes(scenario: "Scenario", pmus: object) -> tuple["Oscillation", ...]:
    """The monitor is given no model."""
    from monitor.replay import replay
    from simulator.core import stream
    from swingwatch.messages.feed import Run
    from swingwatch.messages.modes import Modes

    names = scenario.grid.model_copy(update={"machines": (), "unmodelled": True})
    said = replay([Run(t=0, grid=names), *stream(scenario, pmus)])  # type: ignore[arg-type]
    return [message for message in said if isinstance(message, Modes)][-1].modes


def accuracy(seeds: range) -> str:
    import numpy as np

    rows = []
    for evidence in ("ambient", "ringdown"):
        runs = list(errors(seeds, evidence))
        true, off, stated = 100 * np.array([(t, m.damping_ratio - t, m.damping_error) for t, m in runs if m]).T
        figures = [f"{value:.2f}" for value in (off.mean(), np.sqrt(np.mean(off**2)), np.sqrt(np.mean(stated**2)))]
        span, within = f"{true.min():.1f}–{true.max():.1f}%", (abs(off) <= 2 * stated).sum()
        rows.append((evidence, span, f"{len(off)} of {len(runs)}", *figures, f"{within} of {len(off)}"))
    return markdown(("From", "True damping", "Found", "Bias, points", "RMS error", "Stated", "Within two stated"), rows)


def cost(seconds: float) -> str:
    """With a forced oscillation on, so that the source is sought too. The first linearisation counts."""
    from monitor.engine import Engine
    from monitor.settings import EngineSettings
    from monitor.signals import Job
    from simulator.core import stream
    from simulator.settings import PmuSettings
    from swingwatch.grid.malfunctions import CyclingGovernor
    from swingwatch.grid.scenario import Scenario
    from swingwatch.loading.lookup import load_grid

    files = SHARED / "files" / "psse"
    grid = load_grid(files / "wecc240.raw", files / "wecc240.dyr")
    forcing = CyclingGovernor(t=seconds / 3, bus=1431, id="G", frequency_hz=0.82, mw=30)
    scenario = Scenario(grid=grid, duration=seconds, malfunctions=(forcing,))
    pmus = PmuSettings(realistic=True, filter="none", wander=0.002, coverage=0.2, plant_coverage=0.5)
    engine, spent = Engine(grid, EngineSettings()), Counter[str]()
    engine.warm_up()
    for message in stream(scenario, pmus):
        started, jobs = time.process_time(), [item for item in engine.handle(message) if isinstance(item, Job)]
        while jobs:
            job, begun = jobs.pop(0), time.process_time()
            result = job.run()
            spent[job.key] += time.process_time() - begun
            jobs += [item for item in engine.finish(result) if isinstance(item, Job)]
        spent["all"] += time.process_time() - started
    own = (spent["modes"], spent["linearisation"])
    share = sum(own) / spent["all"]
    row = (f"wecc240, {seconds:g} s", *(f"{part:.1f} s" for part in (spent["all"], *own)), f"{share:.1%}")
    return markdown(("Stream", "The monitor", "Meter and source", "The model's modes", "Their share"), [row])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.oscillations", description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="of each kind; 0 for the cost alone")
    parser.add_argument("--seed", type=int, default=1, help="the first")
    parser.add_argument("--seconds", type=float, default=90, help="of stream for the cost; 0 to leave it out")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    logging.getLogger("swingwatch").setLevel(logging.ERROR)
    if options.runs:
        print(accuracy(range(options.seed, options.seed + options.runs)), end="\n\n", flush=True)
    if options.seconds:
        print(cost(options.seconds) if SHARED.is_dir() else "The cost needs wecc240, in ../shared.")


if __name__ == "__main__":
    main()
