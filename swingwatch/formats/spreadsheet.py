"""Text that stays text in a spreadsheet."""

import unicodedata


def inert(text: str) -> str:
    """On one line, and behind an apostrophe if it starts like a formula, in ordinary or full-width signs."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"'{text}" if unicodedata.normalize("NFKC", text).lstrip(' "').startswith(("=", "+", "-", "@")) else text
