"""A very large grid's model runs in a process of its own. Most of these put a small grid's there."""

from contextlib import closing
from functools import partial

import numpy as np
import psutil
import pytest

from monitor.engine import Engine
from monitor.estimation.budget import VERY_LARGE
from monitor.feed.sample import Sample
from monitor.pipeline import Pipeline
from monitor.replay import inline
from monitor.service.model_process import ModelProcess
from monitor.service.model_worker import GIVEN_UP, MOST_BEHIND, Call, WaitingCalls
from monitor.settings import EngineSettings, TrackingSettings
from monitor.signals import Job
from swingwatch import InputError
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.measurements import Measured
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Assessment, Observed
from swingwatch.processes import START_TIMEOUT
from tests.live import Feed, wait_until
from tests.monitor.drill import Said, fault, feed, grid, scaled, scenario, trip, truth


@pytest.fixture
def hosted():
    """An engine on `ieee9`, and the processes that it has started."""
    started = []

    def hosting(*arguments):
        started.append(psutil.Process((model := ModelProcess(*arguments)).process.pid))
        return model

    with closing(Engine(grid("ieee9"), EngineSettings(tracking={"ensemble": 0}), hosting=hosting)) as engine:
        yield engine, started
    assert not any(process.is_running() for process in started)


def played(engine, messages):
    return Said([said for message in messages for said in inline(engine, engine.handle(message))])


def test_a_frozen_model_holds_up_no_measured_alarm_and_afterwards_foresees_the_loss(hosted):
    engine, (process,) = hosted
    late = scenario("ieee9", fault(7, 0.3, opens=5, t=2), 4)
    messages = feed(late, rate=30, announce=False)
    assert played(engine, messages[:45]).types() == ["I"]
    assert engine.point is not None and engine.model_lag == 0

    process.suspend()
    output = [item for message in messages[45:] for item in engine.handle(message)]
    meanwhile = Said([item for item in output if not isinstance(item, Job)])
    assert meanwhile.of("measured")[-1].t > 3.8 and not meanwhile.of("observed")
    assert "loss_of_sync" in meanwhile.raised()
    assert engine.model_lag == pytest.approx(4 - messages[45].t)

    process.resume()
    after = Said(list(inline(engine, [item for item in output if isinstance(item, Job)])))
    cleared = next(each for each in after.of("assessment") if each.t > 2.25 and not each.faulted)
    assert "fault" in after.raised() and cleared.loss_of_sync_t == pytest.approx(truth(late, [4]).loss_t, abs=0.1)
    assert (engine.type, engine.model_lag) == ("IV", 0)


def test_a_model_that_dies_is_a_fault_and_no_calm_and_the_next_one_knows_the_topology(hosted):
    engine, started = hosted
    history = Change(t=-5, id="old", events=[trip(5, 7, t=-5)])
    messages = feed(scenario("ieee9", [trip(5, 7, t=0)], 20), rate=10, announce=False)
    with pytest.raises(InputError, match="which the monitored grid lacks"):
        list(engine.rebase(grid("ieee14")))
    assert [each.topology.opened for each in played(engine, [history]).of("topology")] == [("5-7:1",)]
    played(engine, messages[:10])
    started[0].kill()
    dead = played(engine, messages[10:60])
    assert dead.types()[-1] == engine.type == "unknown"
    assert "ModelProcessError" in next(alarm.message for alarm in dead.of("alarm") if alarm.cause == "monitor_fault")
    again = played(engine, messages[60:])
    assert len(started) == 2 and again.of("observed")[-1].t > 19 and not engine.faults
    assert again.of("topology")[-1].topology.opened == ("5-7:1",)


def test_a_model_that_is_far_behind_ends_an_unknown_only_with_bad_news(monkeypatch):
    engine = Engine(grid("ieee9"), EngineSettings())
    messages = feed(scenario("ieee9", fault(7, 0.3, t=4), 4.4), rate=30)
    assert played(engine, messages[:30]).types() == ["I"]
    monkeypatch.setattr(Pipeline, "lag", 5.0)
    assert [each.type for each in engine.overdue()] == ["unknown"]
    assert played(engine, messages[30:115]).types() == [] and engine.type == "unknown"
    assert played(engine, messages[115:]).types() == ["IV"]


def test_a_grid_with_no_power_flow_is_refused_as_it_is_without_the_process():
    build = partial(Pipeline, overloaded := scaled("ieee9", buses={"load_mw": 50}), TrackingSettings())
    with pytest.raises(InputError) as here:
        build()
    with pytest.raises(InputError) as there:
        ModelProcess(overloaded, build)
    assert str(there.value) == str(here.value)


def test_an_event_passes_the_frames_and_frames_that_wait_too_long_give_way_to_a_new_start():
    calls, event = WaitingCalls(), Call("announce", ("a trip",))
    frames = [Call("observe", (Sample(t, np.arange(1), np.ones(1)),)) for t in range(int(MOST_BEHIND) + 3)]
    for call in (*frames[:5], event, *frames[5:]):
        calls.add(call)
    assert [calls.pop(only_urgent=True) for _ in range(2)] == [event, None]
    assert calls.pop(only_urgent=False) == Call("blind", (MOST_BEHIND + 1, GIVEN_UP))
    assert [call.arguments[0].t for call in iter(partial(calls.pop, only_urgent=False), None)] == [
        MOST_BEHIND + 1,
        MOST_BEHIND + 2,
    ]


def test_live_a_very_large_grids_late_verdict_is_unknown_and_a_killed_monitor_leaves_no_process(broker, start, tap):
    numbers = range(1, VERY_LARGE + 1)
    # Each unit feeds its own load, so every voltage is 1 pu at 0°.
    units = Grid(
        name="units",
        buses=[Bus(bus=k, kind="pv" if k > 1 else "slack", load_mw=50) for k in numbers],
        branches=[Branch(from_bus=k // 2, to_bus=k, r=0, x=0.1) for k in numbers[1:]],
        machines=[Machine(bus=k, p_mw=50, v_set=1, h=5, d=2, xd_prime=0.3) for k in numbers],
    )
    heard = tap(broker.url, "g", kinds=[Status, Assessment, Observed, Measured, Alarm])
    env = Feed.ENV | {"SWINGWATCH_MONITOR_VERDICT_TIMEOUT": "1"}
    monitor = start("monitor", "--broker", broker.url, "--name", "g", env=env)
    heard.wait_ready("monitor", monitor)
    heard.send(Run(t=0, run="a", grid=units))
    heard.wait_for(Status, service="monitor", run="a", timeout=START_TIMEOUT)

    def send(tenths, volts):
        for k in tenths:
            vm = volts + 1e-5 * np.random.default_rng(k).normal(size=len(numbers))
            heard.send(Frame(t=k / 10, run="a", buses=numbers, vm=vm.tolist(), va=[0] * len(numbers)))
            heard.flush()

    send(range(5), 1)
    heard.wait_for(Assessment, type="I", timeout=START_TIMEOUT)
    children = psutil.Process(monitor.process.pid).children()
    (model,) = (child for child in children if "--multiprocessing-fork" in child.cmdline())
    model.suspend()
    try:
        send(range(5, 200), 0.85)
        heard.wait_for(Alarm, cause="voltage")
        heard.wait_for(Alarm, lambda alarm: "far behind" in alarm.message, cause="monitor_fault")
        wait_until(lambda: "overdue" in (heard.all(Assessment)[-1].reason or ""))
    finally:
        model.resume()
    monitor.kill()
    wait_until(lambda: not model.is_running() or model.status() == psutil.STATUS_ZOMBIE)
