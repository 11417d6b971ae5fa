"""Ordinary mistakes on the command line give one line and status 2."""

import shutil
from importlib.resources import files
from pathlib import Path

import pytest

import swingwatch
from swingwatch.processes import free_port


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("words", [("assess", "ieee9", "--csv"), ("simulate", "ieee9", "--out")])
def test_a_full_disk(cli, words):
    assert cli(*words, "/dev/full") == (2, "", "swingwatch: the output is incomplete: No space left on device\n")


@pytest.mark.parametrize("words", [("paper", "--out"), ("monitor", "ieee9", "--captures")])
def test_a_folder_that_cannot_be_made_is_refused_before_the_work(cli, tmp_path, monkeypatch, words):
    monkeypatch.setenv("SWINGWATCH_BROKER_URL", f"mqtt://127.0.0.1:{free_port()}")
    file = tmp_path / "notes.txt"
    file.write_text("kept")
    assert cli(*words, file) == (2, "", f"swingwatch: {file}: that is a file, and a folder is needed\n")
    status, _, message = cli(*words, file / "inside")
    assert status == 2 and message.startswith(f"swingwatch: {file / 'inside'}: ")
    assert file.read_text() == "kept"


def test_a_power_flow_that_diverges_names_its_grid_once(cli, tmp_path):
    grid = shutil.copytree(Path(swingwatch.__file__).parent / "cases/ieee9", tmp_path / "heavy")
    buses = grid / "buses.csv"
    buses.write_text(buses.read_text().replace(",125", ",125000"))
    status, _, message = cli("inspect", grid)
    assert status == 2 and message.startswith(f"swingwatch: {grid}: the power flow does not converge; ")


def test_a_grid_given_for_a_scenario_says_what_a_scenario_is(cli, tmp_path):
    (grid := tmp_path / "grid.raw").write_text("0, 100.00, 33, 0, 1, 60.00 / PSS(R)E\n")
    status, _, message = cli("assess", grid)
    assert status == 2 and message.startswith(f"swingwatch: {grid}: ") and "A scenario is a TOML file" in message


def test_a_study_of_a_folder_of_tables_says_which_frequency_it_assumes(cli):
    folder = files("swingwatch") / "cases" / "ieee9"
    said = ["taken as 60 Hz" in cli("screen", folder, "--no-cct", *more)[1] for more in ((), ("--frequency", 50))]
    assert said == [True, False]
