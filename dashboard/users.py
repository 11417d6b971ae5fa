"""Named users, and the file that holds their roles and the hashes of their passwords."""

import logging
import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError
from werkzeug.security import generate_password_hash

from swingwatch.errors import InputError, describe
from swingwatch.grid.model import Record

log = logging.getLogger(__name__)

SHORTEST_PASSWORD = 8
MAX_FILE_BYTES = 2**20

Role = Literal["viewer", "operator"]


class User(Record):
    role: Role
    password_hash: str = Field(pattern=r"^scrypt:32768:8:1\$\w+\$[0-9a-f]+$")


_USERS = TypeAdapter(dict[Annotated[str, Field(max_length=60, pattern=r"^\w([\w .@'-]*[\w.])?$")], User])


def new_user(role: Role, password: str) -> User:
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {SHORTEST_PASSWORD} characters")
    return User(role=role, password_hash=generate_password_hash(password, "scrypt:32768:8:1"))


def read_users(path: Path) -> dict[str, User]:
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than {MAX_FILE_BYTES:,} bytes, which is the limit for a file of users")
    try:
        return _USERS.validate_json(content.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise InputError(f"{path}: is not a file of users: {describe(error)}") from None


def write_users(path: Path, users: dict[str, User]) -> None:
    """The file is replaced whole, and only its owner can read it."""
    try:
        content = _USERS.dump_json(_USERS.validate_python(users), indent=2)
    except ValidationError:
        raise InputError("a name has up to 60 letters, digits, spaces and the signs . @ ' - _") from None
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content + b"\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


class UsersFile:
    """Follows the file, so that a change needs no restart. While it cannot be read, the last good version holds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._version = self._stamp()
        self._users = read_users(path)

    def get(self, name: str) -> User | None:
        if (version := self._stamp()) != self._version:
            try:
                self._users = read_users(self.path)
            except (InputError, OSError) as error:
                log.error("the users stay as they were: %s", error)
            self._version = version
        return self._users.get(name)

    def _stamp(self) -> tuple[int, int, int] | None:
        try:
            stat = self.path.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size
