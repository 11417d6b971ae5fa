import csv
import json

import numpy as np
import pytest

from swingwatch.errors import InputError
from swingwatch.study.assessment import assess
from tests.study.examples import OneMachine, fault_events, scenario, scenario_file


def test_json_holds_a_verdict_at_the_start_and_for_each_change(cli):
    status, text, _ = cli("assess", "oh2019-post-fault", "--json")
    found = json.loads(text)
    assert (status, found["type"], found["stable"], found["loss_of_sync_t"]) == (0, "III", True, None)
    verdicts = [(one["t"], one["type"], one["faulted"], one["islands"]) for one in found["assessments"]]
    assert verdicts == [(0, "I", False, 1), (1, "IV", True, 1), (1.1, "III", False, 1)]
    assert found["segments"] > 0 and found["solve_seconds"] > 0


@pytest.mark.parametrize("method", ["series", "rk4", "modal"])
def test_a_machine_on_a_bolted_fault_accelerates_freely(method):
    result = assess(scenario(OneMachine.grid, fault_events(1), duration=2), method=method)
    acceleration = OneMachine.power / OneMachine.inertia
    lost = 1 + np.sqrt(2 * (2 * np.pi - OneMachine.angle) / acceleration)
    assert (result.type, result.stable, result.loss_of_sync_t) == ("IV", False, pytest.approx(lost, abs=0.005))
    assert result.angles[120, 0] == pytest.approx(np.degrees(OneMachine.angle + acceleration * 0.02), abs=0.5)
    assert result.assessments[-1].time_to_clear == pytest.approx(OneMachine.critical_time(2), abs=0.002)


def test_a_loss_after_the_duration_is_type_iv_and_yet_stable():
    result = assess(scenario("ieee9", fault_events(7), duration=1.2))
    assert (result.type, result.stable) == ("IV", True)
    assert result.assessments[-1].loss_of_sync_t > 1.2


def test_the_criteria_are_options(cli):
    def type_with(name, *options):
        return json.loads(cli("assess", name, "--json", *options)[1])["type"]

    assert type_with("oh2019-post-fault", "--small-amplitude", 0.5) == "II"
    assert type_with("oh2019-on-fault", "--t-op", 1) == "III"


def test_the_table_has_a_hundred_rows_a_second_and_no_angle_for_a_tripped_machine(cli, tmp_path):
    events = [*fault_events(7, 0.05), {"t": 2, "kind": "trip_machine", "bus": 3}]
    assert cli("assess", scenario_file(tmp_path, "ieee9", events, 12), "--csv", tmp_path / "out.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "1:1", "2:1", "3:1", *(f"bus{bus}_vm" for bus in range(1, 10))]
    assert [float(row["time"]) for row in rows] == pytest.approx(np.arange(1201) / 100)
    # Anderson and Fouad's initial angles.
    assert [float(rows[0][name]) for name in ("1:1", "2:1", "3:1")] == pytest.approx([2.27, 19.73, 13.17], abs=0.01)
    assert [float(row["bus7_vm"]) < 0.01 for row in rows[99:106]] == [False, *[True] * 5, False]
    assert [row["3:1"] == "" for row in rows] == [False] * 200 + [True] * 1001


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.html", b"<!doctype html>")])
def test_a_plot_takes_its_format_from_its_name(cli, tmp_path, name, start):
    events = [*fault_events(7, 0.3), {"t": 1.2, "kind": "trip_machine", "bus": 3}]
    assert cli("assess", scenario_file(tmp_path, "ieee9", events), "--plot", tmp_path / name)[0] == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_typical_machine_data_are_pointed_out(cli):
    assert "typical values" in cli("assess", "ieee14")[1]
    assert "typical values" not in cli("assess", "ieee9")[1]
    assert json.loads(cli("assess", "ieee14", "--json")[1])["typical_machines"]


def test_a_name_that_looks_like_markup_is_printed_as_it_is(cli, tmp_path):
    path = scenario_file(tmp_path, "ieee9", []).rename(tmp_path / r"[red]$\x$.toml")
    status, text, _ = cli("assess", path, "--plot", tmp_path / "a.svg")
    assert status == 0 and r"[red]$\x$: Type I" in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["assess", "nowhere.toml"], "nowhere.toml: no such file"),
        (["assess", "ieee9", "--t-op", "0"], "--t-op: Input should be greater than 0"),
        (["assess", "ieee9", "--o2-limit", "nan"], "--o2-limit: Input should be a finite number"),
        (["assess", "ieee9", "--method", "euler"], "euler"),
        (["assess", "ieee9", "--csv", "no/such/out.csv"], "there is no folder no/such"),
        (["assess", "ieee9", "--plot", "out.doc"], "must end in one of .png"),
        (["cct", "oh2019-load-10"], "oh2019-load-10: events: there is no fault"),
        (["screen", "ieee9", "--clearing", "-1"], "--clearing: Input should be greater than 0"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, words, cause):
    status, text, message = cli(*words)
    assert (status, text) == (2, "") and cause in message


def test_a_run_too_long_to_hold_is_refused_at_once():
    with pytest.raises(InputError, match="duration: at most 83333 s"):
        assess(scenario("ieee9", duration=600_000))
