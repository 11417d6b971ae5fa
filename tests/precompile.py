"""Compiles the slow kernels once, in two halves side by side, before each of xdist's workers would compile them all."""

import subprocess
import sys
from pathlib import Path

HALVES = (
    """
from swingwatch.dynamics.build import build_system
from swingwatch.grid.model import LoadMix
system = build_system(load_grid("ieee9").model_copy(update={"loads": (LoadMix(impedance=0.5, power=0.5),)}))
system.warm_up()
system.solve(system.network(), system.rest, [0.1], method="modal")
""",
    """
from monitor.engine import Engine
from monitor.settings import EngineSettings
from swingwatch import load_scenario
for name in ("ieee9", "two-area"):
    Engine(load_scenario(name).grid, EngineSettings()).warm_up()
""",
)


def pytest_xdist_setupnodes():
    commands = [[sys.executable, "-c", f"from swingwatch import load_grid\n{half}"] for half in HALVES]
    # One that fails leaves its work to the tests, which will say why.
    for process in [subprocess.Popen(command, cwd=Path(__file__).parents[1]) for command in commands]:
        process.wait()
