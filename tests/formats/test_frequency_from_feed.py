"""A grid whose files state no frequency takes it from its feed."""

import pytest

from monitor.engine import Engine
from monitor.settings import EngineSettings
from monitor.storage.journal import Journal
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.feeds.source import open_source
from swingwatch.inspection.report import inspect_file
from swingwatch.loading.lookup import load_grid, load_scenario
from swingwatch.messages.feed import Run
from tests.formats.test_defaults import CASE, MACHINES


@pytest.fixture
def files(tmp_path):
    (tmp_path / "pair.m").write_text(CASE)
    (tmp_path / "machines.csv").write_text(MACHINES)
    (tmp_path / "pair.toml").write_text('case = "pair.m"\ndynamics = "machines.csv"\nduration = 1.2')
    return tmp_path / "pair.m", tmp_path / "machines.csv"


@pytest.mark.parametrize(
    ("rate", "told_by", "hertz"), [(25, "rate", 50), (30, "rate", 60), (10, "frames", 50), (30, "run", 50)]
)
def test_the_live_monitor_takes_it_from_the_run_the_frames_or_their_rate_and_keeps_it(files, rate, told_by, hertz):
    scenario, journal = load_scenario(files[0].with_suffix(".toml"), None, hertz), Journal()
    engine = Engine(load_grid(*files), EngineSettings(), journal)
    frames = stream(scenario, PmuSettings(rate=rate))
    messages = [frame.model_copy(update={"nominal_hz": hertz if told_by == "frames" else None}) for frame in frames]
    for message in [Run(t=0, grid=scenario.grid)] * (told_by == "run") + messages:
        list(engine.handle(message))
    assert engine.rotors.system.grid.frequency_hz == hertz
    restarted = Engine(load_grid(*files), EngineSettings(), journal)
    assert restarted.grid == engine.grid
    assert journal.recall().began is not None


@pytest.mark.parametrize(("rate", "hertz"), [(50, 50), (60, 60)])
def test_a_replay_takes_it_from_the_table(files, tmp_path, rate, hertz):
    (tmp_path / "pmu.csv").write_text("time,bus1_vm,bus1_va\n" + "".join(f"{k / rate:.4f},1,0\n" for k in range(30)))
    grid = open_source(tmp_path / "pmu.csv", case=files[0], dynamics=files[1]).grid
    assert (grid.frequency_hz, grid.frequency_source) == (hertz, "stated")


def test_inspect_reads_such_a_grid_and_says_what_is_missing(files):
    assert "does not state the frequency" in inspect_file(str(files[0]), files[1])["warnings"][0]
