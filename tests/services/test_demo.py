"""These need only the installed package, so they also run outside the checkout."""

import http.client
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from swingwatch.messages.alarms import Alarm
from swingwatch.messages.verdicts import Assessment
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread

SWINGWATCH = Path(sys.executable).with_name("swingwatch")


@pytest.fixture
def demo():
    """Starts one, and gives its process, the dashboard's port and the broker's URL."""
    started = []

    def start(*arguments):
        command = [SWINGWATCH, "demo", "--no-browser", "--port", "0", *arguments]
        started.append(process := psutil.Popen(command, stdout=subprocess.PIPE, text=True))
        port = int(re.search(r"http://127.0.0.1:(\d+)", process.stdout.readline())[1])
        return process, port, re.search(r"mqtt://[\d.:]+", process.stdout.readline())[0]

    yield start
    for process in started:
        if process.poll() is None:
            process.terminate()
        process.communicate()


def left_running(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return [process for process in processes if alive(process)]


def test_the_tour_shows_all_four_types_and_ctrl_c_leaves_nothing(demo):
    process, port, broker = demo("--speed", "4")
    types, causes = set(), set()

    def hear(received):
        if isinstance(received.message, Alarm):
            causes.add(received.message.cause)
        else:
            types.add(received.message.type)

    with LinkThread(Link(BrokerSettings(url=broker), subscribe=[Assessment, Alarm]), hear):
        page = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        page.request("GET", "/")
        assert b"swingwatch" in page.getresponse().read().lower()
        deadline = time.monotonic() + 300
        while not (types >= {"I", "II", "III", "IV"} and causes >= {"fault", "loss_of_sync"}):
            assert time.monotonic() < deadline, (types, causes)
            time.sleep(0.05)
    children = process.children(recursive=True)
    assert len(children) >= 4
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0
    assert not left_running(children)


def test_a_recording_is_shown_and_even_a_killed_demo_leaves_nothing(demo, tmp_path):
    subprocess.run([SWINGWATCH, "simulate", "ieee9-late", "--out", tmp_path / "late.jsonl.gz"], check=True)
    process, _, broker = demo(tmp_path / "late.jsonl.gz")
    heard = []
    with LinkThread(Link(BrokerSettings(url=broker), subscribe=[Assessment]), heard.append):
        deadline = time.monotonic() + 120
        while not any(received.message.type == "IV" for received in heard):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    children = process.children(recursive=True)
    process.kill()
    assert not left_running(children)


def test_a_port_in_use_is_one_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = subprocess.run([SWINGWATCH, "demo", "--port", str(port)], capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr == f"swingwatch: port {port}: Address already in use; choose another with --port\n"
