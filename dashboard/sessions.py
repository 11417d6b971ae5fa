"""Signing in and out, by name and password or by the token."""

import hashlib
import hmac
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from itsdangerous import BadData, URLSafeSerializer
from werkzeug.security import check_password_hash

from dashboard.users import Role, UsersFile, new_user

MOST_FAILURES, FAILURES_COUNT_FOR = 5, 60.0
"""So many wrong passwords for one name from one address, within so many seconds, stop further tries."""
MAX_REMEMBERED = 10_000
"""Of failures, and of sessions that were signed out."""


@dataclass(frozen=True, slots=True)
class Identity:
    name: str | None
    """None for a holder of the token, and for anyone where there is no sign-in."""
    role: Role = "operator"


class SignInRefused(Exception):
    def __init__(self, reason: str, status: int = 401) -> None:
        super().__init__(reason)
        self.status = status


class Sessions:
    """A user's cookie is signed with the hash of their password: it outlasts a restart, but not a new password."""

    def __init__(self, token: str | None, users: UsersFile | None, clock: Callable[[], float] = time.monotonic) -> None:
        self.has_token, self.has_users = token is not None, users is not None
        self._token_digest = _digest(token or "")
        self._users, self._clock = users, clock
        # An unknown name costs as much time as a known one, so that timing does not tell which names exist.
        self._nobody = new_user("viewer", secrets.token_hex()) if users else None
        self._failures: deque[tuple[str, str, float]] = deque(maxlen=MAX_REMEMBERED)
        self._ended: deque[str] = deque(maxlen=MAX_REMEMBERED)
        self._checking = threading.Lock()

    @property
    def cookie_name(self) -> str:
        """Cookies ignore the port, so two dashboards on one host need names of their own."""
        return f"swingwatch-{_digest(self._token_digest + str(self._users.path if self._users else ''))[:8]}"

    def sign_in_by_token(self, token: str) -> str:
        """The value of the cookie."""
        if not self.is_token(token):
            raise SignInRefused("That token is wrong.")
        return self._token_digest

    def sign_in(self, name: str, password: str, address: str) -> str:
        """The value of the cookie."""
        # A hash takes a tenth of a second. One at a time leaves the server's other threads to the alarms.
        if not self._checking.acquire(blocking=False):
            raise SignInRefused("Another sign-in is being checked. Try again.", 429)
        try:
            now, attempt = self._clock(), (address, name[:100])
            if sum(one[:2] == attempt and now - one[2] < FAILURES_COUNT_FOR for one in self._failures) >= MOST_FAILURES:
                raise SignInRefused("Too many wrong passwords. Wait a minute, and try again.", 429)
            user = self._users.get(name) if self._users else None
            checked = user or self._nobody
            if not (checked and check_password_hash(checked.password_hash, password) and user):
                self._failures.append((*attempt, now))
                raise SignInRefused("The name or the password is wrong.")
        finally:
            self._checking.release()
        return f"{name.encode().hex()}.{URLSafeSerializer(user.password_hash).dumps(secrets.token_hex(16))}"

    def sign_out(self, cookie: str) -> None:
        if session := self._session(cookie):
            self._ended.append(session[1])

    def is_token(self, offered: str) -> bool:
        return self.has_token and _same(_digest(offered), self._token_digest)

    def identify(self, cookie: str) -> Identity | None:
        if self.has_token and _same(cookie, self._token_digest):
            return Identity(None)
        session = self._session(cookie)
        return session[0] if session else None

    def _session(self, cookie: str) -> tuple[Identity, str] | None:
        coded_name, _, signed = cookie.partition(".")
        try:
            name = bytes.fromhex(coded_name).decode()
            if user := self._users.get(name) if self._users else None:
                session = URLSafeSerializer(user.password_hash).loads(signed)
                return None if session in self._ended else (Identity(name, user.role), session)
        except (ValueError, BadData):
            pass
        return None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _same(offered: str, digest: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), digest.encode())
