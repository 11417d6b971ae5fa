"""The STAT word of C37.118, as it comes in a stream, among a COMTRADE file's digitals or in a table's column."""

from functools import cache

from swingwatch.messages.feed import Flag

CONFIG_CHANGES, MODIFIED = 0x0400, 0x0200
_INVALID, _ERROR, _UNLOCKED, _SORTED_BY_ARRIVAL = 0x8000, 0x4000, 0x2000, 0x1000
_POOR_PMU_TIME = 4
"""The first code that allows a time error beyond 26 µs, which alone is the standard's 1% vector error."""


@cache
def status_flags(word: int, poor_time: bool = False) -> tuple[Flag, ...]:
    """`word` has 16 bits. `poor_time` says that the frame's own stamp is in doubt."""
    raised: dict[Flag, object] = {
        "invalid": word & _INVALID,
        "error": word & _ERROR,
        "unsynchronised": word & (_UNLOCKED | _SORTED_BY_ARRIVAL) or word >> 6 & 7 >= _POOR_PMU_TIME or poor_time,
    }
    return tuple(flag for flag, cause in raised.items() if cause)
