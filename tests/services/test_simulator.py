import numpy as np
import pytest

from simulator.core import stream, timed_stream
from simulator.filters import Window
from simulator.settings import PmuSettings
from swingwatch.errors import InputError
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.status import Status


@pytest.fixture(scope="module")
def scenario():
    """A fault at bus 7 from 1 s to 1.083 s."""
    return load_scenario("ieee9").model_copy(update={"duration": 2.0})


def voltages(scenario, **settings):
    frames = [message for message in stream(scenario, PmuSettings(**settings)) if isinstance(message, Frame)]
    return np.array([np.array(frame.vm) * np.exp(1j * np.radians(frame.va)) for frame in frames])


def test_frames_agree_with_another_simulator(shared):
    folder = min((shared / "reference" / "classical").glob("ieee9*"))
    table = np.loadtxt(folder / "pmu.csv", delimiter=",", skiprows=1)
    theirs = table[:, 1::2] * np.exp(1j * np.radians(table[:, 2::2]))
    # Their noise is 0.0007 pu on each part.
    assert np.abs(voltages(load_scenario(folder / "scenario.toml"), noise=0)[:180] - theirs[:180]).max() < 0.005


def test_a_frame_at_an_event_shows_the_network_after_it(scenario):
    messages = list(stream(scenario, PmuSettings(buses=[7], noise=0)))
    before, event, after = messages[59:62]
    assert (event.t, after.t, event.events[0].kind) == (1, 1, "fault")
    # Anderson and Fouad's power flow has bus 7 at 1.026 pu.
    assert before.vm[0] == pytest.approx(1.026, abs=0.001)
    assert after.vm[0] < 0.01


def test_noise_has_its_size_and_repeats_with_its_seed(scenario):
    noisy = voltages(scenario, noise=0.01, seed=4, buses="all")
    noise = noisy - voltages(scenario, noise=0, buses="all")
    assert (noise.real.std(), noise.imag.std()) == pytest.approx((0.01, 0.01), rel=0.1)
    assert np.array_equal(noisy, voltages(scenario, noise=0.01, seed=4, buses="all"))
    assert not np.array_equal(noisy, voltages(scenario, noise=0.01, seed=5, buses="all"))


def test_each_channel_keeps_its_own_ratio_and_phase_error(scenario):
    gains = voltages(scenario, noise=0, ratio_error=0.01, phase_error=0.5) / voltages(scenario, noise=0)
    assert np.abs(gains - gains[0]).max() < 1e-5
    assert 0.001 < np.ptp(np.abs(gains[0])) <= 0.02
    assert 0.05 < np.abs(np.angle(gains[0], deg=True)).max() <= 0.5


def test_several_pmus_share_the_buses_and_may_announce_nothing(scenario):
    messages = list(stream(scenario, PmuSettings(rate=10, buses=[9, 1, 4], pmus=2, announce=False)))
    assert [(frame.pmu, frame.buses) for frame in messages] == [("pmu1", (9, 1)), ("pmu2", (4,))] * 21


def test_an_unknown_bus_is_named(scenario):
    with pytest.raises(InputError, match="ieee9 has no bus 12"):
        next(stream(scenario, PmuSettings(buses=[12])))


@pytest.mark.parametrize(("performance_class", "delay"), [("P", 1 / 60), ("M", 5 / 30)])
def test_a_filtered_step_is_half_way_at_its_own_stamp_and_comes_late(scenario, performance_class, delay):
    held = scenario.model_copy(update={"events": scenario.events[:1]})
    sent = list(timed_stream(held, PmuSettings(rate=30, buses=[7], noise=0, filter=performance_class)))
    [announced] = [when for when, message in sent if isinstance(message, Change)]
    [(when, frame)] = [(when, message) for when, message in sent if isinstance(message, Frame) and message.t == 1]
    assert (announced, when) == pytest.approx((1, 1 + delay))
    assert frame.vm[0] == pytest.approx(1.026 / 2, abs=0.002)
    assert [when for when, _ in sent] == sorted(when for when, _ in sent)


@pytest.mark.parametrize(
    ("performance_class", "hz", "low", "high"),
    # A triangle of two cycles passes sinc²(f/60). C37.118.1 wants M to cut by 20 dB at half the rate.
    [("P", 15, 0.805, 0.815), ("P", 60, 0, 0.001), ("M", 2, 0.99, 1.01), ("M", 15, 0, 0.1)],
)
def test_a_filter_passes_a_swing_and_stops_what_would_alias(performance_class, hz, low, high):
    window = Window(performance_class, 30, 60, np.ones(1, complex))
    for end in np.arange(1, 2001) / 2000:
        window.add(end, np.exp(2j * np.pi * hz * np.array([end - 0.00025])))
    assert low <= abs(window.at(0.5)[0]) <= high


def test_the_service_obeys_its_controls(broker, start, tap):
    heard = tap(broker.url, "g")
    simulator = start("simulate", "ieee9", "--broker", broker.url, "--name", "g", "--wait", "--speed", 0.1)
    heard.wait_ready("simulator", simulator)

    def take_up(title):
        run = heard.wait_for(Run, title=title)
        assert not heard.all(Frame, run=run.run)
        heard.send(Status(service="monitor", state="ready", run=run.run))
        heard.wait_for(Frame, run=run.run)
        return run

    take_up("ieee9")
    heard.send(Control(id="1", action="pause"))
    paused = heard.wait_for(Playback, state="paused")
    heard.send(Control(id="2", action="scenario", scenario="../late.toml"))
    heard.wait_for(Playback, refusal="there is no scenario '../late.toml'")
    assert heard.all(Frame)[-1].t <= paused.t

    heard.send(Control(id="3", action="scenario", scenario="ieee14"))
    assert take_up("ieee14").grid.name == "ieee14"
    heard.send(Control(id="4", action="fault", bus=4, clearing=0.2, branch="4-5:1"))
    run = take_up("Fault at bus 4 for 0.2 s")
    heard.send(Control(id="5", action="speed", speed=100))
    heard.wait_for(Playback, state="ended", speed=100)
    events = [(event.t, event.kind) for change in heard.all(Change, run=run.run) for event in change.events]
    assert events == [(2, "fault"), (2.2, "clear_fault"), (2.2, "trip_branch")]
    assert simulator.process.wait(60) == 0
