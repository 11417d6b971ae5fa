import json

import pytest
from typer.testing import CliRunner

from launcher.cli import build
from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import load_channels
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Frame, Run
from tests.bridge.wire import capture, conversation


def inspect(*arguments):
    return CliRunner().invoke(build(), ["inspect", *map(str, arguments)], catch_exceptions=False).stdout


def test_a_grid_shows_its_power_flow_machines_and_warnings(data):
    report = json.loads(inspect("ieee9", "--json"))
    # As PYPOWER solves it.
    assert (report["buses"][4]["vm"], report["buses"][4]["va"]) == pytest.approx((0.996, -4.0), rel=3e-3)
    assert (report["machines"], report["warnings"]) == (["1:1", "2:1", "3:1"], [])
    assert "PIDGOV (1)" in inspect(data / "valley.raw", "--dynamics", data / "valley.dyr")
    assert "typical" in inspect("ieee14")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("valley.dyr", "GENCLS  2"),
        ("export.toml", "fault at bus 7"),
        ("export.csv", "2024-03-25 14:30:00"),
        ("grid", "9 buses"),
    ],
)
def test_each_kind_of_file_is_told_apart(data, name, said):
    assert said in inspect(data / name)


def test_our_own_recording_counts_only_the_readings_that_are_there(tmp_path, ieee9):
    frames = [Frame(t=t, buses=(2,), vm=(vm,), va=(9,)) for t, vm in ((1, None), (2, 1.02), (3, 1))]
    write_recording(tmp_path / "a.jsonl.gz", [Run(t=0, grid=ieee9), *frames])
    report = json.loads(inspect(tmp_path / "a.jsonl.gz", "--json"))
    assert (report["start"], report["end"], report["grid"]) == (1, 3, "ieee9")
    assert [(c["name"], c["samples"], c["first_magnitude"], c["first_angle"]) for c in report["channels"]] == [
        ("bus2", 2, 1.02, 9)
    ]


def test_the_proposed_map_finds_buses_by_name_and_units_by_size(data):
    (data / "a.csv").write_text(
        't,Mühle:VPHM,Mühle:VPHA,"Bus 3 ""x"" Mag (kV)","Bus 3 ""x"" Ang (rad)"\n0,64000,5,232,0.1\n', "utf-8"
    )
    (data / "map.toml").write_text(inspect(data / "a.csv", "--case", data / "valley.raw", "--map"), "utf-8")
    (frame,) = read_stream(data / "a.csv", load_grid(data / "valley.raw"), load_channels(data / "map.toml"))
    assert (*frame.buses, *frame.vm, *frame.va) == pytest.approx((4, 3, 64 * 3**0.5 / 110, 232 / 230, 5, 5.729578))


def test_a_proposed_map_does_not_load_until_its_unknown_buses_are_given(data):
    (data / "map.toml").write_text(inspect(data / "export.csv", "--map"), "utf-8")
    with pytest.raises(InputError, match=r"channels\[1\]: bus: Field required"):
        load_channels(data / "map.toml")


def test_control_characters_in_a_name_do_not_reach_the_terminal(edit):
    assert "\x1b" not in inspect(edit("export.csv", "Süd", "\x1b[2J"))


def test_the_map_proposed_for_a_capture_reads_its_phasors_and_breakers(tmp_path, ieee9):
    (path := tmp_path / "a.pcap").write_bytes(capture(conversation()))
    (tmp_path / "map.toml").write_text(inspect(path, "--case", "ieee9", "--map"))
    messages = list(read_stream(path, ieee9, load_channels(tmp_path / "map.toml")))
    assert (*messages[0].buses, *messages[0].vm) == pytest.approx((4, 1), rel=1e-4)
    assert str(messages[4].events[0]) == "branch 7-8 opened"
