import json
import re
from pathlib import Path

import numpy as np
import pytest

from swingwatch import assess, critical_clearing_time
from swingwatch.study.critical import ClearingEvents
from tests.study.examples import OneMachine, fault_events, scenario

FAULT = {"t": 1, "kind": "fault", "bus": 1, "toward": 2, "circuit": "2", "position": 0}


def breaker(t, kind="trip_branch", **more):
    return {"t": t, "kind": kind, "from_bus": 1, "to_bus": 2, "circuit": "2", **more}


@pytest.mark.parametrize("clearing", [[], [breaker(1.05)], [breaker(1.9, at=2), breaker(1.9, at=1)]])
def test_a_fault_at_the_line_end_meets_the_equal_area_criterion_with_that_line_lost(clearing):
    found = critical_clearing_time(scenario(OneMachine.grid, [FAULT, *clearing]), t_op=3)
    assert found == pytest.approx(OneMachine.critical_time(1), abs=0.0005)


def test_the_time_to_clear_assumes_that_the_line_opens():
    verdict = assess(scenario(OneMachine.grid, [FAULT], 1.1)).assessments[-1]
    assert verdict.faulted and verdict.time_to_clear == pytest.approx(OneMachine.critical_time(1), abs=0.001)


def test_a_fault_that_goes_out_by_itself_leaves_the_line_in():
    found = critical_clearing_time(scenario(OneMachine.grid, [FAULT, {"t": 1.1, "kind": "clear_fault", "bus": 2}]))
    assert found == pytest.approx(OneMachine.critical_time(2), abs=0.0005)


def test_the_far_end_and_a_failed_reclosing_move_with_the_clearing():
    def cleared_after(seconds):
        t = 1 + seconds
        again = [breaker(t + 0.5, "close_branch"), FAULT | {"t": t + 0.5}, breaker(t + 0.55)]
        return scenario(OneMachine.grid, [FAULT, breaker(t, at=2), breaker(t + 0.1, at=1), *again])

    found = critical_clearing_time(cleared_after(0.02), t_op=3)
    assert 0.05 < found < OneMachine.critical_time(1) - 0.09
    assert [assess(cleared_after(found + more), method="rk4").stable for more in (-0.001, 0.001)] == [True, False]


def test_after_a_bus_fault_its_reclosing_moves_and_other_events_stay():
    events = [*fault_events(1, 0.1), breaker(1.1), breaker(1.6, "close_branch"), breaker(3, circuit="1")]
    moved = ClearingEvents.of(scenario(OneMachine.grid, events)).after(0.3)
    assert np.sort([event.t for event in moved]) == pytest.approx([1, 1.3, 1.3, 1.8, 3])


def test_the_manual_s_line_fault_is_told_in_words(cli, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text("utf-8")
    (path := tmp_path / "line.toml").write_text(re.search(r"### Faults on lines.*?```toml(.*?)```", manual, re.S)[1])
    found = json.loads(cli("assess", path, "--json")[1])
    assert found["stable"] and [one["faulted"] for one in found["assessments"]] == [False, True, True, False, False]
    said = cli("cct", path, "--cap", 0.02)[1]
    assert "fault on branch 7-5 (20% from bus 7)" in said
    assert "0.050 s after the clearing: branch 7-5 opened at bus 5" in said
