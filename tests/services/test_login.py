"""Passwords and TLS, on both brokers."""

import ssl
import subprocess

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from swingwatch.errors import InputError
from swingwatch.messages.feed import Run
from swingwatch.mqtt.broker import BrokerSettings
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


def test_an_authority_with_no_key_usage_is_trusted_on_a_python_that_is_strict(tmp_path, tap, monkeypatch):
    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    usual, authority, pem = ssl.create_default_context, trustme.CA(), tmp_path / "broker.pem"
    monkeypatch.setattr(ssl, "create_default_context", strict)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    full = x509.load_pem_x509_certificate(authority.cert_pem.bytes())
    kept = [extension for extension in full.extensions if not isinstance(extension.value, x509.KeyUsage)]
    dates = full.not_valid_before_utc, full.not_valid_after_utc
    bare = x509.CertificateBuilder(full.issuer, full.subject, full.public_key(), full.serial_number, *dates, kept)
    signed = bare.sign(serialization.load_pem_private_key(authority.private_key_pem.bytes(), None), hashes.SHA256())
    (tmp_path / "ca.pem").write_bytes(signed.public_bytes(serialization.Encoding.PEM))
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    conf = f"listener {{port}} 127.0.0.1\ncertfile {pem}\nkeyfile {pem}\nallow_anonymous true\n"
    with Mosquitto(tmp_path, conf, scheme="mqtts") as broker:
        assert tap(BrokerSettings(url=broker.url, ca_file=tmp_path / "ca.pem")).link.connected
        with pytest.raises(InputError, match=r"is .*other\.pem its authority\?"):
            tap(BrokerSettings(url=broker.url, ca_file=tmp_path / "other.pem"))
