"""A dead monitor is an alarm, and an operator's command is sent until it takes effect."""

import json
from urllib.request import Request, urlopen

import pytest

from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.status import LOST, Status
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from tests.dashboard.browser import start_dashboard
from tests.dashboard.test_service import fetch
from tests.dashboard.test_status import alarm
from tests.live import wait_until

DIED, STOPPED = (Status(service="monitor", state="offline", detail=detail) for detail in (LOST, ""))


def passes(desk, seconds, beating=False):
    for _ in range(round(4 * seconds)):
        desk.now += 0.25
        if beating:
            desk.beat()
        desk.grids.tick()


def shown(desk, name="g"):
    return [(each["cause"], each["state"]) for each in desk.update(name=name).parts.get("alarms", [])]


def order(desk, action, **fields):
    name = desk.update().parts["alarms"][0]["id"]
    desk.grids.send("g", command := Command(id=f"{action} {desk.now}", action=action, alarm=name, **fields))
    return command


@pytest.mark.parametrize(("last", "seconds"), [([], 3), ([DIED], 1), ([STOPPED], 1)])
def test_a_monitor_that_goes_is_one_alarm_until_it_is_back_and_acknowledged(desk, last, seconds):
    desk.hear(*last)
    passes(desk, seconds)
    assert not shown(desk)
    passes(desk, 10)
    assert (shown(desk), desk.grids.lost()) == ([("monitor_lost", "unacknowledged")], {"g": True})
    desk.hear(AlarmList(t=0, alarms=[]))
    passes(desk, 1, beating=True)
    assert (shown(desk), desk.grids.lost()) == ([("monitor_lost", "returned")], {"g": False})
    order(desk, "acknowledge")
    assert [(each.sequence, each.state) for each, _ in desk.published] == list(
        enumerate(["unacknowledged", "returned", "normal"])
    )


def test_it_can_be_shelved_and_acknowledged_with_the_broker_away(desk):
    desk.connected = False
    passes(desk, 4)
    order(desk, "shelve", seconds=5)
    passes(desk, 4)
    assert shown(desk) == [("monitor_lost", "shelved")]
    passes(desk, 2)
    assert shown(desk) == [("monitor_lost", "unacknowledged")]
    order(desk, "acknowledge")
    passes(desk, 10)
    assert shown(desk) == [("monitor_lost", "acknowledged")]


def test_a_monitor_that_died_before_the_dashboard_came_is_missed_and_one_that_was_stopped_is_not(desk):
    desk.hear(DIED, name="died")
    desk.hear(STOPPED, name="stopped")
    passes(desk, 5, beating=True)
    assert desk.grids.lost() == {"g": False, "died": True, "stopped": False}


def test_a_stall_of_the_dashboard_itself_is_no_lost_monitor(desk):
    desk.grids.tick()
    desk.now = 60
    passes(desk, 0.5)
    passes(desk, 5, beating=True)
    assert not desk.published


@pytest.mark.parametrize(
    ("action", "effect"),
    [
        ("acknowledge", {"state": "acknowledged"}),
        ("acknowledge", {"raised_t": 5}),
        ("shelve", {"state": "shelved"}),
        ("note", {"notes": ["ann: crew sent"]}),
    ],
)
def test_a_command_is_repeated_until_its_alarm_shows_it_or_is_raised_anew(desk, action, effect):
    desk.hear(alarm("a"))
    command = order(desk, action, text="crew sent" * (action == "note"))
    passes(desk, 2, beating=True)
    desk.hear(alarm("a", sequence=1, **effect))
    passes(desk, 5, beating=True)
    assert desk.published == [(command, "g")] * 3


def test_the_notice_of_shed_frames_ends_with_the_shedding(desk):
    for desk.now, notices in ((1, ["40 frames shed"]), (3, ["40 frames shed"]), (8, [])):
        desk.hear(Status(service="monitor", state="ready", frames_shed=40))
        assert desk.update().notices == notices


def test_a_live_dashboard_mends_an_acknowledgement_that_a_restart_lost_and_reports_a_dead_monitor(mosquitto, tap):
    def listed():
        return fetch(f"{dashboard.url}api/update?grid=g")["parts"].get("alarms", [])

    with start_dashboard(mosquitto.url) as dashboard:
        with LinkThread(Link(mosquitto.settings, "g", service="monitor")) as monitor:
            monitor.report(state="ready")
            monitor.send(AlarmList(t=1, alarms=[alarm("a")]))
            wait_until(listed)
            body = json.dumps({"kind": "command", "action": "acknowledge", "alarm": "a"}).encode()
            request = Request(f"{dashboard.url}api/orders?grid=g", body, {"Content-Type": "application/json"})
            assert urlopen(request).status == 202
            mosquitto.kill()
            mosquitto.start()
            heard = tap(mosquitto.url, "g")
            assert heard.wait_for(Command).alarm == "a"
        assert heard.wait_for(Alarm, lambda each: "offline" in each.message, cause="monitor_lost").priority == "high"
        assert "monitor_lost" in [each["cause"] for each in listed()]
        assert 'swingwatch_monitor_lost{grid="g"} 1.0' in urlopen(f"{dashboard.url}metrics").read().decode()
        assert "monitor_lost on 'g'" in dashboard.output()
