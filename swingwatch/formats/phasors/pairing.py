"""Finds each magnitude's angle among a table's columns. Names decide first, and position only where they are silent."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from swingwatch.formats.headings import LONGEST_NAME, Heading, without_unit
from swingwatch.formats.table import key

MAGNITUDE_UNITS, ANGLE_UNITS = ("V", "kV", "A", "kA", "pu"), ("deg", "rad")
LEAST_LIKENESS = 75
"""Out of 100. Two names that are less alike than this are not taken for one phasor's, unless they share a device."""
MOST_COMPARED = 2000
"""Magnitudes or angles that are compared each with each."""

_MAGNITUDE = re.compile(
    r"magnitude|magnitud|amplitude|m[oó]dulo|modulus|module|betrag|mag|mod|abs|rms|vm|m(?=\d*$)|^volt(?=[ _]*\d)",
    re.IGNORECASE,
)
_ANGLE_WORDS = ("angle", "ang", "angl", "phase", "va", "a", "angulo", "ângulo", "ángulo", "fase", "winkel", "arg", "ph")
_ANGLE = re.compile(r"(?<![a-z])(?:phase[ _]?angle|angle|ang|[aâá]ngulo|winkel|theta|phi)(?![a-z])", re.IGNORECASE)
_OWN = re.compile(r"(?:bus_?\d{1,10}_v|branch_?\d{1,10}-\d{1,10}:.{1,32}_i)m")


@dataclass(frozen=True, slots=True)
class Pair:
    """The places of one phasor's two columns."""

    magnitude: int
    angle: int


def pair_columns(headings: Sequence[Heading]) -> dict[str, Pair]:
    """Each phasor by its name, in the order of the magnitudes."""
    found = dict(paired_by_words([heading.name for heading in headings]))
    for row in zip(*(heading.others for heading in headings), strict=False):
        taken = _places(found)
        found |= dict(paired_by_words(["" if place in taken else name for place, name in enumerate(row)]))
    found = {pair: name for pair, name in found.items() if not _contradicts_its_units(pair, headings)}
    for pair in _paired_by_units(headings, _places(found)):
        found[pair] = without_unit(headings[pair.magnitude].name).strip(" _-.:")
    pairs: dict[str, Pair] = {}
    for pair in sorted(found, key=lambda pair: pair.magnitude):
        whole = without_unit(headings[pair.magnitude].name)
        names = (found[pair], whole, f"{whole} #{pair.magnitude + 1}")
        pairs[next(name for name in names if name and name not in pairs)] = pair
    return pairs


def paired_by_words(names: Sequence[str]) -> Iterator[tuple[Pair, str]]:
    """Columns whose names differ only by a word for magnitude and one for angle, with what the names share."""
    bare = [without_unit(name) for name in names]
    places: dict[str, list[int]] = {}
    for place, name in enumerate(bare):
        places.setdefault(key(name), []).append(place)
    for place, name in enumerate(bare):
        repeat = bisect_left(places[key(name)], place)
        for word in reversed(list(_MAGNITUDE.finditer(name))):
            before, after = name[: word.start()], name[word.end() :]
            if partners := next((places[k] for a in _ANGLE_WORDS if (k := key(before + a + after)) in places), None):
                shared = (before + after.lstrip(" _-.:")).strip(" _-.:")
                if _OWN.fullmatch(key(name)):
                    shared = name[:-2].rstrip(" _")
                elif word[0].casefold() == "volt":
                    shared = names[place][:LONGEST_NAME]
                yield Pair(place, partners[min(repeat, len(partners) - 1)]), shared
                break


def _places(pairs: dict[Pair, str]) -> set[int]:
    return {place for pair in pairs for place in (pair.magnitude, pair.angle)}


def _contradicts_its_units(pair: Pair, headings: Sequence[Heading]) -> bool:
    """`VA (kV)` is the voltage of phase A, and no angle."""
    size, angle = headings[pair.magnitude].unit, headings[pair.angle].unit
    return size not in ("", *MAGNITUDE_UNITS) or angle not in ("", *ANGLE_UNITS)


def _paired_by_units(headings: Sequence[Heading], taken: set[int]) -> Iterator[Pair]:
    """Among the columns that are left: angles are known by their unit or a word, and go to the most alike name."""
    free = [place for place in range(len(headings)) if place not in taken]
    angles = {k for k in free if headings[k].unit in ANGLE_UNITS or _ANGLE.search(headings[k].name[:LONGEST_NAME])}
    sizes = {k for k in free if k not in angles and headings[k].unit in ("", *MAGNITUDE_UNITS)}
    if not angles:
        return
    stems = {k: key(_ANGLE.sub("", without_unit(headings[k].name))).strip("_-.:") for k in sizes | angles}
    # Names with different numbers in them are of different things, however alike they look.
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for place in sorted(stems):
        groups[headings[place].device, *re.findall(r"\d+", stems[place])].append(place)
    unmatched = set(stems)
    for (device, *_), places in groups.items():
        own_sizes, own_angles = ([k for k in places if k in kind][:MOST_COMPARED] for kind in (sizes, angles))
        if own_sizes and own_angles:
            for pair in _most_alike(own_sizes, own_angles, stems, 0 if device else LEAST_LIKENESS):
                unmatched -= {pair.magnitude, pair.angle}
                yield pair
    # A device with just one magnitude and one angle left over has one phasor, whatever its channels are called.
    devices: dict[str, list[int]] = defaultdict(list)
    for place in sorted(unmatched, key=lambda place: (place in angles, place)):
        devices[headings[place].device] += [place] * bool(place in angles or headings[place].unit)
    for device, places in devices.items():
        if device and [place in angles for place in places] == [False, True]:
            unmatched -= set(places)
            yield Pair(*places)
    # Where the names tie no two columns together, as with `CH1` and `CH2`, an angle follows its magnitude.
    if not taken and len(unmatched) == len(stems):
        for angle in sorted(angles):
            if angle - 1 in sizes and headings[angle - 1].unit and headings[angle - 1].device == headings[angle].device:
                yield Pair(angle - 1, angle)


def _most_alike(sizes: list[int], angles: list[int], stems: dict[int, str], least: float) -> Iterator[Pair]:
    import numpy as np
    from rapidfuzz import fuzz, process

    likeness = process.cdist([stems[k] for k in sizes], [stems[k] for k in angles], scorer=fuzz.ratio, dtype=np.float64)
    # Among equal names, the angle that follows a magnitude most closely is its own.
    scores = likeness - 1e-6 * np.abs(np.subtract.outer(sizes, angles) + 0.5) - 1e-7 * np.greater.outer(sizes, angles)
    for row, column in enumerate(scores.argmax(axis=1)):
        if scores[:, column].argmax() == row and likeness[row, column] >= least:
            yield Pair(sizes[row], angles[column])
