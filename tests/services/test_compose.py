"""docker-compose.yml without Docker: its schema, and its commands and health checks against a real Mosquitto."""

import shutil
import subprocess
import sys

import pytest
import yaml

from swingwatch.messages.alarms import Alarm
from swingwatch.processes import free_port
from tests.live import ROOT, Mosquitto

COMPOSE = ROOT / "docker-compose.yml"


def test_the_file_fits_the_compose_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_its_services_start_before_the_broker_become_healthy_and_raise_an_alarm(start, tap, tmp_path):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("needs Mosquitto's clients")
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    conf = (ROOT / services["broker"]["volumes"][0].split(":")[0]).read_text()
    broker = Mosquitto(tmp_path, conf.replace("listener 1883", "listener {port} 127.0.0.1"))
    checks, children = {}, {}
    for name, service in services.items():
        # Each container has its own ports and files, and here they share this machine's loopback.
        places = {"broker:": "127.0.0.1:", "0.0.0.0": "127.0.0.1", "/data": str(tmp_path)}
        places |= {"1883": "{broker}", "8050": "{own}", "${SWINGWATCH_DASHBOARD_TOKEN:-}": ""}
        ports = {"broker": broker.port, "own": free_port()}

        def here(word, places=places, ports=ports):
            for there, instead in places.items():
                word = word.replace(there, instead)
            return sys.executable if word == "python" else word.format(**ports)

        checks[name] = [here(word) for word in service["healthcheck"]["test"][1:]]
        if name != "broker":
            env = {variable: here(value) for variable, value in service["environment"].items()}
            children[name] = start(*map(here, service["command"]), env=env)

    def healthy(name):
        return subprocess.run(checks[name], capture_output=True).returncode == 0

    for child in children.values():
        child.wait_for_output("waiting for the broker")
    assert not any(map(healthy, services))
    with broker:
        tap(broker.url, "demo").wait_for(Alarm, cause="fault", timeout=300)
        assert healthy("broker")
        for name, child in children.items():
            child.wait_until(lambda name=name: healthy(name))
    assert (tmp_path / "journal.sqlite").exists()
