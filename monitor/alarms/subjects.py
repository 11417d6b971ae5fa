"""Remembers what an alarm has announced, so that only news is announced again.

The memory is `Alarm.announced`, which the journal keeps with the record and so across restarts. Each key is the
condition's origin and a digest of its subject (`origin=digest`), or of one member of a set of them (`origin+digest`).
The keys of the origin that announced last stand last.
"""

import json
from hashlib import blake2s

from monitor.signals import Condition
from swingwatch.messages.alarms import MAX_ANNOUNCED

MAX_MEMBERS = MAX_ANNOUNCED // 4
"""A larger set counts as one subject."""
DIGEST_LETTERS = 10

Announced = tuple[str, ...]


def keys_of(condition: Condition) -> Announced:
    origin, subject = condition.origin, condition.subject
    if not isinstance(subject, frozenset):
        return (f"{origin}={_digest(subject)}",)
    members = sorted(map(_digest, subject))
    if not 0 < len(members) <= MAX_MEMBERS:
        return (f"{origin}={_digest(members)}",)
    return tuple(f"{origin}+{member}" for member in members)


def has_spoken(announced: Announced, origin: str) -> bool:
    return any(_origin(key) == origin for key in announced)


def spoke_last(announced: Announced, origin: str) -> bool:
    return has_spoken(announced[-1:], origin)


def is_new(announced: Announced, condition: Condition) -> bool:
    return not set(keys_of(condition)) <= set(announced)


def without(announced: Announced, origin: str) -> Announced:
    return tuple(key for key in announced if _origin(key) != origin)


def including(announced: Announced, condition: Condition, *, aloud: bool) -> Announced:
    """A single subject replaces the origin's last one, and the members of a set are added to those before."""
    others = without(announced, condition.origin)
    members = [key for key in announced if key[:-DIGEST_LETTERS] == f"{condition.origin}+"]
    own = tuple(dict.fromkeys([*members, *keys_of(condition)]))[-2 * MAX_MEMBERS :]
    last = aloud or spoke_last(announced, condition.origin)
    return (others + own if last else own + others)[-MAX_ANNOUNCED:]


def _origin(key: str) -> str:
    return key[: -DIGEST_LETTERS - 1]


def _digest(subject: object) -> str:
    return blake2s(json.dumps(subject, default=str).encode(), digest_size=DIGEST_LETTERS // 2).hexdigest()
