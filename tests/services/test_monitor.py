import asyncio
import csv
import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from monitor.engine import Engine
from monitor.service.election import Election, find_predecessor
from monitor.service.loop import SUBSCRIPTIONS, ServiceLoop
from monitor.service.settings import MonitorSettings
from monitor.storage.archive.settings import ArchiveSettings
from monitor.storage.archive.writer import Archive
from swingwatch.errors import InputError
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Frame
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Assessment, GridModel, Observed
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from tests.live import ROOT, Feed, wait_until
from tests.monitor import drill
from tests.services.test_link import ALARM


def test_a_late_cleared_fault_is_announced_before_the_angles_part_and_only_on_its_grid(broker, start, tap):
    heard, other = tap(broker.url, "east"), tap(broker.url, "west")
    for listener, name in ((heard, "east"), (other, "west")):
        listener.monitor = start("monitor", "--broker", broker.url, "--name", name, env=Feed.ENV)
    heard.wait_ready("monitor", heard.monitor)
    other.wait_ready("monitor", other.monitor)
    Feed(other, "ieee14").play(until=0.95)
    Feed(heard, "ieee9-late").play(until=2.5)

    alarm = heard.wait_for(Alarm, cause="loss_of_sync")
    parted = heard.wait_for(Observed, lambda seen: max(seen.angles) - min(seen.angles) > 180)
    order = [received.message for received in heard.received]
    assert alarm.t < parted.t
    assert order.index(alarm) < order.index(parted)
    other.wait_for(Assessment, type="I")
    assert not other.all(Alarm)


def test_the_time_that_a_frame_took_is_no_silence_of_the_feed(broker, tap):
    heard, calls = tap(broker.url, "g"), []
    first, second, *_ = drill.feed(drill.scenario("ieee9", duration=0.1))

    class Slow(Engine):
        def handle(self, message, lag):
            calls.append(message.t)
            if message.t == first.t:
                heard.send(second)
                heard.wait_for(Frame, t=second.t)
                time.sleep(0.3)
            return ()

        def silence(self, seconds):
            calls.append("silence")
            return ()

    async def watch():
        settings = MonitorSettings(screening={"enabled": False})
        async with Link(broker.settings, "g", service="monitor", subscribe=SUBSCRIPTIONS) as link:
            archive = Archive(Path("unused"), ArchiveSettings(budget_mb=0))
            loop = ServiceLoop(link, Slow(drill.grid("ieee9"), settings), settings, archive)
            serving = asyncio.create_task(loop.serve())
            heard.send(first)
            await asyncio.to_thread(wait_until, lambda: second.t in calls)
            serving.cancel()

    asyncio.run(watch())
    assert calls[calls.index(first.t) + 1] == second.t


def test_an_overloaded_monitor_sheds_frames_says_so_and_still_alarms(broker, start, tap):
    heard = tap(broker.url, "g")
    impatient = Feed.ENV | {"SWINGWATCH_MONITOR_MAX_LAG": "0.02"}
    heard.wait_ready("monitor", start("monitor", "--broker", broker.url, "--name", "g", env=impatient))
    feed = Feed(heard, "ieee9-late", rate=120)
    for message in feed.messages:
        if message.t <= 3:
            heard.send(message)
    heard.wait_for(Alarm, cause="loss_of_sync")
    heard.wait_for(Alarm, lambda alarm: "shedding" in alarm.message, cause="data_quality")
    heard.wait_for(Status, lambda status: status.frames_shed > 0)


def test_silence_is_reported_but_a_pause_is_not(broker, start, tap):
    heard = tap(broker.url, "g")
    quick = Feed.ENV | {"SWINGWATCH_MONITOR_FEED__SILENCE": "0.3"}
    heard.wait_ready("monitor", start("monitor", "--broker", broker.url, "--name", "g", env=quick))
    heard.send(Playback(t=0, run="first", source="player", state="paused"))
    Feed(heard, "ieee9").play(until=0.95)
    heard.wait_for(Assessment, type="I")
    beats = len(heard.all(Status))
    wait_until(lambda: len(heard.all(Status)) >= beats + 3)
    assert (heard.all(Alarm), heard.all(Assessment)[-1].type) == ([], "I")
    heard.send(Playback(t=0, run="first", source="player", state="playing"))
    heard.wait_for(Alarm, cause="data_quality")
    wait_until(lambda: heard.all(Assessment)[-1].type == "unknown")


def test_a_snapshot_becomes_the_operating_point_and_a_bad_one_is_named(broker, start, tap, tmp_path):
    (folder := tmp_path / "snapshots").mkdir()
    heard = tap(broker.url, "ieee9")
    heard.wait_ready("monitor", start("monitor", "ieee9", "--broker", broker.url, "--snapshots", folder, env=Feed.ENV))

    export = shutil.copytree(ROOT / "swingwatch" / "cases" / "ieee9", tmp_path / "0900")
    with (export / "buses.csv").open() as file:
        buses = list(csv.DictReader(file))
    buses[4]["load_mw"] = 140
    with (export / "buses.csv").open("w") as file:
        csv.writer(file).writerows([buses[0].keys(), *(bus.values() for bus in buses)])
    for file in export.iterdir():
        os.utime(file, (time.time() - 600,) * 2)
    export.rename(folder / "0900")
    assert heard.wait_for(GridModel, lambda model: model.grid.buses[4].load_mw == 140).grid.name == "ieee9"
    assert 600 <= heard.wait_for(Status, lambda status: status.operating_point_age).operating_point_age < 900

    (folder / "0910.raw").write_text("cut short")
    status = heard.wait_for(Status, lambda status: "0910.raw" in status.detail)
    assert (status.state, status.operating_point_age >= 600) == ("ready", True)


def test_a_stall_loses_neither_an_unannounced_fault_nor_a_frame_of_its_capture(broker, start, tap, tmp_path):
    heard = tap(broker.url, "g")
    impatient = Feed.ENV | {"SWINGWATCH_MONITOR_MAX_LAG": "0.1"}
    monitor = start("monitor", "--broker", broker.url, "--name", "g", "--captures", "saved", env=impatient)
    heard.wait_ready("monitor", monitor)
    events = '[[events]]\nt = 8\nkind = "fault"\nbus = 7\n[[events]]\nt = 8.1\nkind = "clear_fault"\nbus = 7\n'
    (tmp_path / "a.toml").write_text(f'case = "ieee9"\nduration = 10\n{events}')
    feed = Feed(heard, tmp_path / "a.toml", announce=False)
    feed.play(until=1)
    monitor.process.send_signal(signal.SIGSTOP)
    feed.send(until=10)
    monitor.process.send_signal(signal.SIGCONT)
    assert 8 <= heard.wait_for(Alarm, cause="fault").t < 8.2
    assert heard.wait_for(Status, lambda status: (status.t or 0) > 9.9).frames_shed
    monitor.process.terminate()
    monitor.process.wait(120)
    frames = [message for message in read_recording(next((tmp_path / "saved").iterdir())) if message.kind == "frame"]
    assert [round(60 * frame.t) for frame in frames if 4 <= frame.t < 9.5] == list(range(240, 570))


def test_a_second_monitor_of_one_name_leaves_at_once_and_says_nothing_on_the_broker(broker, start, tap):
    heard, arguments = tap(broker.url, "g"), ("monitor", "--broker", broker.url, "--name", "g")
    with LinkThread(Link(broker.settings, "g", service="monitor")) as first:
        second = start(*arguments)
        assert second.process.wait(120) == 2
        assert "another monitor is already watching `g`" in second.output()
        assert {(status.started, status.state) for status in heard.all(Status)} == {
            (first.link.status.started, "starting")
        }


def test_of_two_monitors_that_start_together_the_later_yields_and_the_first_restores_its_alarms(broker, tap):
    heard = tap(broker.url, "g")

    async def monitor(alarms):
        link = Link(broker.settings, "g", service="monitor")
        async with Link(broker.settings, "g", subscribe=[Status]) as listener, link:
            if not alarms:
                await asyncio.to_thread(heard.wait_for, AlarmList)
            link.send(AlarmList(t=0, alarms=alarms))
            link.report()
            await Election(link, listener, lambda: None).run()

    async def main():
        first = asyncio.create_task(monitor([ALARM]))
        with pytest.raises(InputError, match="another monitor"):
            await asyncio.create_task(monitor([]))
        await asyncio.to_thread(heard.wait_for, AlarmList, alarms=())
        await asyncio.to_thread(wait_until, lambda: heard.all(AlarmList)[-1].alarms)
        assert not (first.done() or heard.all(Status, state="offline"))

    asyncio.run(main())


def test_a_status_left_by_a_monitor_that_lost_power_keeps_no_other_out(broker, tap):
    tap(broker.url, "g").send(Status(service="monitor", state="ready"))
    tap(broker.url, "g").wait_for(Status)

    async def main():
        async with Link(broker.settings, "g", subscribe=[Status]) as listener:
            assert await listener.wait(60)
            await find_predecessor(listener, paired=False)
            return listener.inbox.received

    assert asyncio.run(main()) == 1
