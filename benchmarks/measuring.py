"""Timing, and the tables that the comparisons return."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
"""Other people's grids, which the project does not hold. The rows that need them are left out without it."""


def detailed_files(name: str) -> tuple[Path, Path]:
    """The RAW and the DYR of Kundur, NPCC or WECC."""
    return SHARED / "files" / "psse" / f"{name}.raw", SHARED / "reference" / "models" / f"{name}.dyr"


def least_time(work: Callable[[], object], budget: float = 0.5) -> float:
    """The least processor time of as many runs as fit the budget. The first may load code, so at least two run."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < budget and len(times) < 200):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def markdown(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def figures(value: float) -> str:
    """Three significant figures, or the whole number."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    return f"{figures(seconds)} s" if seconds >= 1 else f"{figures(seconds * 1000)} ms"


def against(ratio: float, target: float | None = None) -> str:
    """A speed-up, with its target."""
    shown = f"{figures(ratio)}×"
    return shown if target is None else f"**{shown}** ({'meets' if ratio >= target else 'MISSES'} {target:,g}×)"
