"""Which of a table's columns are a phasor's magnitude and angle, and what their names say it measures."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from typing import TypedDict

from swingwatch.formats.table import key

_UNIT = re.compile(r"[\[(][^\[(\])]*[\])]$|[ _](?:deg|degrees|rad|rads|radians|pu|kv)$", re.IGNORECASE)
_MAGNITUDE = re.compile(r"magnitude|amplitude|mag|rms|vm|m(?=\d*$)|^volt(?=[ _]*\d)", re.IGNORECASE)
_ANGLE_WORDS = ("angle", "ang", "angl", "phase", "va", "a")
_BUS = r"(?P<bus>\d{1,10})"
_END = r"(?P<near>\d{1,10})-(?P<toward>\d{1,10}):(?P<circuit>.{1,32})"
_OWN = re.compile(rf"(?:bus_?{_BUS}_v|branch_?{_END}_i)[ma]")
_NAMED = (
    _OWN,
    # PSS/E's `VOLT 101 [NUC-A 21.6]`, and TSAT's `4009|BIG EDDY 230.` and `8001|OLINDA 500.|4001|MALIN 500.|1`.
    re.compile(rf"volt_?{_BUS}"),
    re.compile(rf"{_BUS}_?\|[^|]*(?:\|_?(?P<toward>\d{{1,10}})_?\|[^|]*\|_?(?P<circuit>[^|]{{1,32}}?))?_mag"),
)


@dataclass(frozen=True, slots=True)
class Pair:
    """The places of one phasor's two columns."""

    magnitude: int
    angle: int


class MeasuringPoint(TypedDict, total=False):
    """The keys of a channel map that say what a phasor measures."""

    bus: int
    toward: int
    circuit: str


def pair_columns(columns: list[str]) -> dict[str, Pair]:
    """Columns whose names differ only by a word for magnitude and one for angle, by what they share."""
    bare = [_bare(name) for name in columns]
    places: dict[str, list[int]] = {}
    for place, name in enumerate(bare):
        places.setdefault(key(name), []).append(place)
    pairs = {}
    for place, name in enumerate(bare):
        repeat = bisect_left(places[key(name)], place)
        for word in reversed(list(_MAGNITUDE.finditer(name))):
            before, after = name[: word.start()], name[word.end() :]
            if partners := next((places[k] for a in _ANGLE_WORDS if (k := key(before + a + after)) in places), None):
                shared = (before + after.lstrip(" _-.:")).strip(" _-.:")
                if _OWN.fullmatch(key(name)):
                    shared = name[:-2].rstrip(" _")
                elif word[0].casefold() == "volt":
                    shared = columns[place][:300]
                shared = next(each for each in (shared, name, f"{name} #{place + 1}") if each and each not in pairs)
                pairs[shared] = Pair(place, partners[min(repeat, len(partners) - 1)])
                break
    return pairs


def site_of(column: str) -> MeasuringPoint | None:
    """For a magnitude's column that is named as we, PSS/E or TSAT name them."""
    name = key(_bare(column))
    found = next((found for pattern in _NAMED if (found := pattern.fullmatch(name))), None)
    if found is None:
        return None
    parts = found.groupdict()
    if parts.get("toward") is None:
        return MeasuringPoint(bus=int(parts["bus"]))
    return MeasuringPoint(
        bus=int(parts.get("near") or parts["bus"]), toward=int(parts["toward"]), circuit=parts["circuit"].upper()
    )


def lacking_partner(column: str) -> str | None:
    """For a column with one of our own names, the name of the other one of its pair."""
    name = _bare(column)
    return name[:-1] + "ma"[name[-1] in "mM"] if _OWN.fullmatch(key(name)) else None


def headed_in_radians(column: str) -> bool:
    return bool(re.search(r"[\W_]rad(s|ians?)?\W?$", key(column)))


def _bare(name: str) -> str:
    return _UNIT.sub("", name[:300]).strip()
