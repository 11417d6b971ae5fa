import json
import socket
from urllib.request import urlopen

import pytest

from dashboard.service import SHOWN, serve, token_for
from dashboard.settings import DashboardSettings
from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm
from swingwatch.mqtt.broker import BrokerSettings
from tests.dashboard.browser import start_dashboard
from tests.live import Mosquitto, wait_until
from tests.services.test_bad_payloads import flood


def fetch(url):
    with urlopen(url, timeout=60) as answer:
        return json.load(answer)


def test_a_port_in_use_gets_one_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: Address already in use"):
            serve(DashboardSettings(port=port), BrokerSettings())


def test_beyond_loopback_there_is_always_a_token():
    assert token_for(DashboardSettings()) is None
    made_up = {token_for(DashboardSettings(host=host)) for host in ("0.0.0.0", "::", "desk.example")}
    assert len(made_up) == 3
    assert all(len(token) >= 32 for token in made_up)
    assert token_for(DashboardSettings(token="set-by-the-operator")) == "set-by-the-operator"


def test_it_outlasts_ten_thousand_malformed_payloads_on_every_topic_and_a_broker_restart(tap, tmp_path):
    unbounded = "listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n"
    with Mosquitto(tmp_path, unbounded) as broker, start_dashboard(broker.url) as dashboard:

        def wait_for_count(sent):
            """Behind the whole flood, the answer to a ping could come so late that the link hangs up and loses it."""
            counted = f'swingwatch_bad_payloads_total{{grid="",service="dashboard"}} {sent:.1f}'
            wait_until(lambda: counted in urlopen(f"{dashboard.url}metrics").read().decode(), what=counted)

        flood(broker.port, SHOWN, wait_for_count)

        def update():
            return fetch(f"{dashboard.url}api/update?grid=g")

        broker.kill()
        wait_until(lambda: update()["headline"]["title"] == "STALE: the broker is unreachable")
        broker.start()
        wait_until(lambda: update()["health"]["lamps"]["broker"][0])
        alarm = Alarm(t=1, id="a", cause="fault", priority="high", state="unacknowledged", type="IV", message="after")
        tap(broker.url, "g", kinds=[]).send(alarm)
        assert wait_until(lambda: update()["parts"].get("alarms"))[0]["message"] == "after"
        assert fetch(f"{dashboard.url}health")["healthy"]
        assert len(dashboard.output().splitlines()) < 100
