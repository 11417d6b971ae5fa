"""The one error that users are meant to see."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError
    from pydantic_core import ErrorDetails


class InputError(ValueError):
    """Bad input. The message names the place and the cause; the command line prints it and exits with 2."""


def describe(error: "ValidationError", most: int = 3) -> str:
    """Pydantic's findings as one line, such as `events[2].bus: Field required`. Lists count from 1."""
    findings = []
    # A misspelt key is the cause of the missing one, so it comes first.
    for found in sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")[:most]:
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in found["loc"]).lstrip(".")
        cause = _cause(found)
        findings.append(f"{place}: {cause}" if place else cause)
    rest = error.error_count() - len(findings)
    return "; ".join(findings) + (f" (and {rest} more)" if rest else "")


def _cause(found: "ErrorDetails") -> str:
    about = found.get("ctx", {})
    match found["type"]:
        case "extra_forbidden":
            return "unknown key"
        case "union_tag_not_found":
            return f"{about['discriminator']} is missing"
        case "union_tag_invalid":
            return f"{about['discriminator']} is {about['tag'][:80]!r}, and must be one of {about['expected_tags']}"
    return found["msg"].removeprefix("Value error, ")
