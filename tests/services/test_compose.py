"""The Compose files without Docker: their schema, and their commands and health checks against a real Mosquitto."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Run
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.processes import free_port
from tests.live import ROOT, Mosquitto, wait_until

PLAIN, TLS = ROOT / "docker-compose.yml", ROOT / "docker-compose.tls.yml"
needs_clients = pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="needs Mosquitto's clients")


def services_of(file):
    return yaml.safe_load(file.read_text())["services"]


def here(text, places):
    """Each container has its own ports and files, and here they share this machine's."""
    places = {"broker:": "127.0.0.1:", "0.0.0.0": "127.0.0.1", "${SWINGWATCH_DASHBOARD_TOKEN:-}": ""} | places
    text = re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)
    return sys.executable if text == "python" else text


def is_healthy(service, places):
    check = [here(word, places) for word in service["healthcheck"]["test"][1:]]
    return subprocess.run(check, capture_output=True).returncode == 0


def test_the_files_fit_the_compose_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", PLAIN, TLS]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@needs_clients
def test_its_services_start_before_the_broker_become_healthy_and_raise_an_alarm(start, tap, tmp_path):
    services = services_of(PLAIN)
    conf = (ROOT / services["broker"]["volumes"][0].split(":")[0]).read_text()
    broker = Mosquitto(tmp_path, conf.replace("listener 1883", "listener {port} 127.0.0.1"))
    places = {name: {"1883": broker.port, "8050": free_port(), "/data": tmp_path / name} for name in services}
    children = {}
    for name in services.keys() - {"broker"}:
        env = {variable: here(value, places[name]) for variable, value in services[name]["environment"].items()}
        children[name] = start(*(here(word, places[name]) for word in services[name]["command"]), env=env)

    for child in children.values():
        child.wait_for_output("waiting for the broker")
    assert not any(is_healthy(services[name], places[name]) for name in services)
    with broker:
        heard = tap(broker.url, "demo")
        heard.wait_for(Alarm, cause="fault", timeout=300)
        heard.wait_ready("standby")
        assert is_healthy(services["broker"], places["broker"])
        for name, child in children.items():
            child.wait_until(lambda name=name: is_healthy(services[name], places[name]))
    assert {path.parent.name for path in tmp_path.glob("*/journal.sqlite")} == {"monitor", "standby"}


@needs_clients
def test_with_the_manuals_recipe_for_tls_the_broker_is_healthy_and_the_services_log_in(start, tap, tmp_path):
    [recipe] = re.findall(r"```sh\n(mkdir -m 700 tls.*?)```", (ROOT / "docs/operation.md").read_text("utf-8"), re.S)
    env = os.environ | {"SWINGWATCH_BROKER_PASSWORD": "secret"}
    subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, env=env, check=True, capture_output=True)
    plain, secure = services_of(PLAIN), services_of(TLS)
    assert secure.keys() == plain.keys()
    assert all(secure[name] == secure["simulator"] for name in secure.keys() - {"broker"})

    conf, *mounts = (volume.split(":")[:2] for name in ("broker", "simulator") for volume in secure[name]["volumes"])
    files = {inside: tmp_path / outside for outside, inside in mounts}
    places = files | {"1883": free_port()}
    settings = here((ROOT / conf[0]).read_text(), places).replace("listener 8883", "listener {port} 127.0.0.1")
    with Mosquitto(tmp_path, settings, scheme="mqtts") as broker:
        places |= {"8883": broker.port, "8050": free_port()}
        wait_until(lambda: is_healthy(plain["broker"], places), what=broker.conf.with_suffix(".log").read_text)
        env = {variable: here(value, places) for variable, value in secure["simulator"]["environment"].items()}
        env["SWINGWATCH_BROKER_PASSWORD"] = "secret"
        start("simulate", "ieee9", env=env)
        login = {"username": "swingwatch", "password": "secret", "ca_file": tmp_path / "tls/authority.pem"}
        tap(BrokerSettings(url=broker.url, **login)).wait_for(Run, timeout=300)
        anonymous = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(places["1883"]), "-t", "#", "-W", "1"]
        assert subprocess.run(anonymous, capture_output=True).stdout == b""
    names = subprocess.check_output(["openssl", "x509", "-in", tmp_path / "tls/broker.pem", "-noout", "-text"])
    assert b"DNS:broker," in names
