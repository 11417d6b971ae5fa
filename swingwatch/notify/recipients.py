"""Apprise's URLs, split into single recipients so that one who is refused causes no repeats for the others."""

import hashlib
import logging
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType
from apprise.logger import NotifyLogEntry
from apprise.plugins.email import NotifyEmail

from swingwatch.errors import InputError
from swingwatch.grid.names import printable
from swingwatch.notify.deliveries import Notice

MAX_URLS = 50
MAX_RECIPIENTS = 200
_LISTS = ("targets", "channels", "topics", "users", "groups", "rooms", "phone", "devices")
"""The attributes in which Apprise's services keep their recipients."""
_KINDS = {"critical": NotifyType.FAILURE, "high": NotifyType.WARNING, "medium": NotifyType.WARNING}


@dataclass(frozen=True, slots=True)
class Recipient:
    url: str
    label: str
    """It names the URL by its place alone, since a URL may hold a secret."""
    member: tuple[str, Any] | None = None
    """Where the URL has several recipients: the list that this one is in, and its entry."""

    def keys(self, broker: str) -> tuple[str, str]:
        """Digests of this recipient and of its whole URL, for the state file."""
        whole = f"{broker} {self.url}"
        own = f"{whole} {self.member!r}" if self.member else whole
        return hashlib.sha256(own.encode()).hexdigest()[:32], hashlib.sha256(whole.encode()).hexdigest()[:32]


class Sender:
    """Sends to one recipient, from one thread at a time."""

    def __init__(self, recipient: Recipient) -> None:
        service = _service(recipient.url)
        if recipient.member:
            for name in _lists(service):
                setattr(service, name, [recipient.member[1]] if name == recipient.member[0] else [])
        self._apprise = Apprise(service, asset=service.asset)
        parts = {part for url in (recipient.url, unquote(recipient.url)) for part in re.split(r"[/:@?&=,]", url)}
        tokens = {part for part in parts if len(part) >= 8 and "." not in part}
        self._secrets = sorted(tokens | ({service.password} - {None, ""}), key=len, reverse=True)

    def send(self, notice: Notice) -> str:
        """Why it failed, without the URL's secrets; empty if it was delivered."""
        causes: list[str] = []

        def note(entry: NotifyLogEntry, _: object) -> None:
            # Apprise gives the exception only in debugging lines, which also hold the URL. It logs them while it
            # handles the exception, so the cause can be taken from there.
            if error := sys.exception():
                causes.append(_root_cause(error))
            elif entry.level in ("WARNING", "ERROR", "CRITICAL"):
                causes.append(entry.message)

        kind = _KINDS.get(notice.priority, NotifyType.INFO)
        with self._apprise.notify(
            notice.body, notice.title, kind, NotifyFormat.TEXT, log_callback=note, log_level=logging.DEBUG
        ) as result:
            if result:
                return ""
        words = "; ".join(dict.fromkeys(cause.rstrip(".") for cause in causes)) or "the service gave no reason"
        for secret in self._secrets:
            words = words.replace(secret, "…")
        return printable(words)[:300]


def recipients(urls: Sequence[str]) -> list[Recipient]:
    if not 0 < len(urls) <= MAX_URLS:
        raise InputError(f"give 1 to {MAX_URLS} of Apprise's URLs, here or in SWINGWATCH_NOTIFY_URLS")
    # Apprise's own log would show the URLs. A sender takes the reasons from it, and nothing else sees it.
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    logging.getLogger("apprise").propagate = False
    found = []
    for url in dict.fromkeys(urls):
        label = f"URL {urls.index(url) + 1}"
        if len(Apprise(url)) != 1 or (service := _service(url)) is None:
            raise InputError(f"{label} is not one that Apprise reads; a webhook is json://HOST:PORT/PATH")
        members = [(name, entry) for name in _lists(service) for entry in getattr(service, name)]
        if len(members) == len(service) > 1:
            found += [Recipient(url, f"{label}, recipient {k}", member) for k, member in enumerate(members, 1)]
        else:
            found.append(Recipient(url, label))
    if len(found) > MAX_RECIPIENTS:
        raise InputError(f"the URLs name {len(found)} recipients, and the limit is {MAX_RECIPIENTS}")
    return found


def _service(url: str) -> Any:
    """Apprise's plugin for the URL, or None."""
    # No logo, which a recipient's client would fetch from elsewhere. No overall deadline, since Apprise would then send
    # from one small pool of threads, which a few servers that hang can fill; each socket has a timeout of its own.
    asset = AppriseAsset(
        app_id="swingwatch", app_desc="swingwatch", image_url_mask="", image_url_logo="", service_timeout=0
    )
    service: Any = Apprise.instantiate(url, asset=asset)
    if isinstance(service, NotifyEmail):
        # A refused copy would fail the whole mail, so each copy becomes a mail of its own.
        copies = sorted((service.cc | service.bcc) - {address for _, address in service.targets})
        service.targets += [(False, address) for address in copies]
        service.cc, service.bcc = set(), set()
    return service


def _lists(service: object) -> list[str]:
    return [name for name in _LISTS if isinstance(vars(service).get(name), list)]


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
