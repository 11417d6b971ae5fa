import ast
import hashlib
import inspect
import socket
import textwrap
import threading

import psutil
import pytest
from amqtt.broker import Broker
from paho.mqtt.client import CallbackAPIVersion, Client

from launcher import embedded
from swingwatch.mqtt.packets import MAX_PACKET
from tests.live import Embedded

MIB = 2**20


def test_the_private_methods_that_we_override_are_as_they_were_when_we_mended_them():
    """When this fails, read amqtt's new method, and mend or delete our override."""

    def digest(name):
        tree = ast.parse(textwrap.dedent(inspect.getsource(getattr(Broker, name))))
        words = [getattr(node, "attr", None) or getattr(node, "id", "") for node in ast.walk(tree)]
        return hashlib.sha256(" ".join(sorted(filter(None, words))).encode()).hexdigest()[:8]

    overridden = [name for name, own in vars(embedded._Mended).items() if inspect.iscoroutinefunction(own)]
    assert {name: digest(name) for name in overridden} == {
        "stream_connected": "2266f1f0",
        "_retain_broadcast_message": "8a8cdbdd",
        "_publish_retained_messages_for_subscription": "b9560625",
        "_publish_session_retained_messages": "2f478ed6",
        "_client_message_loop": "9a3d87fc",
    }


def subscriber(port, *, qos, clean):
    """By MQTT 3.1.1, sections 3.1 and 3.8. It reads nothing after its subscription is confirmed."""
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    connection.sendall(b"\x10\x0d\x00\x04MQTT\x04" + bytes([2 * clean]) + b"\x00\x00\x00\x01s")
    assert connection.recv(4) == b"\x20\x02\x00\x00"
    connection.sendall(b"\x82\x06\x00\x01\x00\x01t" + bytes([qos]))
    assert connection.recv(5)[0] == 0x90
    return connection


@pytest.mark.parametrize(("qos", "away"), [(0, False), (1, True)])
def test_a_subscriber_that_is_stuck_or_away_does_not_fill_the_brokers_memory(qos, away):
    with Embedded() as broker, subscriber(broker.port, qos=qos, clean=not away) as stuck:
        if away:
            stuck.close()
        process, passed = psutil.Process(broker.child.process.pid), threading.Event()
        before = process.memory_info().rss
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda *_: passed.set()
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        client.subscribe("end")
        for _ in range(1200):
            client.publish("t", bytes(MIB // 4), qos=1).wait_for_publish(60)
        client.publish("end", b"")
        assert passed.wait(60)
        client.disconnect()
        assert process.memory_info().rss - before < 150 * MIB  # Half of what was sent.


def test_a_packet_above_the_limit_ends_its_connection_before_it_is_read():
    length = bytes((MAX_PACKET + 1) >> 7 * k & 0x7F | 0x80 * (k < 3) for k in range(4))
    with Embedded() as broker, subscriber(broker.port, qos=0, clean=True) as connection:
        connection.sendall(b"\x30" + length)
        assert connection.recv(1) == b""
