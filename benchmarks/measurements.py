"""What the measurement stage costs, beside the checking of the same frames. Run `python -m benchmarks.measurements`."""

import time

import numpy as np

from benchmarks.measuring import figures, markdown
from monitor.feed.aligner import Aligner, Instant
from monitor.feed.quality import Quality
from monitor.measurements.stage import Measurements
from monitor.settings import EngineSettings
from swingwatch.grid.model import Bus
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.feed import Frame

RATE, SECONDS = 30, 12
CURRENTS_A_PMU = 3


def _row(pmus: int) -> list[str]:
    """Each PMU is on a ring, and meters its lines to the next three."""
    lines = [(bus, (bus + k) % pmus, "1") for bus in range(pmus) for k in range(1, CURRENTS_A_PMU + 1)]
    grid = unmodelled_grid("ring", 60, [Bus(bus=bus, base_kv=345) for bus in range(pmus)], lines)
    names, buses = tuple(f"{near}-{far}:1" for near, far, _ in lines), tuple(range(pmus))
    quality, stage = Quality(grid, 1.6, Aligner(0.1)), Measurements(grid, EngineSettings(), "")
    quality.warm_up()
    random, checking, measuring = np.random.default_rng(0), 0.0, 0.0
    for t in (np.arange(RATE * SECONDS) / RATE).tolist():
        vm, im = (random.normal(1, 5e-4, count).tolist() for count in (pmus, len(lines)))
        va, ia = (random.normal(7 * t, 0.03, count).tolist() for count in (pmus, len(lines)))
        frame = Frame(t=t, buses=buses, vm=tuple(vm), va=tuple(va), branches=names, im=tuple(im), ia=tuple(ia))
        start = time.process_time()
        sample = quality.check(Instant(t, {frame.pmu: frame}, set()), 1 / RATE)
        checked = time.process_time()
        assert sample is not None
        list(stage.observe(sample))
        checking, measuring = checking + checked - start, measuring + time.process_time() - checked
    return [f"{pmus:,}", f"{len(lines):,}", f"{measuring / SECONDS:.1%}", figures(measuring / checking)]


def measurements() -> str:
    heads = ("PMUs", "Currents", "Share of one core", "Times the cost of checking the frames")
    return markdown(heads, [_row(pmus) for pmus in (10, 100, 3000)])


if __name__ == "__main__":
    print(measurements())
