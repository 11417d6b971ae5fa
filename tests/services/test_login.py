"""Passwords and TLS, on both brokers."""

import subprocess

import pytest
import trustme

from swingwatch.errors import InputError
from swingwatch.stream.broker import BrokerSettings
from swingwatch.stream.feed import Run
from tests.live import Embedded, Mosquitto


@pytest.fixture(params=["mosquitto", "embedded"])
def guarded(request, tmp_path):
    authority, pem, passwords = trustme.CA(), tmp_path / "broker.pem", tmp_path / "passwords"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    if request.param == "embedded":
        broker = Embedded("--certificate", pem, login="ann:right-s3cret@", scheme="mqtts")
    else:
        conf = f"listener {{port}} 127.0.0.1\ncertfile {pem}\nkeyfile {pem}\npassword_file {passwords}\n"
        broker = Mosquitto(tmp_path, conf, scheme="mqtts")
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "ann", "right-s3cret"], check=True)
    with broker:
        yield broker


def test_only_the_right_password_and_a_trusted_certificate_connect(guarded, tap, start, tmp_path):
    def settings(**changes):
        right = {"url": guarded.url, "username": "ann", "password": "right-s3cret", "ca_file": tmp_path / "ca.pem"}
        return BrokerSettings(**right | changes)

    heard = tap(settings())
    heard.send(Run(t=0, title="let in"), "g")
    heard.wait_for(Run, title="let in")

    for changes, message in [
        ({"password": "wrong"}, "refused the user name 'ann' or its password"),
        ({"username": None, "password": None}, "wants a user name and a password"),
        ({"ca_file": None}, "certificate of the broker .* is not trusted"),
        ({"ca_file": tmp_path / "absent.pem"}, "absent.pem: cannot be loaded"),
        ({"url": f"mqtts://localhost:{guarded.port}"}, "not trusted .*mismatch"),
    ]:
        with pytest.raises(InputError, match=message):
            tap(settings(**changes))

    url = guarded.url.replace("//", "//ann:wrong-s3cret@")
    monitor = start("monitor", "--broker", url, env={"SWINGWATCH_BROKER_CA_FILE": str(tmp_path / "ca.pem")})
    assert monitor.process.wait(120) == 2
    assert monitor.output() == f"swingwatch: the broker at {guarded.url} refused the user name 'ann' or its password\n"


def test_a_broker_whose_port_is_taken_says_so(broker, start):
    second = start("broker", "--port", broker.port)
    assert second.process.wait(120) == 2
    assert "address already in use" in second.output()
    assert len(second.output().splitlines()) == 1
