import asyncio
import threading
from functools import partial
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from monitor.service.backlog import Backlog
from monitor.service.jobs import Jobs
from monitor.signals import Job
from swingwatch.grid.events import Fault
from swingwatch.messages.feed import Change, Frame, Run


def frame(t, pmu="a"):
    return Frame(t=t, pmu=pmu, buses=[1], vm=[1], va=[0])


def emptied(backlog):
    return [backlog.pop(0) for _ in range(len(backlog))]


def test_an_event_passes_all_but_the_first_frame_and_a_run_ends_those_that_wait():
    backlog, event, run = Backlog(1), Change(t=3, id="e", events=[Fault(t=3, bus=1)]), Run(t=0, run="next")
    for message in (frame(1), frame(2), event):
        backlog.add(message)
    assert emptied(backlog) == [frame(1), event, frame(2)]
    for message in (frame(4), Run(t=0, run="overtaken"), event, run, frame(0)):
        backlog.add(message)
    assert emptied(backlog) == [run, frame(0)]


def test_in_an_overload_an_event_waits_only_for_the_last_frame_before_it():
    backlog, event = Backlog(max_lag=0.5), Change(t=90.5, id="e", events=[Fault(t=90.5, bus=1)])
    for t in range(100):
        backlog.add(frame(t))
    backlog.pop(now=0)
    backlog.pop(now=1)
    backlog.add(event)
    assert [backlog.pop(now=2), backlog.pop(now=3)] == [frame(90), event]


@given(st.floats(0.1, 0.9) | st.floats(2, 10))
def test_shedding_is_even_keeps_whole_instants_and_bounds_the_lag(load):
    """Two PMUs send 200 instants a second, and the monitor needs `load` times as long as that leaves it."""
    backlog, now, sent, handled = Backlog(max_lag=0.25), 0.0, 0, []
    while now < 1.5:
        while sent <= now * 200:
            backlog.add(frame(sent / 200, "a"))
            backlog.add(frame(sent / 200, "b"))
            sent += 1
        if backlog:
            handled.append(backlog.pop(now))
            assert now - handled[-1].t < 0.25 + 0.05 * load
        now += load / 400
    times = [message.t for message in handled[::2]]
    assert handled == [frame(t, pmu) for t in times for pmu in "ab"][: len(handled)]
    assert backlog.shed == 2 * sent - len(handled) - len(backlog)
    assert (backlog.shed > 0) == (load > 1)
    assert max(later - earlier for earlier, later in pairwise(times)) < (2 * load + 1) / 200


def test_a_waiting_job_gives_way_to_a_newer_one():
    async def work():
        started, gate, news = threading.Event(), threading.Event(), asyncio.Event()
        jobs = Jobs(partial(asyncio.get_running_loop().call_soon_threadsafe, news.set))
        jobs.submit(Job("analysis", lambda: started.set() or (gate.wait(60) and 1)))
        assert started.wait(60), "it starts although the loop has not turned"
        for number in (2, 3, 4):
            jobs.submit(Job("analysis", lambda number=number: number))
        jobs.submit(Job("ensemble", lambda: "not held up"))
        await news.wait()
        gate.set()
        while len(jobs.results) < 3:
            news.clear()
            await news.wait()
        jobs.close()
        return list(jobs.results)

    assert asyncio.run(work()) == ["not held up", 1, 4]


def test_after_a_stall_the_quiet_frames_go_and_a_disturbances_stay():
    def measured(t):
        angle = 50 * t  # The frequency is off nominal.
        return Frame(t=t, buses=[1, 2], vm=[1, 0.4 if 6 <= t < 6.1 else None if t == 2 else 1], va=[angle, angle + 10])

    backlog, sent = Backlog(max_lag=0.5), [measured(k / 60) for k in range(660)]
    for message in sent[:60]:
        backlog.add(message)
    handled = [backlog.pop(now=0.004 * k) for k in range(58)]
    for message in sent[60:]:
        backlog.add(message)
    while backlog:
        handled.append(backlog.pop(now=10 + 0.004 * len(handled)))
    assert [message for message in handled if 5.8 <= message.t <= 7] == sent[348:421]
    assert len(handled) < 0.7 * len(sent)
    assert sorted([*handled, *backlog.skipped], key=lambda message: message.t) == sent


def played(sent, cost):
    """The frames that are handled if each takes its `cost`, and when the last is done."""
    backlog, now, waiting, handled = Backlog(max_lag=0.5), 0.0, list(sent), []
    while waiting or backlog:
        while waiting and waiting[0].t <= now:
            backlog.add(waiting.pop(0))
        if backlog:
            handled.append(backlog.pop(now))
            now += cost(handled[-1])
        else:
            backlog.rest(now)
            now = waiting[0].t
    return handled, now


def test_what_a_disturbance_held_up_is_not_shed_while_it_drains():
    """A frame costs two thirds of the time between two, but the two that show a fault cost 0.7 s each."""
    sent = [Frame(t=k / 30, buses=[1, 2], vm=[1, 0.4 if 60 <= k < 62 else 1], va=[0, 10]) for k in range(300)]
    assert played(sent, lambda frame: 0.7 if frame.vm[1] < 1 else 0.022)[0] == sent


def test_however_slow_the_monitor_is_it_sees_each_frame_of_a_fault():
    sent = [Frame(t=k / 30, buses=[1, 2], vm=[1, 0.4 if 300 <= k < 302 else 1], va=[0, 10]) for k in range(600)]
    handled, end = played(sent, lambda _: 0.5)
    assert [frame for frame in handled if 9.96 < frame.t < 10.19] == sent[299:306]
    assert end < 25


def test_while_the_frames_are_behind_only_a_verdict_runs_and_a_job_that_is_no_longer_wanted_never_does():
    async def work():
        news, wanted = asyncio.Event(), {"ensemble": True, "linearisation": True, "event": True}
        jobs = Jobs(partial(asyncio.get_running_loop().call_soon_threadsafe, news.set))
        jobs.hold(behind=True)
        for key in wanted:
            jobs.submit(Job(key, lambda key=key: key, lambda key=key: wanted[key]))
        await news.wait()
        early, wanted["ensemble"] = jobs.results.popleft(), False
        jobs.hold(behind=False)
        later = []
        while jobs.busy:
            await asyncio.sleep(0.01)
            later += [jobs.results.popleft() for _ in range(len(jobs.results))]
        jobs.close()
        return early, later

    assert asyncio.run(work()) == ("event", ["linearisation"])
