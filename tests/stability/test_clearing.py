import numpy as np
import pytest

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.state import State
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.stability.clearing import critical_time, time_to_clear, worst_branch
from swingwatch.stability.clearing_search import LOST, ClearingTrial, first_loss
from tests.grid.examples import one_machine


def equal_area_time(reactance):
    """For `one_machine` with a bolted fault at its terminals, and then this much from its E to the infinite bus."""
    terminal = np.exp(1j * np.arcsin(0.8 * 0.3))
    emf = terminal + 0.25 * (terminal - 1) / 0.3
    start, peak = np.angle(emf), abs(emf) / reactance
    limit = np.pi - np.arcsin(0.8 / peak)
    critical = np.arccos(0.8 / peak * (limit - start) + np.cos(limit))
    return np.sqrt(4 * 5 * (critical - start) / (120 * np.pi * 0.8))


def test_the_time_to_clear_is_that_of_the_equal_area_criterion_and_counts_down():
    system = build_system(one_machine())
    faulted = system.network(Topology(faults=[(1, 0, 0)]))
    left = [time_to_clear(system, faulted, system.advance(faulted, system.rest, t), 10) for t in (0, 0.1, 0.4)]
    assert left[:2] == pytest.approx([equal_area_time(0.55), equal_area_time(0.55) - 0.1], abs=0.0011)
    assert left[2] == 0
    assert worst_branch(system, faulted, system.rest, 10) == ("1-2:1", pytest.approx(equal_area_time(0.85), abs=0.0011))


def test_there_is_no_deadline_without_a_fault_or_for_one_that_may_stay():
    system = build_system(load_grid("ieee9"))
    assert time_to_clear(system, system.network(), system.rest, 10) is None
    assert worst_branch(system, system.network(), system.rest, 10) is None
    assert time_to_clear(system, system.network(Topology(faults=[(7, 0, 2)])), system.rest, 10) is None


def test_the_worst_branch_at_bus_7_of_the_nine_bus_grid():
    system = build_system(load_grid("ieee9"))
    faulted = system.network(Topology(faults=[(7, 0, 1e-4)]))
    assert time_to_clear(system, faulted, system.rest, 10) == pytest.approx(0.242, abs=0.002)
    assert worst_branch(system, faulted, system.rest, 10) == ("5-7:1", pytest.approx(0.168, abs=0.002))


def test_the_first_loss_is_found_where_a_later_clearing_would_hold_again():
    def peak_spread(seconds):
        return LOST if 0.25 < seconds < 0.275 or seconds > 0.33 else ClearingTrial(0.5 + 8 * seconds)

    assert first_loss(peak_spread, 2) == pytest.approx(0.25, abs=0.001)
    assert first_loss(peak_spread, 0.2) is None
    assert first_loss(lambda _: LOST, 2) == 0


@pytest.mark.parametrize("seed", range(20))
def test_margins_save_trials_and_misleading_ones_cannot_move_the_result(seed):
    random = np.random.default_rng(seed)
    edge = random.uniform(0.09, 0.14)

    def search(excess):
        tried = []

        def trial(seconds):
            tried.append(seconds)
            return ClearingTrial(np.inf, excess(seconds)) if seconds > edge else ClearingTrial(0.5)

        assert edge - 0.001 <= first_loss(trial, 2) <= edge
        return len(tried)

    assert search(lambda seconds: 300 * (seconds - edge)) <= 6 < search(lambda _: None)
    assert search(lambda _: random.uniform(0, 10)) < 30


@pytest.mark.parametrize(("case", "bus"), [("ieee14", 2), ("ieee14", 5), ("ieee39", 16), ("ieee39", 26)])
def test_the_search_finds_what_trying_every_millisecond_finds(case, bus):
    system = build_system(load_grid(case))
    faulted, cleared = system.network(Topology(faults=[(bus, 0, 0)])), system.network()
    fault = system.solve(faulted, system.rest, np.arange(2000) / 1000, stop_at_loss=True)
    first = next(
        t
        for t, angle, speed in zip(fault.times, fault.angles, fault.speeds, strict=True)
        if system.solve(cleared, State(angle, speed, system.rest.inner), np.array([10]), stop_at_loss=True).loss_after
    )
    assert critical_time(system, faulted, cleared, system.rest, 10, 2) == pytest.approx(first, abs=0.002)
