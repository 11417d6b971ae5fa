"""A dead monitor is an alarm."""

import json
from urllib.request import Request, urlopen

import pytest

from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.journal import Receipt
from swingwatch.messages.status import LOST, Status
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from tests.dashboard.browser import start_dashboard
from tests.dashboard.test_service import fetch
from tests.live import wait_until

DIED, STOPPED = (Status(service="monitor", state="offline", detail=detail) for detail in (LOST, ""))


def shown(desk, name="g"):
    return [(each["cause"], each["state"]) for each in desk.update(name=name).parts.get("alarms", [])]


def order(desk, action, **fields):
    name = desk.update().parts["alarms"][0]["id"]
    desk.grids.send("g", command := Command(id=f"{action} {desk.now}", action=action, alarm=name, **fields))
    return command


@pytest.mark.parametrize(("last", "seconds"), [([], 3), ([DIED], 1), ([STOPPED], 1)])
def test_a_monitor_that_goes_is_one_alarm_until_it_is_back_and_acknowledged(desk, last, seconds):
    desk.hear(*last)
    desk.passes(seconds)
    assert not shown(desk)
    desk.passes(10)
    assert (shown(desk), desk.grids.lost()) == ([("monitor_lost", "unacknowledged")], {"g": True})
    desk.hear(AlarmList(t=0, alarms=[]))
    desk.passes(1, beating=True)
    assert (shown(desk), desk.grids.lost()) == ([("monitor_lost", "returned")], {"g": False})
    order(desk, "acknowledge")
    assert [(each.sequence, each.state) for each, _ in desk.published] == list(
        enumerate(["unacknowledged", "returned", "normal"])
    )


def test_it_can_be_shelved_and_acknowledged_with_the_broker_away(desk):
    desk.connected = False
    desk.passes(4)
    order(desk, "shelve", seconds=5)
    desk.passes(4)
    assert shown(desk) == [("monitor_lost", "shelved")]
    desk.passes(2)
    assert shown(desk) == [("monitor_lost", "unacknowledged")]
    order(desk, "acknowledge")
    desk.passes(10)
    assert shown(desk) == [("monitor_lost", "acknowledged")]


def test_a_monitor_that_died_before_the_dashboard_came_is_missed_and_one_that_was_stopped_is_not(desk):
    desk.hear(DIED, name="died")
    desk.hear(STOPPED, name="stopped")
    desk.passes(5, beating=True)
    assert desk.grids.lost() == {"g": False, "died": True, "stopped": False}


def test_a_stall_of_the_dashboard_itself_is_no_lost_monitor(desk):
    desk.grids.tick()
    desk.now = 60
    desk.passes(0.5)
    desk.passes(5, beating=True)
    assert not desk.published


def test_the_notice_of_shed_frames_ends_with_the_shedding(desk):
    for desk.now, notices in ((1, ["40 frames shed"]), (3, ["40 frames shed"]), (8, [])):
        desk.hear(Status(service="monitor", state="ready", frames_shed=40))
        assert desk.update().notices == notices


def test_a_live_dashboard_repeats_a_command_across_a_brokers_restart_and_reports_a_dead_monitor(mosquitto, tap):
    """A slow machine may raise `monitor_lost` early and for another cause, so nothing here depends on when or why."""

    def update():
        return fetch(f"{dashboard.url}api/update?grid=g&awaited=mine")

    def is_lost():
        return 'swingwatch_monitor_lost{grid="g"} 1.0' in urlopen(f"{dashboard.url}metrics").read().decode()

    with start_dashboard(mosquitto.url) as dashboard:
        with LinkThread(Link(mosquitto.settings, "g", service="monitor")) as monitor:
            monitor.report(state="ready")
            wait_until(lambda: update()["health"]["lamps"]["monitor"][0])
            body = json.dumps({"kind": "command", "id": "mine", "action": "acknowledge", "alarm": "a"}).encode()
            request = Request(f"{dashboard.url}api/orders?grid=g", body, {"Content-Type": "application/json"})
            assert urlopen(request).status == 202
            mosquitto.kill()
            mosquitto.start()
            heard = tap(mosquitto.url, "g")
            assert heard.wait_for(Command).alarm == "a"
            wait_until(lambda: monitor.send(Receipt(id="mine")) or update()["outcomes"]["mine"][0] == "done")
            wait_until(lambda: not is_lost())
        assert heard.wait_for(Alarm, cause="monitor_lost").priority == "high"
        wait_until(is_lost)
        assert "monitor_lost" in [each["cause"] for each in update()["parts"]["alarms"]]
        dashboard.wait_for_output("monitor_lost on 'g'")
