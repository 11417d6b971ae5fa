"""The simulator plays what protection does, an ordinary day, and each built-in situation as its file says."""

import numpy as np
import pytest

from simulator.core import stream
from simulator.scenes import tour
from simulator.settings import PmuSettings
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.feed import Change, Frame
from tests.dynamics.feeder import feeder
from tests.dynamics.test_protection import OVERLOAD, STAGES


def played(scenario, **settings):
    """The voltages [frame, bus], the frames, and the changes."""
    messages = list(stream(scenario, PmuSettings(**{"rate": 10, "buses": "all", "noise": 0} | settings)))
    frames = [message for message in messages if isinstance(message, Frame)]
    sizes, angles = (np.array([getattr(frame, part) for frame in frames], float) for part in ("vm", "va"))
    return sizes * np.exp(1j * np.radians(angles)), frames, [m for m in messages if isinstance(m, Change)]


def hertz(voltages):
    return 60 + np.angle(voltages[1:] * voltages[:-1].conj()) * 10 / (2 * np.pi)


@pytest.mark.parametrize("settings", [{}, {"rate": 50, "filter": "M"}])
def test_relays_act_when_worked_out_by_hand_and_are_announced_only_if_asked(tmp_path, settings):
    scenario = feeder(tmp_path, f"2 'LDSHBL' 1 {STAGES} /", f"duration = 3\n{OVERLOAD}")
    voltages, _, changes = played(scenario, **settings)
    assert [change.t for change in changes] == pytest.approx([1, 1.65, 2.1667], abs=3e-3)
    unannounced, _, changes = played(scenario, announce=False, **settings)
    assert not changes
    assert (unannounced == voltages).all()


@pytest.mark.parametrize("name", ["ieee9-scheme", "ieee39-inverters", "two-area-shedding"])
def test_the_simulator_and_the_studies_operate_the_same_relays(name):
    scenario = load_scenario(name).model_copy(update={"duration": 4})
    operated = simulate(build_system(scenario.grid), scenario.events, np.array([4.0])).operated
    expected = [event for operation in operated for event in operation.events]
    found = [event for change in played(scenario)[2] for event in change.events if event not in scenario.events]
    assert [str(event) for event in found] == [str(event) for event in expected] != []
    assert [event.t for event in found] == pytest.approx([event.t for event in expected], abs=1 / 60)


def test_ramps_taps_and_dropouts_move_what_they_name_and_leave_the_frequency_alone(tmp_path):
    routine = """duration = 12
loads = [{ power = 1 }]
routine = [
  { t = 1, until = 5, kind = "load_ramp", factor = 1.2 },
  { t = 6, until = 6.25, kind = "dropout", bus = 2 },
  { t = 8, kind = "tap", from_bus = 1, to_bus = 2, step = 0.02 },
]"""
    voltages, frames, changes = played(feeder(tmp_path, scenario=routine, h=5), currents=True)
    mw = 100 * np.array([frame.vm[0] * frame.im[0] * np.cos(np.radians(frame.va[0] - frame.ia[0])) for frame in frames])
    assert mw[[10, 30, 50, 120]] == pytest.approx([100, 110, 120, 120], abs=0.01)
    assert np.argwhere(np.isnan(voltages)).tolist() == [[60, 1], [61, 1], [62, 1]]
    assert abs(voltages[79, 1] / voltages[81, 1]) == pytest.approx(1.02, abs=1e-4)
    assert hertz(voltages)[:, 0] == pytest.approx(60, abs=0.005)
    assert not changes


def test_a_unit_is_off_until_it_starts_and_then_takes_up_its_dispatch(tmp_path):
    (tmp_path / "start.toml").write_text(
        'case = "ieee9"\nduration = 30\nroutine = [{ t = 2, until = 22, kind = "start", bus = 3 },'
        '{ t = 22, until = 27, kind = "redispatch", bus = 3, mw = -10 }]'
    )
    voltages = played(load_scenario(tmp_path / "start.toml"))[0]
    mw = 100 * (voltages[:, 2] * np.conj((voltages[:, 2] - voltages[:, 8]) / 0.0586j)).real
    assert mw[[0, 19, 21, 120, 220, 300]] == pytest.approx([0, 0, 0.4, 42.5, 85, 75], abs=1)
    # A quarter of the generation moves in 20 s. With nothing to follow it, the frequency would be hertz away.
    assert abs(hertz(voltages) - 60).max() < 0.15


@pytest.mark.parametrize(
    ("routine", "said"),
    [
        ('t = 1, until = 2, kind = "load_ramp", bus = 1, factor = 2', r"routine\[1\] \(load_ramp\): bus 1 has no load"),
        ('t = 1, until = 2, kind = "start", bus = 1', "another must be running"),
        ('t = 2, until = 1, kind = "dropout"', "`until` must be later"),
        ('t = 1, kind = "tap", from_bus = 1, to_bus = 3, step = 0.01', "no branch between buses 1 and 3"),
    ],
)
def test_a_routine_that_cannot_be_is_refused(tmp_path, routine, said):
    with pytest.raises(InputError, match=said):
        feeder(tmp_path, scenario=f"routine = [{{ {routine} }}]")


@pytest.mark.parametrize(
    ("name", "islands", "dead", "tripped", "stalled"),
    [
        ("ieee39-bus-fault", 1, 1, 0, ()),
        ("ieee39-stuck-breaker", 1, 1, 0, ()),
        ("ieee39-double-circuit", 1, 0, 0, ()),
        ("ieee39-units", 1, 0, 2, ()),
        ("ieee39-inverters", 1, 0, 2, ()),
        ("ieee39-motors", 1, 0, 0, (7,)),
        ("two-area-split", 2, 0, 0, ()),
    ],
)
def test_a_built_in_situation_ends_as_described_and_in_synchronism(name, islands, dead, tripped, stalled):
    scenario = load_scenario(name)
    system = build_system(scenario.grid)
    run = simulate(system, scenario.events, np.array([scenario.duration]))
    network = run.stages[-1].network
    assert (run.loss_t, network.topology.faulted, system.stalled(network, run.final)) == (None, False, stalled)
    assert (network.islands, (~network.live).sum(), len(network.topology.tripped)) == (islands, dead, tripped)


def test_the_voltage_sinks_for_over_a_minute_before_it_collapses():
    voltages = played(load_scenario("ieee39-voltage-collapse"))[0]
    lowest = abs(voltages).min(axis=1)
    assert lowest[200] > 0.9 > lowest[700] > lowest[1000] > 0.7
    assert lowest[1100:].min() < 0.5
    assert np.median(hertz(voltages[:1000]), axis=1)[100:] == pytest.approx(60, abs=0.1)


def test_the_tour_includes_a_split():
    scenario = tour(PmuSettings())[-1].scenario
    run = simulate(build_system(scenario.grid), scenario.events, np.array([scenario.duration]))
    assert run.stages[-1].network.islands == 2
