"""Where the broker is, and how to log in to it."""

import socket
import ssl
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt
from pydantic import Field, SecretStr, model_validator

from swingwatch.errors import InputError
from swingwatch.grid.model import Record

PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE = 10
HANDSHAKE = 5.0
# MQTT's reason codes for a wrong user name or password, and for "not authorised".
BAD_LOGIN = (4, 5, 134, 135)
# By OpenSSL's code: not yet valid, expired, and for another host or IP address.
_ADVICE = {
    **dict.fromkeys((9, 10), "check its dates and this machine's clock"),
    **dict.fromkeys((62, 64), "use the host name that it was issued for"),
}


class BrokerSettings(Record):
    """A user and password in the URL are moved out of it, so that `url` is always safe to print."""

    url: str = "mqtt://127.0.0.1:1883"
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = Field(default=None, description="the authority to trust, in place of the system's")
    cert_file: Path | None = Field(default=None, description="this client's certificate, if the broker wants one")
    key_file: Path | None = None
    patience: float = Field(
        default=15, ge=0, allow_inf_nan=True, description="seconds to wait for the broker at the start; may be inf"
    )

    @model_validator(mode="before")
    @classmethod
    def _take_the_url_apart(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(url := given.get("url"), str):
            return given
        try:
            parts = urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")
            # Looked up even where a port is given: ssl:// or https:// must not pass for a connection in the clear.
            usual = PORTS[parts.scheme]
            port = usual if parts.port is None else parts.port
            if not parts.hostname or not port or parts.path.strip("/") or parts.query or parts.fragment:
                raise ValueError
            parts.hostname.encode("idna")
        except (ValueError, KeyError):
            # The URL is not quoted back, since it may hold a password.
            raise ValueError("the URL must be mqtt://[USER:PASSWORD@]HOST[:PORT], or mqtts:// for TLS") from None
        host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
        login = {key: unquote(value) for key in ("username", "password") if (value := getattr(parts, key))}
        return given | login | {"url": f"{parts.scheme}://{host}:{port}"}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.secure:
            raise ValueError("certificates are given, so the URL must start with mqtts://")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self

    @property
    def secure(self) -> bool:
        return self.url.startswith("mqtts:")

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or 0

    @cached_property
    def tls(self) -> ssl.SSLContext | None:
        if not self.secure:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.ca_file:
                # From Python 3.13 the default refuses an authority with no key usage, as `openssl req -x509` makes one.
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file)
        except OSError as error:
            files = ", ".join(str(file) for file in (self.ca_file, self.cert_file, self.key_file) if file)
            raise InputError(f"{files}: cannot be loaded as PEM certificates: {error.strerror}") from None
        return context

    def client(self, **options: Any) -> aiomqtt.Client:
        """A client that is not yet connected. Call it on the event loop that will use it."""
        return aiomqtt.Client(
            *self.address,
            username=self.username,
            password=self.password.get_secret_value() if self.password else None,
            tls_context=self.tls,
            keepalive=KEEPALIVE,
            timeout=HANDSHAKE,
            max_inflight_messages=0,
            # Nagle's algorithm would hold an alarm back for 40 ms behind the frame before it.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )

    def refusal(self, error: aiomqtt.MqttError) -> str | None:
        """Why the connection failed, if waiting will not cure it."""
        cause = error.__context__
        if isinstance(error, aiomqtt.MqttCodeError) and getattr(error.rc, "value", error.rc) in BAD_LOGIN:
            if self.username:
                return f"the broker at {self.url} refused the user name {self.username!r} or its password"
            return f"the broker at {self.url} wants a user name and a password"
        if isinstance(cause, ssl.SSLCertVerificationError):
            advice = f"is {self.ca_file} its authority?" if self.ca_file else "name its authority in broker.ca_file"
            advice = _ADVICE.get(cause.verify_code, advice)
            return f"the certificate of the broker at {self.url} is not trusted ({cause.verify_message}); {advice}"
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError | ssl.SSLZeroReturnError):
            return f"TLS with the broker at {self.url} failed ({cause.reason}); is that its TLS port?"
        return None

    def absence(self, error: aiomqtt.MqttError) -> str:
        """What to tell someone who has waited in vain."""
        cause = error.__context__
        if isinstance(cause, ConnectionRefusedError | socket.gaierror):
            return f"no broker at {self.url} ({cause.strerror}); start one with `swingwatch broker`, or give --broker"
        hint = "is that its TLS port?" if self.secure else "if that is a TLS port, use mqtts://"
        return f"no MQTT broker answers at {self.url} ({error}); {hint}"
