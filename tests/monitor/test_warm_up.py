"""A monitor that says it is ready must not stop to load or compile code in a disturbance."""

import subprocess
import sys
from pathlib import Path

import pytest

from swingwatch.formats.phasors.recording import write_recording
from swingwatch.messages.feed import Run
from tests.monitor.drill import fault, feed, scenario

PLAY = """
import sys
from pathlib import Path

from numba.core.registry import CPUDispatcher

from monitor.engine import Engine
from monitor.replay import inline
from monitor.settings import EngineSettings
from swingwatch.formats.phasors.recording import read_recording

def loaded():
    ours = [module for name, module in sys.modules.items() if name.startswith(("swingwatch.", "monitor."))]
    kernels = {value for module in ours for value in vars(module).values() if isinstance(value, CPUDispatcher)}
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}

run, *messages = read_recording(Path(sys.argv[1]))
engine = Engine(run.grid, EngineSettings())
engine.warm_up()
ready = loaded()
said = [output for message in messages for output in inline(engine, engine.handle(message))]
assert ready and any(output.kind == "alarm" and output.cause == "fault" for output in said)
assert loaded() == ready, loaded() - ready
"""


@pytest.mark.parametrize(("case", "announce"), [("ieee9", False), ("two-area", True)])
def test_a_disturbance_needs_no_kernel_that_the_warm_up_did_not_load(tmp_path, case, announce):
    played = scenario(case, fault(7, 0.1), 1.6)
    write_recording(tmp_path / "run.jsonl", [Run(t=0, grid=played.grid), *feed(played, rate=30, announce=announce)])
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", PLAY, tmp_path / "run.jsonl"], cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
