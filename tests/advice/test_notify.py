"""`swingwatch notify`, with a real broker, mail server and webhook on loopback."""

import json
import shutil
import sqlite3
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import urlopen

import psutil
import pytest
from aiosmtpd.controller import Controller

from swingwatch import InputError
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.status import LOST, Status
from swingwatch.mqtt.inbox import Received
from swingwatch.notify.deliveries import MAX_NOTICES, DeliveryQueue, Notice
from swingwatch.notify.recipients import Sender, recipients
from swingwatch.notify.selection import NoticeSelector
from swingwatch.notify.state_file import StateFile
from swingwatch.processes import free_port
from tests.live import wait_until


def alarm(name, cause="loss_of_sync", priority="critical", state="unacknowledged"):
    facts = {"cause": cause, "priority": priority, "state": state, "type": "IV"}
    return Alarm(t=1, raised_t=1, id=name, message=f"<b>{name}</b>", advice="Do this", **facts)


@pytest.fixture
def webhook():
    """`answer` gives the status for each message, and may take its time."""

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = server.answer(body["message"])
            server.taken += [body] * (status == 200)
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.taken, server.answer, server.url = [], lambda _: 200, f"json://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


class MailServer:
    def __init__(self):
        self.port, self.taken, self.refused, self.refusals = free_port(), [], {"gone@grid.test"}, 0

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            self.refusals += 1
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        cause = envelope.content.decode().partition("Subject: grid: ")[2].split()[0]
        self.taken += [(address, cause) for address in envelope.rcpt_tos]
        return "250 OK"


@pytest.fixture
def mail():
    server = MailServer()
    controller = Controller(
        server, hostname="127.0.0.1", port=server.port, server_hostname="grid.test", ready_timeout=60
    )
    controller.start()
    yield server
    controller.stop()


def get(port, path):
    try:
        with urlopen(f"http://127.0.0.1:{port}/{path}") as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()
    except URLError:
        return None, ""


def sent_in(path):
    with closing(sqlite3.connect(path, timeout=60)) as db:
        has_table = db.execute("PRAGMA user_version").fetchone()[0]
        return has_table and [name for (name,) in db.execute("SELECT alarm FROM notices WHERE sent IS NOT NULL")]


def test_each_critical_alarm_arrives_once_through_a_broker_outage_and_a_restart(broker, start, tap, webhook, tmp_path):
    def notifier():
        child = start("notify", webhook.url, "--broker", broker.url, "--state", tmp_path / "sent")
        child.wait_for_output("notify is ready")
        return child

    def stand(*alarms):
        monitor.send(alarms[-1])
        monitor.send(AlarmList(t=1, alarms=alarms))

    statuses = iter([503])
    webhook.answer = lambda _: next(statuses, 200)
    first, monitor = notifier(), tap(broker.url, "grid", kinds=[])
    broker.kill()
    stand(alarm("minor", "fault", "high"), alarm("in the outage"))
    broker.start()
    first.wait_for_output("sent 'grid")
    wait_until(lambda: sent_in(tmp_path / "sent") == ["in the outage"])
    first.kill()
    stand(alarm("in the outage"), alarm("while it was down"))
    notifier()
    # The list and the single alarms come by two connections, in no order.
    wait_until(lambda: len(webhook.taken) > 1)
    stand(alarm("in the outage", state="returned"), alarm("while it was down"), alarm("last"))
    wait_until(lambda: any("last" in each["message"] for each in webhook.taken))
    assert [each["message"].splitlines()[:2] for each in webhook.taken] == [
        [f"<b>{name}</b>", "Do this"] for name in ("in the outage", "while it was down", "last")
    ]
    assert webhook.taken[0]["title"] == "grid: loss_of_sync (critical)"


def test_a_refused_recipient_costs_the_others_nothing_and_shows_in_health_and_metrics(
    broker, start, tap, mail, tmp_path
):
    url = f"mailto://127.0.0.1:{mail.port}?from=a@grid.test&to=gone@grid.test,day@grid.test&cc=night@grid.test"
    port = free_port()
    child = start("notify", url, "--broker", broker.url, "--state", tmp_path / "sent", "--health", port)
    child.wait_for_output("notify is ready")
    assert get(port, "health")[0] == 200
    monitor = tap(broker.url, "grid", kinds=[])
    monitor.send(alarm("first"))
    wait_until(lambda: mail.refusals >= 2)
    monitor.send(alarm("second", "feed_lost", "high"))
    expected = [(f"{who}@grid.test", cause) for who in ("day", "night") for cause in ("feed_lost", "loss_of_sync")]
    wait_until(lambda: len(mail.taken) >= 4 and "2 of its notices" in get(port, "health")[1])
    assert sorted(mail.taken) == expected
    status, body = get(port, "health")
    assert status == 503 and "No such mailbox" in body and "No such mailbox" in child.output()

    def owed():
        return sorted(line.split()[-1] for line in get(port, "metrics")[1].splitlines() if "notices_owed{" in line)

    wait_until(lambda: owed() == ["0.0", "0.0", "2.0"], what=owed)

    mail.refused.clear()
    wait_until(lambda: get(port, "health")[0] == 200)
    assert sorted(mail.taken) == sorted(
        [*expected, ("gone@grid.test", "feed_lost"), ("gone@grid.test", "loss_of_sync")]
    )


def test_a_notice_on_which_the_server_hangs_does_not_hold_up_the_next(broker, start, tap, webhook, tmp_path):
    tries, released = [], threading.Event()

    def answer(message):
        if "poison" not in message:
            return 200
        tries.append(message)
        if len(tries) > 1:
            released.wait(120)
        return 400

    webhook.answer = answer
    child = start("notify", f"{webhook.url}?rto=120", "--broker", broker.url, "--state", tmp_path / "sent")
    child.wait_for_output("notify is ready")
    monitor = tap(broker.url, "grid", kinds=[])
    try:
        monitor.send(alarm("poison"))
        wait_until(lambda: len(tries) == 2)
        monitor.send(alarm("next", "monitor_fault", "high"))
        wait_until(lambda: webhook.taken)
    finally:
        released.set()
    assert webhook.taken[0]["title"] == "grid: monitor_fault (high)" and "400" in child.output()


@pytest.mark.skipif(sys.platform != "linux", reason="needs another process's limit on file sizes")
def test_with_a_full_disk_the_alarm_is_sent_health_fails_and_the_record_is_made_up_later(
    broker, start, tap, webhook, tmp_path
):
    port = free_port()
    child = start("notify", webhook.url, "--broker", broker.url, "--state", tmp_path / "sent", "--health", port)
    process = psutil.Process(child.process.pid)
    usual = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))
    wait_until(lambda: "state file" in get(port, "health")[1])
    tap(broker.url, "grid", kinds=[]).send(alarm("on a full disk"))
    wait_until(lambda: webhook.taken)
    assert get(port, "health")[0] == 503

    process.rlimit(psutil.RLIMIT_FSIZE, usual)
    wait_until(lambda: get(port, "health")[0] == 200 and sent_in(tmp_path / "sent"))
    (key, _), *_ = (recipient.keys(broker.url) for recipient in recipients([webhook.url]))
    assert [each.notice.alarm for each in StateFile(tmp_path / "sent").load({key: key})] == ["on a full disk"]
    assert len(webhook.taken) == 1


def test_the_state_is_kept_by_an_sqlite_that_has_no_iif(tmp_path, monkeypatch):
    def connect(path, real=sqlite3.connect):
        db = real(path)
        db.set_authorizer(lambda _, __, name, *___: sqlite3.SQLITE_DENY if name == "iif" else sqlite3.SQLITE_OK)
        return db

    monkeypatch.setattr(sqlite3, "connect", connect)
    listed = AlarmList(t=1, alarms=[alarm("a")])
    assert Night(tmp_path / "sent").at(0, listed) + Night(tmp_path / "sent").at(0, listed) == ["a"]


def test_a_failure_gives_its_cause_and_none_of_the_url_s_secrets():
    (recipient,) = recipients([f"json://me:hunter2@127.0.0.1:{free_port()}/T0KEN-IN-THE-PATH"])
    why = Sender(recipient).send(Notice("grid", "a", "critical", "title", "body"))
    assert "refused" in why and "hunter2" not in why and "T0KEN" not in why


def test_a_state_file_of_version_1_gives_each_recipient_what_its_url_was_owed(tmp_path):
    url = "mailto://127.0.0.1:2525?from=monitor@grid.test&to=day@grid.test,night@grid.test"
    keys = dict(recipient.keys("mqtt://127.0.0.1:1883") for recipient in recipients([url]))
    path = Path(shutil.copy(Path(__file__).parent / "data" / "notify-1.sqlite", tmp_path))
    for _ in range(2):
        file = StateFile(path)
        queue = DeliveryQueue(keys, file.load(keys))
        queue.owe(Notice("grid", "sent", "critical", "", "Heard again"))
        assert [[each.notice.body for each in queue.owed(key)] for key in keys] == [["The owed alarm"]] * 2
        file.save(queue.take_changes())


def test_a_flood_of_lesser_notices_never_pushes_out_a_critical_one():
    queue = DeliveryQueue(["phone"])
    for k in range(MAX_NOTICES + 5):
        queue.owe(Notice("grid", str(k), "low" if k else "critical", "", ""))
    assert (queue.next_due("phone", retry=False).notice.alarm, queue.abandoned) == ("0", 5)


class Night:
    """A notifier with one recipient, and a clock that the test moves."""

    def __init__(self, path, priority="critical", causes=()):
        self.file = StateFile(path)
        self.deliveries = DeliveryQueue(["phone"], self.file.load({"phone": "phone"}))
        self.selector = NoticeSelector(self.deliveries, priority, causes, 0)

    def at(self, now, *messages, retained=False, connected=True):
        for message in messages:
            self.selector.hear(Received("grid", message, retained), now)
        self.selector.tick(now, connected)
        sent = []
        while delivery := self.deliveries.next_due("phone", retry=False):
            self.deliveries.mark_sent(delivery)
            sent.append(delivery.notice.alarm)
        self.file.save(self.deliveries.take_changes())
        assert not self.file.fault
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
        recipients(["nonsense://hunter2"])
    assert "hunter2" not in str(refusal.value)
    (tmp_path / "notes").write_text("mine, and long enough to have a header")
    with pytest.raises(InputError, match="notes"):
        StateFile(tmp_path / "notes").load({})
    assert (tmp_path / "notes").read_text().startswith("mine")
