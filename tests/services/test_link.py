import asyncio
import json
import urllib.error
import urllib.request

import pytest

from swingwatch.errors import InputError
from swingwatch.grid.events import Fault
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.codec import encode
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.status import Status
from swingwatch.mqtt import inbox
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.health import health, serve_health
from swingwatch.mqtt.link import Link, client_id
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.processes import free_port
from tests.live import wait_until

ALARM = Alarm(t=1, id="a", cause="fault", priority="high", state="unacknowledged", type="IV", message="Fault")


def change(number):
    return Change(t=number, run="r", id=f"e{number}", events=[Fault(t=number, bus=7)])


def frame(t):
    return Frame(t=t, buses=[1], vm=[1], va=[0])


def test_a_broker_crash_loses_no_event_and_no_retained_state(each_broker, tap):
    heard = tap(each_broker.url)
    with LinkThread(Link(each_broker.settings, "g", service="source")) as source:
        for message in (Run(t=0, run="r"), change(1), AlarmList(t=1, alarms=[ALARM])):
            source.send(message)
        heard.wait_for(AlarmList)
        each_broker.kill()
        source.send(change(2))
        each_broker.start()
        source.send(change(3))
        wait_until(lambda: len(heard.all(Change)) == 3)
        late = tap(each_broker.url)
        assert late.wait_for(AlarmList).alarms == (ALARM,)
        late.wait_for(Change, id="e3")
    for listener in (heard, late):
        listener.wait_for(Status, service="source", state="offline")
        assert sorted(event.id for event in listener.all(Change)) == ["e1", "e2", "e3"]
        assert len(listener.all(Run)) == 1


def test_what_is_sent_just_before_leaving_arrives_in_order(each_broker, tap):
    heard = tap(each_broker.url)

    async def burst():
        async with Link(each_broker.settings, "g") as link:
            for t in range(300):
                link.send(frame(t))
            link.send(ALARM)

    asyncio.run(burst())
    heard.wait_for(Alarm)
    assert [message.t for message in heard.all(Frame)] == list(range(300))


def test_a_link_hears_only_its_own_grid(broker, tap):
    one, every = tap(broker.url, "one"), tap(broker.url)
    every.send(ALARM, "two/#")
    every.send(frame(1), "one")
    one.wait_for(Frame)
    every.wait_for(Frame)
    assert [received.name for received in one.received] == ["one"]
    assert [received.name for received in every.received] == ["two__", "one"]


def test_a_full_inbox_drops_old_frames_and_keeps_events(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_WAITING", 3)
    box = inbox.Inbox("g", {Frame, Change})
    for message in (change(0), *(frame(t) for t in range(1, 10))):
        box.put(message.topic("g"), encode(message), False)
    assert [box.pop().message.t for _ in range(len(box))] == [0, 8, 9]
    assert box.dropped == 7


@pytest.mark.parametrize(
    "payload",
    [b"", b"\xff", b"[" * 100_000, b'{"v":2,"t":0,"buses":[],"vm":[],"va":[]}', encode(frame(0)) + b" " * 2**21],
    ids=["empty", "binary", "nested", "newer", "oversized"],
)
def test_a_bad_payload_is_counted_and_dropped(payload):
    box = inbox.Inbox("g", {Frame})
    box.put("swingwatch/g/frames", payload, False)
    assert (len(box), box.bad_payloads) == (0, 1)


def test_no_broker_is_an_error_once_patience_runs_out():
    link = Link(BrokerSettings(url=f"127.0.0.1:{free_port()}", patience=0.1))
    with pytest.raises(InputError, match=r"no broker at mqtt://127\.0\.0\.1"), LinkThread(link):
        pass


def test_health_follows_readiness_and_the_broker(broker):
    port = free_port()

    def get(path):
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{port}{path}"
            ) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    link = Link(broker.settings, "g", service="monitor")
    with serve_health(link, str(port)), LinkThread(link) as thread:
        assert get("/health")[0] == 503
        thread.report(state="ready", frames_shed=4)
        wait_until(lambda: get("/health")[0] == 200)
        assert 'swingwatch_frames_shed_total{grid="g",service="monitor"} 4.0' in get("/metrics")[1]
        with pytest.raises(InputError, match="in use"), serve_health(link, str(port)):
            pass
        broker.kill()
        wait_until(lambda: get("/health")[0] == 503)
        assert json.loads(get("/health")[1])["connected"] is False


def test_a_session_keeps_alarms_for_a_link_that_is_away(each_broker, tap):
    def link():
        return Link(each_broker.settings, "g", subscribe=[Alarm], session="pager")

    with LinkThread(link()):
        pass
    sender, heard = tap(each_broker.url, "g"), []
    sender.send(ALARM)
    sender.wait_for(Alarm)
    with LinkThread(link(), heard.append):
        assert wait_until(lambda: heard)[0].message == ALARM


def test_a_session_that_is_abandoned_expires_on_a_mosquitto_with_no_setting_for_it(mosquitto, tap, monkeypatch):
    monkeypatch.setattr("swingwatch.mqtt.link.SESSION_EXPIRY", 1)
    with LinkThread(Link(mosquitto.settings, "g", subscribe=[Alarm], session="pager")):
        pass
    log = mosquitto.conf.with_suffix(".log")
    wait_until(lambda: f"Expiring client {client_id('pager')}" in log.read_text(), what=log.read_text)


def test_a_handler_that_fails_is_a_fault_of_ours_and_no_bad_message(broker, tap):
    with LinkThread(Link(broker.settings, "g", service="page", subscribe=[Alarm]), lambda _: 1 / 0) as failing:
        failing.report(state="ready")
        heard = tap(broker.url, "g")
        heard.send(ALARM)
        status = heard.wait_for(Status, lambda status: status.faults)
        assert (status.bad_payloads, health(failing.link)[0]) == (0, 503)
