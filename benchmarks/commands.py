"""What a user waits for: start-up, a replay and a screening. These are wall-clock times, so keep the machine quiet."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import duration, markdown
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.feed import Run

REPLAYED = 60.0
QUICK = ("--help", "assess ieee9")


def commands() -> str:
    rows = [(f"`swingwatch {words}`", duration(min(_command(*words.split()) for _ in range(5)))) for words in QUICK]
    return markdown(("Work", "Time"), [*rows, *_replay(), *_screen()])


def _replay() -> list[tuple[str, str]]:
    scenario = load_scenario("ieee39").model_copy(update={"duration": REPLAYED})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "minute.jsonl")
        write_recording(path, [Run(t=0, grid=scenario.grid), *stream(scenario, PmuSettings(rate=60))])
        seconds = min(_command("replay", str(path), "--json") for _ in range(3))
    return [(f"`swingwatch replay`, {REPLAYED:g} s of `ieee39` with a fault", duration(seconds))]


def _screen() -> list[tuple[str, str]]:
    one, two = (_command("screen", "ieee118", "--json", "--workers", count) for count in "12")
    return [("`swingwatch screen ieee118`, one worker and two", f"{duration(one)}, {duration(two)}")]


def _command(*words: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "launcher", *words], check=True, capture_output=True)
    return time.perf_counter() - start
