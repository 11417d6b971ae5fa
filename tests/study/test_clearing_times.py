import csv
import json
import threading

import numpy as np
import pytest

from swingwatch.study.assessment import assess
from swingwatch.study.critical import critical_clearing_time
from swingwatch.study.screening import screen, write_csv
from tests.study.examples import OneMachine, fault_events, scenario, scenario_file


def test_the_textbook_fault_may_last_168_ms(cli, tmp_path):
    status, text, _ = cli("cct", scenario_file(tmp_path, "ieee9", fault_events(7, 0.083, (7, 5), x=0.0001)), "--json")
    assert (status, json.loads(text)["cct"]) == (0, pytest.approx(0.168, abs=0.002))
    assert f"is {json.loads(text)['cct']:.3f} s" in cli("cct", tmp_path / "study.toml")[1]


@pytest.mark.parametrize("seconds", [None, 0.05, 0.9])
def test_one_machine_meets_the_equal_area_criterion_wherever_the_scenario_clears(seconds):
    found = critical_clearing_time(scenario(OneMachine.grid, fault_events(1, seconds)))
    assert found == pytest.approx(OneMachine.critical_time(2), abs=0.0005)


def test_it_is_null_for_a_mild_fault_and_zero_where_the_opening_alone_is_too_much():
    assert critical_clearing_time(scenario("ieee9", fault_events(5, 0.1, x=5)), cap=0.3) is None
    heavy = OneMachine.grid.machines[0].model_copy(update={"p_mw": 190})
    grid = OneMachine.grid.model_copy(update={"machines": (heavy, OneMachine.grid.machines[1])})
    opened = {"t": 1.1, "kind": "trip_branch", "from_bus": 1, "to_bus": 2, "circuit": "2"}
    assert critical_clearing_time(scenario(grid, [*fault_events(1, 0.1), opened])) == 0


def test_it_is_the_first_loss_where_a_later_clearing_would_hold_again():
    def cleared_after(seconds):
        return scenario("ieee14", fault_events(5, seconds, (5, 6)), 11 + seconds)

    assert [assess(cleared_after(seconds), method="rk4").stable for seconds in (0.72, 0.735, 0.76)] == [1, 0, 1]
    assert 0.72 < critical_clearing_time(cleared_after(0.1)) < 0.735


def test_screening_one_machine_meets_the_equal_area_criterion():
    worst, same, *_ = screen(OneMachine.grid, clearing=0.25, workers=1)
    assert OneMachine.critical_time(1) < 0.25
    assert (worst.fault_bus, worst.stable, {worst.circuit, same.circuit}) == (1, False, {"1", "2"})
    assert worst.cct == pytest.approx(OneMachine.critical_time(1), abs=0.001)


def test_screen_ranks_both_ends_of_every_branch(cli, tmp_path):
    files = ["--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png"]
    status, text, _ = cli("screen", "ieee9", "--clearing", 0.2, "--json", *files)
    found = json.loads(text)["contingencies"]
    assert sorted(c["name"] for c in found if c["fault_bus"] is None) == [f"the loss of G{k}" for k in (1, 2, 3)]
    assert status == 0 and len({(c["fault_bus"], c["from_bus"], c["to_bus"]) for c in found}) == len(found) - 2 == 19
    times = [np.inf if c["cct"] is None else c["cct"] for c in found]
    assert times == sorted(times)
    worst = {"fault_bus": 7, "from_bus": 5, "to_bus": 7, "circuit": "1", "stable": False, "islands": 1}
    assert found[0] == found[0] | worst | {"cct": pytest.approx(0.168, abs=0.002), "parting": ["3:1", "2:1"]}
    assert all(c["stable"] == (c["islands"] == 1) for c, cct in zip(found, times, strict=True) if cct > 0.2)
    assert {c["from_bus"] for c in found if c["islands"] == 2} == {1, 2, 3}
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["cct"] or "inf") for row in rows] == times
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "LOST" in cli("screen", "ieee9", "--clearing", 0.2)[1]


def test_processes_and_threads_find_what_one_worker_finds(start):
    alone, steps = screen("ieee14", workers=1), []
    assert (forked := start("screen", "ieee14", "--workers", 2, "--json")).process.wait(120) == 0
    assert json.loads(forked.output())["contingencies"] == [one.model_dump(mode="json") for one in alone]
    found = []
    options = {"workers": 2, "progress": lambda *step: steps.append(step)}
    (thread := threading.Thread(target=lambda: found.extend(screen("ieee14", **options)))).start()
    thread.join()
    assert found == alone and steps[-1] == (41, 41)


def test_a_circuit_named_like_a_formula_stays_text(tmp_path):
    first, second = OneMachine.grid.branches
    grid = OneMachine.grid.model_copy(update={"branches": (first.model_copy(update={"circuit": "=1+1"}), second)})
    write_csv(screen(grid, workers=1), tmp_path / "a.csv")
    assert {row["circuit"] for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines())} == {
        "'=1+1",
        "2",
        "",
    }


def test_a_screening_can_keep_to_high_voltages_and_leave_out_the_clearing_times(cli):
    status, text, _ = cli("screen", "two-area", "--min-kv", "230", "--no-cct", "--clearing", "0.3", "--json")
    quick = {
        (c["fault_bus"], c["from_bus"], c["to_bus"], c["circuit"]): c
        for c in json.loads(text)["contingencies"]
        if c["circuit"]
    }
    whole = {
        (c.fault_bus, c.from_bus, c.to_bus, c.circuit): c
        for c in screen("two-area", clearing=0.3, workers=1)
        if c.circuit
    }
    assert status == 0
    assert quick.keys() == {key for key in whole if min(key[1:3]) > 4}  # Buses 1 to 4 are at 20 kV.
    assert {key: (c["stable"], c["cct"]) for key, c in quick.items()} == {k: (whole[k].stable, None) for k in quick}
    assert {c["stable"] for c in quick.values()} == {True, False}
    assert "not sought" in cli("screen", "two-area", "--min-kv", "230", "--no-cct")[1]
    status, _, error = cli("screen", "two-area", "--min-kv", "500")
    assert (status, "its highest voltage is 230 kV" in error) == (2, True)
