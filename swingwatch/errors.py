"""The one error that users are meant to see."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """Bad input. The message names the place and the cause; the command line prints it and exits with 2."""


def describe(error: "ValidationError", most: int = 3) -> str:
    """Pydantic's findings as one line, such as `events[2].bus: Field required`. Lists count from 1."""
    findings = []
    # A misspelt key is the cause of the missing one, so it comes first.
    for found in sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")[:most]:
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in found["loc"]).lstrip(".")
        cause = "unknown key" if found["type"] == "extra_forbidden" else found["msg"].removeprefix("Value error, ")
        findings.append(f"{place}: {cause}" if place else cause)
    rest = error.error_count() - len(findings)
    return "; ".join(findings) + (f" (and {rest} more)" if rest else "")
