"""Branches that are over their ratings before any contingency."""

import pytest

from monitor.alarms.security import insecurity
from swingwatch import screen, transfer_limit
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from swingwatch.grid.names import Names
from swingwatch.messages.screening import Screening
from swingwatch.study.printing import print_screening
from swingwatch.study.screening import write_csv
from tests.study.examples import contingency_file


def circuits(bus, rating):
    return [Branch(from_bus=bus, to_bus=1, x=0.02, circuit=circuit, emergency_mva=rating) for circuit in "12"]


# Each unit sends 100 MW to an infinite bus. Those of bus 2 go over two circuits that are rated for 40 MVA each.
GRID = Grid(
    name="star",
    buses=[Bus(bus=1, kind="slack"), Bus(bus=2, kind="pv"), Bus(bus=3, kind="pv")],
    branches=[*circuits(2, 40), *circuits(3, 110)],
    machines=[
        Machine(bus=1, p_mw=0, v_set=1, h=0, xd_prime=0.0001),
        *(Machine(bus=bus, p_mw=100, v_set=1, h=5, d=60, xd_prime=0.2) for bus in (2, 3)),
    ],
)


def opening(bus):
    return [{"t": 0, "kind": "trip_branch", "from_bus": bus, "to_bus": 1, "circuit": "2"}]


@pytest.fixture
def elsewhere(tmp_path):
    return contingency_file(tmp_path, elsewhere=opening(3))


def test_each_is_reported_once_and_only_a_contingency_that_makes_it_worse_is_blamed(tmp_path):
    found = screen(GRID, contingencies=contingency_file(tmp_path, elsewhere=opening(3), beside=opening(2)), workers=2)
    assert [(bool(one.events), one.loaded_branch, one.loading, one.failed) for one in found] == [
        (False, "2-1:1", pytest.approx(50 / 40, abs=0.005), ("overload",)),
        (False, "2-1:2", pytest.approx(50 / 40, abs=0.005), ("overload",)),
        (True, "2-1:1", pytest.approx(100 / 40, abs=0.005), ("overload",)),
        (True, "3-1:1", pytest.approx(100 / 110, abs=0.005), ()),
    ]
    write_csv(found, tmp_path / "found.csv")
    assert screen(GRID, contingencies=tmp_path / "found.csv", workers=1) == found


def test_it_makes_the_grid_insecure_and_is_named_however_few_rows_are_shown(elsewhere, capsys):
    found = screen(GRID, contingencies=elsewhere, workers=1)
    screening = Screening(t=0, clearing=0.1, tried=3, insecure=2, contingencies=found)
    assert "carries 125% of its emergency rating" in insecurity(screening, Names(GRID), 0).message
    print_screening(GRID, screening, None, 1, False)
    assert "2 of them are base-case overloads" in capsys.readouterr().out


def test_it_gets_a_remedy_and_sets_its_corridor_s_limit(elsewhere):
    first = screen(GRID, contingencies=elsewhere, remedies=True, workers=1)[0]
    assert -26 < {shift.machine: shift.mw for shift in first.remedy.redispatch}["2:1"] <= -20
    limit = transfer_limit(GRID, "2-1", contingencies=elsewhere, workers=1)
    assert 2 * 40 - 2.1 <= limit.limit_mw <= 2 * 40 and limit.binding.startswith("the base-case overload")


@pytest.mark.parametrize("outage", [opening(3), [{"t": 0, "kind": "trip_machine", "bus": 2}]])
def test_an_overload_that_a_transfer_causes_sets_its_limit_even_if_the_contingency_would_relieve_it(tmp_path, outage):
    own = contingency_file(tmp_path, one=outage)
    grid = GRID.model_copy(update={"branches": (*circuits(2, 60), *circuits(3, 110))})
    assert 2 * 60 - 2.1 <= transfer_limit(grid, "2-1", contingencies=own, workers=1).limit_mw <= 2 * 60
