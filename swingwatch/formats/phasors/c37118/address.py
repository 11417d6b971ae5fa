"""Where a C37.118 stream is: `tcp://HOST:PORT/IDCODE`."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from swingwatch.errors import InputError

_PORTS = {"tcp": 4712, "udp": 4713, "udp-listen": 4713}


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    stream: int
    options: dict[str, str]

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}/{self.stream}"


def parse_address(text: str, **choices: tuple[str, ...] | str) -> Address:
    """By default: TCP, loopback, IDCODE 1, and the first of each option's choices.

    An option that may have any value is given as a word for it, such as `PORT`, and is empty by default.
    """
    try:
        url = urlsplit(text if "://" in text else f"tcp://{':' * text.isdigit()}{text}")
        port, stream = url.port or _PORTS[url.scheme], int(url.path.strip("/") or 1)
        host = url.hostname or "127.0.0.1"
        host.encode("idna")
        if url.scheme not in _PORTS or not 0 <= stream <= 0xFFFF:
            raise ValueError
    except (KeyError, ValueError):
        raise InputError(
            f"{text}: write tcp://HOST:PORT/IDCODE, udp://HOST:PORT/IDCODE or udp-listen://HOST:PORT"
        ) from None
    given = dict(parse_qsl(url.query, keep_blank_values=True))
    for option, value in given.items():
        if not (isinstance(allowed := choices.get(option, ()), str) or value in allowed):
            offered = "; ".join(f"{name}={v if isinstance(v, str) else '|'.join(v)}" for name, v in choices.items())
            raise InputError(f"{text}: `{option}={value}` is not an option; there are {offered}")
    defaults = {name: "" if isinstance(values, str) else values[0] for name, values in choices.items()}
    return Address(url.scheme, host, port, stream, defaults | given)
