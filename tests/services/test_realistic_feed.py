"""The simulator's untidy parts, each by itself and then all together."""

import re
from itertools import groupby

import numpy as np
import pytest

from simulator.c37118_stream import FORMATS, Concentrator
from simulator.core import stream
from simulator.departures import true_grid
from simulator.placement import measured_buses
from simulator.scenes import tour
from simulator.settings import PmuSettings, SimulatorSettings
from swingwatch import InputError, load_grid, load_scenario
from swingwatch.formats.phasors.c37118.data import decode_data
from swingwatch.formats.phasors.c37118.packets import Kind, Packet
from swingwatch.grid.events import RestoreMachine, ScaleLoad, TripMachine
from swingwatch.grid.model import LoadMix
from swingwatch.grid.scenario import Scenario
from swingwatch.messages.feed import Frame, Run
from swingwatch.settings import load_settings
from tests.bridge.wire import SECOND, capture, tshark
from tests.grid.examples import one_machine

IEEE9 = load_grid("ieee9")


def frames(scenario, **settings):
    return [one for one in stream(scenario, PmuSettings(**{"noise": 0} | settings)) if isinstance(one, Frame)]


def currents(frame):
    return dict(zip(frame.branches, np.array(frame.im) * np.exp(1j * np.radians(frame.ia)), strict=True))


def power_into(frame, branch):
    k = frame.buses.index(int(branch.partition("-")[0]))
    return frame.vm[k] * np.exp(1j * np.radians(frame.va[k])) * currents(frame)[branch].conjugate()


def test_currents_give_the_textbook_flows_and_follow_each_breaker():
    seen = frames(load_scenario("ieee9-line").model_copy(update={"duration": 2}), rate=20, buses=[7, 5], currents=True)
    assert set(seen[0].branches) == {"7-2:1", "7-5:1", "7-8:1", "5-4:1", "5-7:1"}
    # Anderson and Fouad's power flow.
    assert power_into(seen[0], "7-5:1") == pytest.approx(0.866 - 0.084j, abs=0.001)
    assert power_into(seen[0], "5-7:1") == pytest.approx(-0.843 - 0.113j, abs=0.001)
    for frame in seen:  # Bus 7 has no load, so its currents cancel, in the fault too.
        assert sum(i for name, i in currents(frame).items() if name[0] == "7") == pytest.approx(0, abs=1e-5)
    flowing = [tuple(abs(currents(seen[k])[end]) > 0.5 for end in ("7-5:1", "5-7:1")) for k in (21, 23, 30, 38)]
    assert flowing == [(True, True), (False, True), (False, False), (True, True)]


def test_each_pmu_sends_the_currents_of_its_own_buses_and_they_leave_its_voltages_as_they_were():
    rest, settings = Scenario(grid=IEEE9, duration=0.1), {"buses": [1, 8], "pmus": 2, "noise": 0.01, "ratio_error": 0.1}
    with_them, without = frames(rest, currents=True, **settings), frames(rest, **settings)
    assert [set(frame.branches) for frame in with_them[:2]] == [{"1-4:1"}, {"8-7:1", "8-9:1"}]
    assert [(frame.vm, frame.va) for frame in with_them] == [(frame.vm, frame.va) for frame in without]


def test_substations_are_beyond_the_step_up_transformers():
    def placed(case, **settings):
        return measured_buses(load_grid(case), PmuSettings(buses="substations", **settings))

    assert placed("ieee9", plant_coverage=1, coverage=0) == [4, 7, 9]
    assert placed("ieee9", plant_coverage=0, coverage=1) == [5, 6, 8]
    assert placed("ieee39", plant_coverage=1, coverage=0) == [2, 6, 10, 19, 20, 22, 23, 25, 29, 39]
    assert len(placed("ieee39", plant_coverage=0.5, coverage=0.5)) == 5 + 10
    assert placed("ieee39", seed=1) == placed("ieee39", seed=1) != placed("ieee39", seed=2)
    with pytest.raises(InputError, match="no bus gets a PMU"):
        placed("ieee9", plant_coverage=0, coverage=0)


def test_readings_come_in_steps_and_a_bus_drops_out_whole_in_spells():
    seen = frames(
        Scenario(grid=IEEE9, duration=30), rate=30, buses="all", currents=True, resolution=0.001, dropouts=0.2
    )
    vm, va, im = (np.array([getattr(frame, key) for frame in seen], dtype=float) for key in ("vm", "va", "im"))
    for steps in (vm * 1000, np.radians(va) * 1000):
        assert np.nanmax(abs(steps - steps.round())) < 1e-4
    out = np.isnan(vm)
    assert out.mean() == pytest.approx(0.2, abs=0.04)
    assert out.sum() / (out[1:] & ~out[:-1]).sum() / 30 == pytest.approx(0.3, rel=0.25)
    assert np.array_equal(np.isnan(im), out[:, [int(name[0]) - 1 for name in seen[0].branches]])


def test_loads_wander_by_their_size_while_the_frequency_stays():
    seen = frames(Scenario(grid=IEEE9, duration=100), rate=10, buses=[5], currents=True, wander=0.02)
    load = -np.array([power_into(frame, "5-4:1") + power_into(frame, "5-7:1") for frame in seen]).real
    assert load[0] == pytest.approx(1.25, abs=1e-4) and 0.005 < load.std() / 1.25 < 0.03
    assert abs(np.diff(load)).max() < 0.015
    hertz = np.diff(np.unwrap([frame.va[0] for frame in seen[::10]], period=360)) / 360
    assert 0.001 < abs(hertz).max() < 0.1


def test_a_load_that_an_event_takes_off_stays_off_while_the_others_wander():
    scenario = Scenario(grid=IEEE9, duration=1, events=[ScaleLoad(t=0.5, bus=5, factor=0)])
    assert sum(currents(frames(scenario, rate=10, buses=[5], currents=True, wander=0.1)[-1]).values()) == pytest.approx(
        0, abs=1e-5
    )


def test_the_true_grid_departs_within_each_error_and_stays_balanced():
    files = load_grid("two-area").model_copy(update={"loads": (LoadMix(impedance=0.7, induction=0.3),)})
    assert true_grid(files, PmuSettings()) is files
    truth = true_grid(files, PmuSettings(realistic=True))

    def values(grid):
        models = [value for machine in grid.machines for model in machine.models for value in model.values]
        lines, loads = [branch.x for branch in grid.branches], [bus.load_mw for bus in grid.buses]
        return map(np.array, (lines, loads, [machine.h for machine in grid.machines], models))

    for true, filed, error in zip(values(truth), values(files), (0.05, 0.05, 0.1, 0.1), strict=True):
        assert (true != filed).any() and (abs(true - filed) <= error * abs(filed)).all()
    surplus = [sum(m.p_mw for m in grid.machines) - sum(bus.load_mw for bus in grid.buses) for grid in (truth, files)]
    assert surplus[0] == pytest.approx(surplus[1]) and truth.machines[0].p_mw != files.machines[0].p_mw
    for mix in truth.loads[1:]:
        assert LoadMix.model_validate(dict(mix)).induction == 0.3 and mix.impedance > 0.35 and mix.power > 0
    assert len(truth.loads) == 3
    assert truth.branches == true_grid(files, PmuSettings(line_error=0.05)).branches
    assert truth.branches != true_grid(files, PmuSettings(line_error=0.05, seed=1)).branches


def test_a_draw_with_no_power_flow_is_blamed_on_the_seed():
    grid = one_machine()
    at_the_limit = grid.model_copy(
        update={"machines": (grid.machines[0].model_copy(update={"p_mw": 330}), grid.machines[1])}
    )
    with pytest.raises(InputError, match=r"departures from its files that seed \d draws"):
        for seed in range(10):
            true_grid(at_the_limit, PmuSettings(line_error=0.5, seed=seed))


@pytest.mark.parametrize(("word", "buses"), [("true", "substations"), ("false", "machines")])
def test_the_switch_changes_only_the_defaults(monkeypatch, word, buses):
    monkeypatch.setenv("SWINGWATCH_SIMULATOR_REALISTIC", word)
    settings = load_settings(SimulatorSettings, "simulator", rate=50, announce=True)
    assert (settings.buses, settings.rate, settings.announce) == (buses, 50, True)
    assert tour(settings)[0].settings == settings


def test_the_tour_opens_with_an_unannounced_line_fault():
    first, second, *_ = tour(SimulatorSettings(seed=3))
    assert first.scenario.events[0].toward and [event.at for event in first.scenario.events[1:3]] == [7, 5]
    assert (first.settings.announce, first.settings.seed, second.settings.announce) == (False, 3, True)


def test_wireshark_reads_the_currents_in_amperes(tmp_path):
    settings, sent = PmuSettings(buses=[7], currents=True, noise=0), []
    for number, form in enumerate(FORMATS, 1):
        source = Concentrator(Scenario(grid=IEEE9, duration=0.01), settings, number, form)
        sent += [*source.describe(Kind.CFG2, SECOND), *(packet for _, packet in source.data(SECOND))]
    (tmp_path / "a.pcap").write_bytes(capture(sent))
    # 86.6 − j8.4 MVA leave bus 7, which is at 1.026 pu of 230 kV and 3.7°.
    expected = (abs(86.6 - 8.4j) * 1000 / (3**0.5 * 230 * 1.026), 3.7 + 5.54)
    read = re.findall(r'"I7-5:1 *", *([\d.]+)A[^-\d]*(-?[\d.]+)', tshark(tmp_path / "a.pcap").text)
    assert [(float(size), float(angle)) for size, angle in read] == [pytest.approx(expected, abs=0.4)] * 4


@pytest.mark.parametrize("form", FORMATS)
def test_a_dropout_is_absent_in_c37118_too(form):
    scenario, settings = Scenario(grid=IEEE9, duration=2), PmuSettings(buses=[7], currents=True, dropouts=0.5)
    source = Concentrator(scenario, settings, form=form)
    blocks = [decode_data(Packet(Kind.DATA, 1, sent[14:-2], 0), source.config)[0] for _, sent in source.data(0)]
    absent = [frame.vm[0] is None for frame in stream(scenario, settings)]
    assert 0 < sum(absent) < len(absent)
    assert [[phasor[0] is None or np.isnan(phasor[0]) for phasor in block.phasors] for block in blocks] == [
        [one] * 4 for one in absent
    ]


def test_c37118_shows_each_end_s_breaker_and_a_machine_s_return():
    line = load_scenario("ieee9-line")
    events = (*line.events, TripMachine(t=0.2, bus=3), RestoreMachine(t=0.3, bus=3))
    source = Concentrator(Scenario(grid=IEEE9, duration=2, events=events), PmuSettings(rate=20))
    assert source.config.stations[0].digitals[:3] == ("5-7:1@5", "5-7:1@7", "GEN 3:1")
    words = (int.from_bytes(sent[-4:-2]) for _, sent in source.data(0))
    assert [word for word, _ in groupby(words)] == [0b111, 0b011, 0b111, 0b101, 0b100, 0b111]


def test_the_fixture_plays_the_seeded_feed_with_the_files_grid(swingwatch, tap, tmp_path):
    (path := tmp_path / "rest.toml").write_text('case = "ieee9"\nduration = 0.5')
    heard = tap(swingwatch.broker_url)
    swingwatch.play(path, realistic=True, seed=4).wait()
    expected = next(stream(load_scenario(path), PmuSettings(realistic=True, seed=4)))
    assert heard.wait_for(Frame, t=0).model_copy(update={"run": ""}) == expected and expected.branches
    assert heard.wait_for(Run).grid == IEEE9
