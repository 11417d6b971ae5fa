"""Planners' lists are read whole, or refused."""

import json

import numpy as np
import pytest

from swingwatch import InputError, assess, critical_clearing_time, load_grid, screen
from swingwatch.formats.grid.contingency_list import read_contingencies
from swingwatch.grid.topology import Topology
from swingwatch.study.contingencies import Rules
from swingwatch.study.screening import SecurityStudy, write_csv
from tests.study.examples import OneMachine, contingency_file, fault_events, scenario


def trip(t, one, other, **more):
    return {"t": t, "kind": "trip_branch", "from_bus": one, "to_bus": other, **more}


FAULT = {"t": 0, "kind": "fault", "bus": 16}
LISTS = {
    "one": [FAULT, {"t": 0.1, "kind": "clear_fault", "bus": 16}, trip(0.1, 16, 24)],
    "two": [FAULT, {"t": 0.1, "kind": "clear_fault", "bus": 16}, trip(0.1, 16, 24), trip(0.1, 16, 21)],
    "stuck": [
        FAULT | {"toward": 17, "position": 0.1},
        trip(0.07, 16, 17, at=17),
        trip(0.25, 16, 17),
        trip(0.25, 16, 15),
    ],
    "unit": [{"t": 0, "kind": "trip_machine", "bus": 30}],
}


def test_each_listed_contingency_comes_out_as_assess_and_cct_find_it(tmp_path):
    found = {one.name: one for one in screen("ieee39", contingencies=contingency_file(tmp_path, **LISTS), workers=1)}
    assert [(found[name].stable, found[name].islands) for name in LISTS] == [
        (True, 1),
        (False, 2),
        (False, 2),
        (True, 1),
    ]
    assert found["two"].cut_off == ("35:1", "36:1") and found["two"].from_bus is None
    for name, events in LISTS.items():
        played = scenario("ieee39", events, events[-1]["t"] + 10)
        result = assess(played)
        assert (found[name].violations, found[name].lowest_hz) == (
            result.violations,
            pytest.approx(result.lowest_hz, abs=0.01),
        )
        if name != "unit":
            assert found[name].cct == pytest.approx(critical_clearing_time(played), abs=0.002)


def test_the_table_that_screen_writes_keeps_every_event(tmp_path):
    first = screen("ieee39", contingencies=contingency_file(tmp_path, **LISTS), clearing_times=False, workers=1)
    write_csv(first, tmp_path / "a.csv")
    again = screen("ieee39", contingencies=tmp_path / "a.csv", clearing_times=False, workers=1)
    assert [(one.name, len(one.events), one.lowest_hz) for one in again] == [
        (one.name, len(one.events), one.lowest_hz) for one in first
    ]


@pytest.mark.parametrize("ratio", [1, 3])
def test_a_single_phase_fault_leaves_the_positive_sequence_voltage_of_the_textbooks(tmp_path, ratio):
    path = contingency_file(tmp_path, slg=fault_events(1, 0.1))
    path.write_text(path.read_text() + f"single_phase = true\nz0_ratio = {ratio}\n")
    (one,) = screen(OneMachine.grid, contingencies=path, clearing_times=False)
    assert abs(assess(scenario(OneMachine.grid, one.events, 2)).run.voltages[100, 0]) == pytest.approx(
        (1 + ratio) / (2 + ratio), abs=1e-4
    )


CON = """/* exported
COM two lines of a tower
CONTINGENCY 'TOWER 16'
  OPEN BRANCH FROM BUS 24 TO BUS 16 CKT '1 '
  trip line from bus 16 to bus 21   / circuit 1
END
CONTINGENCY UNIT
  REMOVE MACHINE 1 FROM BUS 30
  DECREASE BUS 4 LOAD BY 100 MW
  SET BUS 8 LOAD TO 50 PERCENT
END
CONTINGENCY BUS26
  DISCONNECT BUS 26
END
END
"""


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_the_common_statements_of_a_con_file(tmp_path, encoding, newline):
    (path := tmp_path / "PLAN.CON").write_text(CON, encoding, newline=newline)
    grid = load_grid("ieee39")
    found = {one.name: Topology().after(grid, one.events) for one in read_contingencies(path, grid)}
    assert found == {
        "TOWER 16": Topology(opened=["16-21:1", "16-24:1"]),
        "UNIT": Topology(tripped=["30:1"], load_factors=[(4, 0.8), (8, 0.5)]),
        "BUS26": Topology(opened=["25-26:1", "26-27:1", "26-28:1", "26-29:1"]),
    }


def test_a_three_winding_transformer_opens_at_all_its_ends(shared, tmp_path):
    grid = load_grid(shared / "files/psse/savnw_v35.raw")
    circuit = next(b.circuit for b in grid.branches if b.from_bus == 222 and b.to_bus > 1000)
    (path := tmp_path / "a.con").write_text(
        f"CONTINGENCY T\nOPEN BRANCH FROM BUS 211 TO BUS 110 TO BUS 222 CKT {circuit}\nEND\n"
    )
    assert {event.from_bus for event in read_contingencies(path, grid)[0].events} == {110, 211, 222}


def test_an_outage_that_holds_by_itself_can_be_given_its_fault(cli, tmp_path):
    (path := tmp_path / "a.con").write_text("CONTINGENCY A\nOPEN LINE FROM BUS 28 TO BUS 29\nEND\nEND\n")
    assert "--add-faults" in cli("screen", "ieee39", "--contingencies", path)[1]
    found = json.loads(cli("screen", "ieee39", "--contingencies", path, "--add-faults", "--json")[1])["contingencies"]
    assert [(one["fault_bus"], one["stable"]) for one in found] == [(29, False), (28, False)]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "a.csv",
            "fault_bus,from_bus,to_bus,from_bus2,to_bus2\n16,16,24,16,21\n",
            "line 1: unknown column `from_bus2`",
        ),
        ("a.csv", "fault_bus,from_bus,to_bus\n16,16,24\n16,16,24,16,21\n", "line 3"),
        ("a.csv", "fault_bus,from_bus,to_bus,,\n16,16,24,16,21\n", "line 2: `16` is in a column that has no name"),
        ("a.csv", "fault_bus,from_bus,to_bus\n", "lists no contingency"),
        ("a.con", "CONTINGENCY A\nCLOSE LINE FROM BUS 1 TO BUS 2\nEND\n", "line 2: this statement is not understood"),
        ("a.con", "CONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 2\n", r"a\.con: .*END"),
        ("a.con", "CONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\nEND\nCONTINGENCY B\nEND\n", "line 5"),
        ("a.con", "SINGLE BRANCH IN SUBSYSTEM 'X'\nEND\n", "subsystem"),
        ("a.con", "CONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 2 CKT 2\nEND\n", "contingency A: `circuit` must be"),
        ("a.con", "CONTINGENCY A\nINCREASE BUS 30 GENERATION BY 9 MW\nEND\n", "contingency A: at bus 30"),
        ("a.con", "CONTINGENCY A\nDECREASE BUS 4 LOAD BY 9999 MW\nEND\n", "contingency A: factor"),
        ("a.con", "CONTINGENCY A\nEND\n", "contingency A: it switches 0"),
        ("a.toml", '[[contingencies]]\nname = "a"\nevents = []\n', r"contingencies\[1\].events"),
        ("a.toml", '[[contingencies]]\nevents = [{t = -1, kind = "fault", bus = 1}]\n', "from 0 to 600"),
        ("a.toml", '[[contingencies]]\nevents = [{t = 0, kind = "fault", bus = 1, phases = 1}]\n', "unknown key"),
        (
            "a.toml",
            '[[contingencies]]\nname = "a"\nevents = [{t = 0, kind = "fault", bus = 99}]\n',
            r"\(a\): .*no bus 99",
        ),
    ],
)
def test_what_is_not_understood_is_refused_with_its_place(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_contingencies(tmp_path / name, load_grid("ieee39"))


@pytest.mark.parametrize("seed", range(40))
def test_a_damaged_con_file_is_read_or_refused_but_never_crashes(tmp_path, seed):
    random, words = np.random.default_rng(seed), CON.split(" ")
    words[random.integers(len(words))] = random.choice(
        ["", "-1", "1e999", "99999999999999999999", "'", "END\n", "x" * 300]
    )
    (path := tmp_path / "a.con").write_text(" ".join(words))
    try:
        assert all(one.events for one in read_contingencies(path, load_grid("ieee39")))
    except InputError as error:
        assert "a.con" in str(error)


def test_the_list_still_serves_when_some_of_its_branches_and_units_are_out(tmp_path):
    out = Topology(opened=["16-24:1"], tripped=["30:1"])
    study = SecurityStudy(load_grid("ieee39"), Rules(), topology=out, contingencies=contingency_file(tmp_path, **LISTS))
    assert {one.name: len(one.events) for one in study.contingencies} == {"two": 3, "stuck": 4}
