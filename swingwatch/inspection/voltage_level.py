"""The voltage level that a reading belongs to, and whether it is measured to neutral or from line to line."""

import math
import re
from typing import Literal

Connection = Literal["phase", "line"]

LEVELS = (
    *(0.208, 0.22, 0.38, 0.4, 0.415, 0.48, 0.6, 0.69, 4.16, 6.6, 10, 11, 12.47, 13.8, 15, 18, 20, 22, 24, 33, 34.5, 46),
    *(
        63,
        66,
        69,
        88,
        110,
        115,
        132,
        138,
        150,
        154,
        161,
        220,
        230,
        275,
        330,
        345,
        380,
        400,
        440,
        500,
        525,
        735,
        750,
        765,
    ),
    1000,
)
"""kV from line to line: the nominal voltages in wide use."""
LOWEST, HIGHEST = 0.95, 1.10
"""Of its nominal voltage, the range in which a grid is operated."""
HIGHEST_PER_UNIT, HIGHEST_KV = 2.0, 1200.0
"""With no unit, a magnitude is in pu up to the first, in kV up to the second, and in volts beyond."""

_ROOT_3 = math.sqrt(3)
_LEVEL = re.compile(r"(?<![\d.])(\d{2,4}(?:\.\d+)?)(?!\d)")
_STATED: dict[Connection, re.Pattern[str]] = {
    "phase": re.compile(r"(?<![a-z])(?:v[ _]?(?:[abc]n|l-?[ng])|l-[ng]|ph-[ng]|to[ _-](?:neutral|ground))(?![a-z])"),
    "line": re.compile(r"(?<![a-z])(?:v[ _]?(?:ab|bc|ca|l-?l)|l-l|ph-ph|line[ _-]to[ _-]line)(?![a-z])"),
}


def voltage_unit(size: float, stated: str) -> str:
    """pu, kV or V. A simulator's stream sends per unit where the standard has volts."""
    if stated in ("pu", "kV") or (stated == "V" and size >= HIGHEST_PER_UNIT):
        return stated
    return "pu" if size < HIGHEST_PER_UNIT else "kV" if size < HIGHEST_KV else "V"


def kilovolts(size: float, stated: str) -> float:
    """0 for a reading in per unit."""
    return {"pu": 0, "kV": size, "V": size / 1000}[voltage_unit(size, stated)]


def line_kv(reading_kv: float, connection: Connection) -> float:
    return reading_kv * _ROOT_3 if connection == "phase" else reading_kv


def named_level(name: str) -> float | None:
    """The transmission level that a name such as `MEDWAY_345_BUS` states, if it states just one."""
    levels = {float(number) for number in _LEVEL.findall(name)} & {level for level in LEVELS if level > 100}
    return levels.pop() if len(levels) == 1 and not re.search(r"(?i)(?<![a-z])(bus|pmu|id)[\W_]?\d+$", name) else None


def stated_connection(name: str) -> Connection | None:
    return next((connection for connection, words in _STATED.items() if words.search(name.casefold())), None)


def plausible_levels(reading_kv: float, named: float | None = None) -> dict[Connection, float]:
    """The nominal level for each way of measuring in which the reading is an ordinary one. `named` is tried first."""
    found: dict[Connection, float] = {}
    for levels in ([named] if named else [], LEVELS):
        for connection in _STATED:
            kv = line_kv(reading_kv, connection)
            if fitting := [level for level in levels if LOWEST <= kv / level <= HIGHEST]:
                found[connection] = min(fitting, key=lambda level: abs(kv / level - 1.02))
        if found:
            break
    return found
