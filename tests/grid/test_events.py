"""Faults along lines, open ends and switched shunts, against grids that have a real bus at each such place."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from swingwatch import load_grid
from swingwatch.dynamics.build import build_system
from swingwatch.grid.events import ClearFault, Fault, SwitchBranch, SwitchShunt
from swingwatch.grid.model import Branch, Bus
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from tests.grid.examples import changed, nodal_matrix, one_machine, random_grid

IEEE9 = load_grid("ieee9")
LINE = next(branch for branch in IEEE9.branches if branch.name == "5-7:1")
FAULT = Fault(t=1, bus=7, toward=5, position=0.2, x=0.1)


def split(grid, line, position, open_at):
    """The line as two, which meet at the new bus 100. An open end goes to the new bus 101."""
    start, end = (101 if bus == open_at else bus for bus in (line.from_bus, line.to_bus))
    first, second = ({"r": line.r * part, "x": line.x * part, "b": line.b * part} for part in (position, 1 - position))
    sections = [
        Branch(from_bus=start, to_bus=100, tap=line.tap, shift_deg=line.shift_deg, **first),
        Branch(from_bus=100, to_bus=end, **second),
    ]
    others = [branch for branch in grid.branches if branch is not line]
    return changed(grid, buses=(*grid.buses, Bus(bus=100), Bus(bus=101)), branches=(*others, *sections)), sections


@given(st.integers(0, 10_000), st.sampled_from([None, 0, 1]), st.sampled_from([0, 0.05, 2]))
def test_a_faulted_line_is_the_line_split_at_a_new_bus(seed, open_end, x):
    grid, random = random_grid(seed, mixed=False), np.random.default_rng(seed)
    line, position = grid.branches[random.integers(len(grid.branches))], random.uniform(0.01, 0.99)
    open_at = None if open_end is None else (line.from_bus, line.to_bus)[open_end]
    events = [Fault(t=0, bus=line.to_bus, toward=line.from_bus, circuit=line.circuit, position=1 - position, x=x)]
    events += [SwitchBranch.of(line, 0, at=open_at)] if open_at else []
    system = build_system(grid)
    network, emf = (
        system.network(Topology().after(grid, [*events, SwitchShunt(t=0, bus=2, mvar=30)])),
        system.emf(system.rest),
    )

    larger, sections = split(grid, line, position, open_at)
    size, machines = len(grid.buses), len(grid.machines)
    y = np.array([1 / (1j * machine.xd_prime) for machine in grid.machines])
    shunts = np.full(size + 2, 1e-13, dtype=complex)
    shunts[:size] += [complex(bus.load_mw, -bus.load_mvar) / 100 for bus in grid.buses] / abs(system.flow.voltages) ** 2
    shunts[:machines] += y
    shunts[[1, size]] += [0.3j, 1 / (1j * (x or 1e-12))]
    voltages = np.linalg.inv(nodal_matrix(larger) + np.diag(shunts))[:, :machines] @ (y * emf)
    assert network.voltages(emf) == pytest.approx(voltages[:size], abs=1e-7)

    place = grid.branches.index(line)
    ends = system.circuit.wiring.ends[place]
    into_the_line = nodal_matrix(changed(larger, branches=sections))[ends] @ voltages
    assert network.stamps[place] @ network.voltages(emf)[ends] == pytest.approx(into_the_line, abs=1e-5)


@pytest.mark.parametrize(("position", "bus"), [(0, 7), (1, 5)])
def test_a_fault_at_the_very_end_is_one_at_the_bus_until_that_end_opens(position, bus):
    system = build_system(IEEE9)
    emf, fault = system.emf(system.rest), Fault(t=0, bus=7, toward=5, position=position)
    on_the_line, at_the_bus, opened = (
        system.network(Topology().after(IEEE9, events))
        for events in ([fault], [Fault(t=0, bus=bus)], [fault, SwitchBranch.of(LINE, 0, at=bus)])
    )
    assert on_the_line.voltages(emf) == pytest.approx(at_the_bus.voltages(emf), abs=1e-6)
    voltages, place = opened.voltages(emf), IEEE9.branches.index(LINE)
    far = 12 - bus
    expected = voltages[far - 1] * (1 / complex(LINE.r, LINE.x) + 0.5j * LINE.b)
    assert (opened.stamps[place] @ voltages[[4, 6]]).sum() == pytest.approx(expected, abs=1e-6)


def test_a_line_open_at_one_end_joins_nothing():
    grid = one_machine()
    topology = Topology().after(grid, [SwitchBranch.of(line, 0, at=1) for line in grid.branches])
    assert build_system(grid).network(topology).islands == 2


def test_a_fault_lasts_until_both_ends_are_open_and_a_reclosing_then_holds():
    near = Topology().after(IEEE9, [FAULT, SwitchBranch.of(LINE, 1.1, at=7)])
    assert near == Topology(line_faults=[("5-7:1", 0.8, 0, 0.1)], open_ends=[("5-7:1", 7)]) and near.faulted
    assert near.after(IEEE9, [ClearFault(t=2, bus=5)]) == near.without_faults() == Topology(open_ends=near.open_ends)
    both = near.after(IEEE9, [SwitchBranch.of(LINE, 1.2, at=5)])
    assert both == Topology(opened=["5-7:1"]) == both.after(IEEE9, [FAULT])
    closing = SwitchBranch.of(LINE, 1, close=True)
    assert both.after(IEEE9, [closing]) == Topology()
    assert (
        both.after(IEEE9, [closing, FAULT]) == both.after(IEEE9, [FAULT, closing]) == Topology().after(IEEE9, [FAULT])
    )


def test_a_line_out_of_service_is_closed_one_end_at_a_time():
    spare = LINE.model_copy(update={"circuit": "2", "in_service": False})
    grid = changed(IEEE9, branches=(*IEEE9.branches, spare))
    half = Topology().after(grid, [SwitchBranch.of(spare, 1, close=True, at=5)])
    assert (half.closed_ends(spare), half.conducts(spare)) == ({5}, False)
    assert half.after(grid, [SwitchBranch.of(spare, 2, close=True, at=7)]) == Topology(closed=["5-7:2"])
    assert half.after(grid, [SwitchBranch.of(spare, 2, at=5)]) == Topology()


def test_shunts_add_up_and_cancel():
    steps = [SwitchShunt(t=t, bus=5, mvar=mvar) for t, mvar in enumerate([0.1, 0.2, -0.3])]
    assert Topology().after(IEEE9, steps[:2]).shunts == ((5, 0.3),)
    assert Topology().after(IEEE9, steps) == Topology()


@pytest.mark.parametrize(
    ("event", "said"),
    [
        ({"kind": "fault", "bus": 7, "position": 0.3}, "need `toward`"),
        ({"kind": "fault", "bus": 7, "toward": 9}, "no branch between buses 7 and 9"),
        ({"kind": "fault", "bus": 7, "toward": 7}, "no branch between buses 7 and 7"),
        ({"kind": "fault", "bus": 7, "toward": 8, "position": 30}, "less than or equal to 1"),
        ({"kind": "fault", "bus": 7, "toward": 5}, r"events\[2\] \(fault\): branch 5-7:1 is open at both ends"),
        ({"kind": "trip_branch", "from_bus": 7, "to_bus": 8, "at": 5}, "one of the branch's ends, 7 or 8"),
        ({"kind": "restore_machine", "bus": 2}, "no trip of machine 2:1 comes before it"),
        ({"kind": "switch_shunt", "bus": 70, "mvar": 5}, "no bus 70"),
    ],
)
def test_a_scenario_refuses_an_event_that_cannot_be(event, said):
    with pytest.raises(ValidationError, match=said):
        Scenario(grid=IEEE9, duration=3, events=[SwitchBranch.of(LINE, 1), {"t": 2, **event}])
