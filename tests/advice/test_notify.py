"""`swingwatch notify`, with a real broker and a webhook on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from swingwatch import InputError
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.status import LOST, Status
from swingwatch.mqtt.inbox import Received
from swingwatch.notify.deliveries import DeliveryQueue
from swingwatch.notify.selection import NoticeSelector
from swingwatch.notify.service import destinations
from tests.live import wait_until


def alarm(name, cause="loss_of_sync", priority="critical", state="unacknowledged"):
    facts = {"cause": cause, "priority": priority, "state": state, "type": "IV"}
    return Alarm(t=1, raised_t=1, id=name, message=f"<b>{name}</b>", advice="Do this", **facts)


@pytest.fixture
def webhook():
    """It refuses its first request, as a service that is down for a moment would."""

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.taken += [body] * server.up
            self.send_response(200 if server.up else 503)
            self.end_headers()
            server.up = True

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.taken, server.up, server.url = [], False, f"json://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_each_critical_alarm_arrives_once_through_a_broker_outage_and_a_restart(broker, start, tap, webhook, tmp_path):
    def notifier():
        child = start("notify", webhook.url, "--broker", broker.url, "--state", tmp_path / "sent")
        child.wait_for_output("notify is ready")
        return child

    def stand(*alarms):
        monitor.send(alarms[-1])
        monitor.send(AlarmList(t=1, alarms=alarms))

    first, monitor = notifier(), tap(broker.url, "grid", kinds=[])
    broker.kill()
    stand(alarm("minor", "fault", "high"), alarm("in the outage"))
    broker.start()
    first.wait_for_output("sent 'grid")
    first.kill()
    stand(alarm("in the outage"), alarm("while it was down"))
    notifier()
    stand(alarm("in the outage", state="returned"), alarm("while it was down"), alarm("last"))
    wait_until(lambda: any("last" in each["message"] for each in webhook.taken))
    assert [each["message"].splitlines()[:2] for each in webhook.taken] == [
        [f"<b>{name}</b>", "Do this"] for name in ("in the outage", "while it was down", "last")
    ]
    assert webhook.taken[0]["title"] == "grid: loss_of_sync (critical)"


class Night:
    """A desk with one destination, and a clock that the test moves."""

    def __init__(self, path, priority="critical", causes=()):
        self.deliveries = DeliveryQueue(path, ["phone"])
        self.selector = NoticeSelector(self.deliveries, priority, causes, 0)

    def at(self, now, *messages, retained=False, connected=True):
        for message in messages:
            self.selector.hear(Received("grid", message, retained), now)
        self.selector.tick(now, connected)
        sent = []
        while notice := self.deliveries.owed("phone"):
            self.deliveries.sent("phone", notice)
            sent.append(notice.alarm)
        return sent


READY, DIED = Status(service="monitor", state="ready"), Status(service="monitor", state="offline", detail=LOST)


def test_a_lost_monitor_is_told_once_for_each_loss_and_a_quick_restart_not_at_all(tmp_path):
    night = Night(tmp_path / "sent")
    assert night.at(0, READY) + night.at(1, DIED) + night.at(4, READY) + night.at(5, DIED) == []
    assert night.at(11, alarm("the dashboard's", "monitor_lost", "high")) + night.at(60) == ["monitor_lost"]
    restarted = Night(tmp_path / "sent")
    assert restarted.at(0, DIED, retained=True) + restarted.at(60) == []
    assert restarted.at(61, READY) + restarted.at(72) == ["monitor_lost"]


def test_a_short_outage_of_the_broker_is_no_news_and_a_long_one_is(tmp_path):
    night = Night(tmp_path / "sent")
    assert night.at(0, READY) + night.at(20, connected=False) + night.at(21) + night.at(22, READY) == []
    assert night.at(53, connected=False) == ["monitor_lost"]


def test_alarms_are_chosen_by_priority_or_cause_and_a_shelved_one_is_left(tmp_path):
    alarms = [alarm("a", "fault", "high"), alarm("b", "insecure", "medium"), alarm("c", "large_swing", "medium")]
    listed = AlarmList(t=1, alarms=[*alarms, alarm("d", state="shelved"), alarm("e", state="returned")])
    assert Night(tmp_path / "sent", "high", ["insecure"]).at(0, listed, listed) == ["e", "a", "b"]


def test_a_bad_url_is_refused_without_showing_it_and_another_program_s_file_is_left_alone(tmp_path):
    with pytest.raises(InputError, match=r"^URL 1 is not") as refusal:
        destinations(["nonsense://hunter2"])
    assert "hunter2" not in str(refusal.value)
    (tmp_path / "notes").write_text("mine, and long enough to have a header")
    with pytest.raises(InputError, match="notes"):
        DeliveryQueue(tmp_path / "notes", [])
    assert (tmp_path / "notes").read_text().startswith("mine")
