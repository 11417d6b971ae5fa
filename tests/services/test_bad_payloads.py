import json
import random
import socket

from monitor.service.loop import SUBSCRIPTIONS
from swingwatch.grid.events import Fault
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.codec import MESSAGES, encode
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Forecast
from swingwatch.mqtt.publisher import SUBSCRIPTIONS as SOURCE_SUBSCRIPTIONS
from tests.live import Feed, Mosquitto

EACH, REPEATS = 10_000, 5
WRONG_VALUES = (None, {"a": []}, [[None]])
REAL = [
    Frame(t=0, buses=[1], vm=[1], va=[0]),
    Change(t=0, id="e", events=[Fault(t=0, bus=7)]),
    Run(t=0),
    Control(id="c", action="pause"),
    Command(id="c", action="acknowledge", alarm="a"),
    Playback(t=0, source="player", state="paused"),
    Status(service="monitor", state="ready"),
]


def malformed(kind, dice):
    """Noise, messages that are cut short, and ones with a wrong value in a field that they need."""
    real = encode(next((message for message in REAL if isinstance(message, kind)), REAL[0]))
    needed = [name for name, field in kind.model_fields.items() if field.is_required()]
    wrong = [json.dumps(json.loads(real) | {name: value}).encode() for name in needed for value in WRONG_VALUES]
    for _ in range(EACH // REPEATS // 4):
        yield dice.randbytes(dice.randrange(60))
        yield real[: dice.randrange(len(real))]
        yield dice.choice([b"null", b"[]", b"{}", b"NaN", b'"text"', b"[" * 300, b'{"t":' + b"9" * 500 + b"}"])
        yield dice.choice(wrong)


def packet(first_byte, body):
    """By hand, since a client library would take ten times as long as the services do."""
    high, low = divmod(len(body), 128)
    return bytes([first_byte, low | 128, high] if high else [first_byte, low]) + body


def flood(port, kinds, keep_up=lambda sent: None):
    """`EACH` malformed payloads on each kind's topic of the grid `g`. After each, `keep_up` hears how many so far."""
    dice = random.Random(7)
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        assert client.recv(4) == b"\x20\2\0\0"
        for number, kind in enumerate(kinds, 1):
            topic = f"swingwatch/g/{kind.channel}" + {Status: "/monitor", Forecast: "/event"}.get(kind, "")
            head = len(topic).to_bytes(2) + topic.encode()
            client.sendall(b"".join(packet(0x30, head + payload) for payload in malformed(kind, dice)) * REPEATS)
            keep_up(number * EACH)


def test_ten_thousand_malformed_payloads_on_every_topic_stop_neither_service(start, tap, tmp_path):
    with Mosquitto(tmp_path, "listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n") as broker:
        heard, common = tap(broker.url, "g", kinds=[Status]), ("--broker", broker.url, "--name", "g")
        monitor = start("monitor", *common, env=Feed.ENV)
        simulator = start("simulate", "ieee9", *common, "--wait", "--loop")
        heard.wait_ready("monitor", monitor)
        heard.wait_ready("simulator", simulator)
        heard.send(Control(id="1", action="pause"))

        flood(broker.port, MESSAGES)

        # Whoever listens to events listens to their history too.
        heard.wait_for(Status, service="monitor", bad_payloads=(len(SUBSCRIPTIONS) + 1) * EACH, timeout=120)
        heard.wait_for(Status, service="simulator", bad_payloads=len(SOURCE_SUBSCRIPTIONS) * EACH, timeout=120)
        alarms = tap(broker.url, "g", kinds=[Alarm])
        heard.send(Control(id="2", action="scenario", scenario="ieee9-late"))
        alarms.wait_for(Alarm, cause="loss_of_sync")
        assert len(monitor.output().splitlines()) < 100
