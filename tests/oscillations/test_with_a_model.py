"""The model's own modes, the simulator's malfunctions, and the source that the model helps to find."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import swingwatch
from monitor.feed.aligner import Aligner, Instant
from monitor.feed.quality import Quality
from simulator.core import stream
from simulator.scenes import Scene
from simulator.settings import PmuSettings
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Fault, TripMachine
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from swingwatch.messages.feed import Frame
from swingwatch.stability.natural_modes import natural_modes
from tests.oscillations.signals import Watched

SUBSTATIONS = {"realistic": True, "filter": "none", "wander": 0}


def watch(name, **pmus):
    scenario = swingwatch.load_scenario(name).model_copy(update={"duration": 30})
    quality, frames = Quality(scenario.grid, 1.6, Aligner(0.1)), stream(scenario, PmuSettings(rate=15, **pmus))
    heard = (quality.check(Instant(f.t, {f.pmu: f}, set()), 1 / 15) for f in frames if isinstance(f, Frame))
    return Watched(filter(None, heard), scenario.grid)


def test_a_machine_against_an_infinite_bus_has_the_textbook_mode():
    machines = [
        Machine(bus=1, p_mw=0, v_set=1, h=0, xd_prime=0.1),
        Machine(bus=2, p_mw=0, v_set=1, h=4, d=10, xd_prime=0.2),
    ]
    buses, line = [Bus(bus=1, kind="slack"), Bus(bus=2, kind="pv")], Branch(from_bus=1, to_bus=2, x=0.2)
    (mode,) = natural_modes(build_system(Grid(name="one", buses=buses, branches=[line], machines=machines)))
    undamped, decay = np.sqrt(120 * np.pi / (2 * 4) / 0.5), 10 / (4 * 4)
    assert mode.damping_ratio == pytest.approx(decay / undamped, rel=1e-3)
    assert (mode.frequency_hz, mode.machines) == (
        pytest.approx(np.sqrt(undamped**2 - decay**2) / 2 / np.pi, 1e-4),
        ("2:1",),
    )


def test_explain_gives_the_damping_that_exciters_and_stabilisers_leave_as_a_run_in_time_shows_it():
    scenario = swingwatch.load_scenario("two-area").model_copy(update={"events": ()})
    with_stabilisers = min(swingwatch.explain(scenario).natural_modes, key=lambda mode: mode.frequency_hz)
    bare = [
        m.model_copy(update={"models": [r for r in m.models if r.name != "IEEEST"]}) for m in scenario.grid.machines
    ]
    system = build_system(scenario.grid.model_copy(update={"machines": bare}))
    mode, t = natural_modes(system)[0], np.arange(0, 25, 0.01)
    speeds = simulate(system, [Fault(t=0, bus=7, x=0.5), ClearFault(t=0.05, bus=7)], t).speeds[t > 8]
    tops = find_peaks(swing := speeds[:, 0] - speeds[:, 2])[0]
    cycles = len(tops) - 1
    assert mode.frequency_hz == pytest.approx(100 * cycles / np.ptp(tops), abs=0.002)
    assert mode.damping_ratio == pytest.approx(np.log(swing[tops[0]] / swing[tops[-1]]) / cycles / 2 / np.pi, abs=0.001)
    assert with_stabilisers.damping_ratio > mode.damping_ratio + 0.1


@pytest.mark.parametrize(("kind", "hertz", "bus"), [("governor", 0.55, 3), ("exciter", 0.9, 2), ("load", 0.3, 9)])
def test_each_built_in_forced_oscillation_is_traced_to_its_source_on_a_grid_unlike_its_files(kind, hertz, bus):
    watched = watch(f"two-area-{kind}", buses=[5, 6, 9, 10, 11], **SUBSTATIONS)
    first, *harmonics = watched.last.modes
    assert (first.frequency_hz, first.forced) == (pytest.approx(hertz, abs=0.005), True)
    assert (first.source_bus, first.source_beyond, len(watched.raised)) == (bus, False, 1)
    assert [round(mode.frequency_hz / hertz) for mode in harmonics][:2] == ([3, 5] if kind == "load" else [])


def test_a_source_that_no_pmu_sees_is_said_to_lie_beyond_the_nearest():
    mode = watch("two-area-load", noise=1e-4).mode(0.3)
    assert (mode.source_bus, mode.source_beyond) == (4, True)
    assert "beyond the measured buses: the nearest is bus 4, and the model suspects bus 9" in mode.description


def test_stabilisers_that_are_off_show_as_a_natural_swing_far_less_damped_than_the_model_says():
    watched = watch("two-area-undamped", **SUBSTATIONS)
    mode = watched.last.modes[0]
    assert (mode.forced, mode.alarming, mode.below_model) == (False, True, True)
    assert mode.source_bus is None and "check the stabilisers of G" in mode.description
    assert mode.damping_ratio < 0.03 and 0.55 < mode.frequency_hz < 0.7
    assert mode.model_damping_ratio == watched.last.model_modes[0].damping_ratio > 0.1


@pytest.mark.parametrize(
    ("malfunction", "words"),
    [
        ('kind = "governor", bus = 5, frequency_hz = 1, mw = 5', r"malfunctions\[1\] \(governor\).*bus 5"),
        ('kind = "load", bus = 5, frequency_hz = 1, mw = 500', "bus 5 has no load of 500 MW"),
        ('kind = "load", bus = 5, frequency_hz = 1, mw = 5, t = 2, until = 1', "`until` must be later"),
        ('kind = "exciter", bus = 2, frequency_hz = 1, pu = 0.01', r"malfunctions\[1\]: machine 2:1 has no exciter"),
    ],
)
def test_a_malfunction_that_cannot_be_is_refused_with_its_place_and_cause(tmp_path, malfunction, words):
    (path := tmp_path / "bad.toml").write_text(f'case = "ieee9"\nmalfunctions = [{{ {malfunction} }}]\n')
    with pytest.raises(InputError, match=words):
        Scene(swingwatch.load_scenario(path), PmuSettings()).check()


def test_a_machine_that_has_tripped_takes_no_part_in_the_modes():
    scenario = swingwatch.load_scenario("ieee9").model_copy(
        update={"events": (TripMachine(t=1, bus=3),), "duration": 2}
    )
    (mode,) = swingwatch.explain(scenario).natural_modes
    assert set(mode.machines) == {"1:1", "2:1"}
