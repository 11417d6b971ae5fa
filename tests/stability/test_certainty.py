"""Forecasts that stop early, and searches that share their work, say what whole forecasts say."""

import threading
from contextvars import ContextVar

import numpy as np
import pytest

from swingwatch.dynamics.build import build_system
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.stability import clearing, cores
from swingwatch.stability.outlook import look_ahead


def after_fault(system, bus, seconds):
    return system.solve(system.network(Topology(faults=((bus, 0, 1e-4),))), system.rest, np.array([seconds])).final


def test_a_swing_that_dies_down_is_not_followed_to_the_end():
    system = build_system(load_grid("two-area"))
    now = system, system.network(), after_fault(system, 8, 0.08), 10
    brief, whole = look_ahead(*now, brief=True).trajectory, look_ahead(*now).trajectory
    count = len(brief.times)
    assert 2 <= brief.times[-1] <= 5
    assert brief.times == pytest.approx(whole.times[:count])
    assert brief.angles == pytest.approx(whole.angles[:count], abs=np.radians(0.05))
    assert brief.voltages(now[1]) == pytest.approx(whole.voltages(now[1])[:count], abs=1e-3)


@pytest.mark.parametrize(
    ("files", "bus", "seconds", "opened"),
    [
        # It lingers beside an unstable equilibrium, moving by less than 3° a second.
        (("npcc.raw", "npcc_full.dyr"), 91, 0.02, "91-95:1"),
        # An oscillation of 25° grows until it is lost.
        (("wecc240.raw", "wecc240.dyr"), 3901, 0.138, "3901-3903:1"),
    ],
)
def test_a_loss_that_comes_late_is_not_missed(shared, files, bus, seconds, opened):
    grid = load_grid(*(shared / "files/psse" / name for name in files))
    system = build_system(grid.model_copy(update={"load_exponents": ()}))
    names = [branch.name for branch in system.grid.branches if bus in (branch.from_bus, branch.to_bus)]
    network = system.network(Topology(opened=sorted({opened, *names[:2]})))
    now = system, network, after_fault(system, bus, seconds), 12
    assert look_ahead(*now).loss_after > 7
    assert look_ahead(*now, brief=True).loss_after == pytest.approx(look_ahead(*now).loss_after, abs=0.5)


@pytest.mark.parametrize("bus", [16, 26])
def test_the_short_search_of_a_large_grid_finds_the_same_worst_branch(bus, monkeypatch):
    system = build_system(load_grid("ieee39"))
    now = system, system.network(Topology(faults=((bus, 0, 0),))), system.rest, 3
    name, left = clearing.worst_branch(*now)
    assert clearing.worst_branch(*now, hurried=True) == (name, pytest.approx(left, abs=0.0015))
    monkeypatch.setattr(clearing, "MOST_MACHINES_SWEPT", 0)
    for unopened in (None, clearing.time_to_clear(*now), 0.01):
        found, sparing = clearing.worst_branch(*now, unopened=unopened)
        assert (found, sparing) == (name, pytest.approx(left, rel=0.015))
        assert sparing < left + 0.001


def test_work_runs_on_every_core_at_once_and_comes_back_in_order(monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 4)
    together = threading.Barrier(3, timeout=120)
    monkeypatch.setattr(cores, "SPARED", ContextVar("spared", default=1))
    each = cores.side_by_side(build_system(load_grid("two-area")))
    assert [item for item, _ in each(lambda item: (item, together.wait()), range(9))] == list(range(9))


def test_a_grid_that_has_lost_its_balance_is_followed_to_the_end():
    system = build_system(load_grid("two-area"))
    lighter = system.network(Topology(load_factors=((7, 0.98),)))
    assert look_ahead(system, lighter, after_fault(system, 8, 0.08), 10, brief=True).trajectory.times[-1] == 10


def test_a_machine_that_creeps_away_after_a_small_swing_is_not_missed(shared):
    """It has no exciter, and the line that is opened leaves it no stable equilibrium."""
    system = build_system(load_grid(shared / "files/psse/npcc.raw", shared / "reference/models/npcc.dyr"))
    line = next(branch for branch in system.grid.branches if {branch.from_bus, branch.to_bus} == {85, 87})
    outlook = look_ahead(
        system, system.network(Topology(opened=[line.name])), after_fault(system, 87, 0.07), 11, brief=True
    )
    assert (outlook.loss_after, outlook.parting) == (pytest.approx(10, abs=0.2), ("86:1",))
