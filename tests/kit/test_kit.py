import re
import shutil
import subprocess
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import pytest

from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.control import Control
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.status import Status
from swingwatch.testing.kit import Kit
from swingwatch.testing.run import PlayedRun
from tests.live import ROOT

PROJECT = Path(__file__).with_name("project")


def test_a_users_tests_pass_beside_their_own_monitor_and_configs(tmp_path):
    folder = shutil.copytree(PROJECT, tmp_path / "project")
    command = [sys.executable, "-m", "pytest", "alarm_tests.py"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "1 passed" in result.stdout, result.stdout + result.stderr


def test_loading_the_plugin_imports_nothing_heavy():
    code = "import sys, swingwatch.testing.plugin; print(*{'numba', 'dash', 'numpy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"


def test_a_consumer_meets_drops_delays_and_duplicates(swingwatch, tap):
    consumer = tap(swingwatch.broker_url)
    faults = {"drop": 0.3, "delay": {"alarms": 0.5}, "duplicate": {"alarms": 1}}
    run = swingwatch.play("project/late.toml", speed=2, **faults)
    alarm = run.expect_alarm(cause="loss_of_sync", before=1.5)
    run.acknowledge(alarm)
    # The stream may have ended by now, and `expect_alarm` then waits only for a moment.
    consumer.wait_for(Alarm, id=alarm.id, state="acknowledged")
    run.expect_alarm(id=alarm.id, state="acknowledged")
    run.wait()

    assert 0.55 < len(consumer.all(Frame)) / 151 < 0.85
    consumer.wait_for(Alarm, lambda record: consumer.all(Alarm).count(record) == 2, cause="loss_of_sync")
    assert Counter(consumer.all(Alarm))[alarm] == 2
    assert run.alarms.count(alarm) == 1
    order = [received.message for received in consumer.received]
    fault = consumer.wait_for(Alarm, cause="fault")
    assert max(message.t for message in order[: order.index(fault)] if isinstance(message, Frame)) > fault.t + 0.1


def test_an_alarm_outlives_an_outage_of_the_embedded_broker(swingwatch, tap, tmp_path):
    # The stream goes on while the broker starts again, and must outlast that.
    (long := tmp_path / "long.toml").write_text((PROJECT / "late.toml").read_text().replace("= 2.5", "= 120"))
    consumer = tap(swingwatch.broker_url)
    run = swingwatch.play(long, outage=(1.1, 0.5))
    run.expect_alarm(cause="loss_of_sync")
    run.expect_alarm(cause="data_quality")
    consumer.wait_for(Frame, lambda frame: frame.t > 1.5)
    assert consumer.link.connections == 2


def test_a_recording_on_the_users_broker_keeps_off_real_grids_and_leaves_nothing(mosquitto, tap, start, tmp_path):
    assert start("simulate", PROJECT / "late.toml", "--out", "late.jsonl").process.wait(300) == 0
    with Kit(mosquitto.url) as kit:
        run = kit.play(tmp_path / "late.jsonl", speed=0.5, outage=(1.1, 0.2))
        run.expect_alarm(cause="loss_of_sync")
        assert run.name.startswith("test-")
    after = tap(mosquitto.url)
    after.send(Run(t=0), "marker")
    after.wait_for(Run)
    assert {received.name for received in after.received} == {"marker"}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("absent.toml", {}, "absent.toml: no such file"),
        ("ieee9", {"drop": 2}, "drop: 2 is not between 0 and 1"),
        ("ieee9", {"delay": {"alarm": 1}}, "delay: 'alarm' is none of the channels"),
    ],
)
def test_a_mistake_in_a_test_is_named_at_once(source, options, message):
    with pytest.raises(InputError, match=message):
        Kit().play(source, **options)


def test_the_consumer_in_the_docs_works_as_printed(swingwatch, tap, monkeypatch):
    """The stream is slow until the pager has called, so that it outlasts the broker's start on any machine."""

    def hurry(run, wait=PlayedRun.wait):
        tap(swingwatch.broker_url, run.name, kinds=[]).send(Control(id="hurry", action="speed", speed=4))
        wait(run)

    monkeypatch.setattr(swingwatch, "play", partial(swingwatch.play, speed=0.25))
    monkeypatch.setattr(PlayedRun, "wait", hurry)
    example = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "testing.md").read_text("utf-8"), re.DOTALL)[1]
    exec(example, names := {})
    names["test_the_pager_calls_once"](swingwatch)


def test_an_alarm_can_be_shelved_and_stays_so_when_the_monitor_is_killed_and_started_again(swingwatch, tap):
    consumer = tap(swingwatch.broker_url)
    run = swingwatch.play("ieee9-late", speed=2)
    alarm = run.expect_alarm(cause="loss_of_sync")
    run.shelve(alarm, 60)
    assert run.expect_alarm(id=alarm.id, state="shelved").shelved_until > 60
    run.kill_monitor()
    consumer.wait_for(Status, service="monitor", state="offline")
    run.expect_no_alarm(id=alarm.id, state="acknowledged")
    run.restart_monitor()
    assert (alarm.id, "shelved") in [
        (each.id, each.state) for each in tap(swingwatch.broker_url).wait_for(AlarmList).alarms
    ]
