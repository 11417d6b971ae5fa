"""Sorts a survey's signals into the positive-sequence phasors that can be used, and says why the rest are left out."""

import cmath
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, takewhile
from statistics import median

from swingwatch.formats.phasors.wiring import Polar, positive_sequence
from swingwatch.inspection.survey import Signal
from swingwatch.inspection.voltage_level import kilovolts, named_level

DEAD = 0.1
"""A voltage below this share of its level is dead."""
NOISY_SHARE, NOISY_DEGREES = 0.02, 2.0
"""From one reading to the next, a live voltage's magnitude and the drift of its angle change far less than this."""
HIGHEST_AMPERES = 50_000
"""No line carries more for long, so a channel that reads more, beside a tiny voltage, holds the voltage."""
MOST_WORDS, MOST_ALIKE = 12, 50
"""The words of a name, and the voltages of like names, that are compared to find a current's voltage."""

_KIND = r"(?:ph|pos|neg|zero|ab|bc|ca|[abc]n|l[ln]|[abcrypnz+]|\d{1,2})?(?:l?pm)?"
_QUANTITY = {
    False: re.compile(rf"(?<![^\W_])(?:[vu]{_KIND}|volts?|voltage|tens[aã]o|spannung)(?![^\W_])", re.IGNORECASE),
    True: re.compile(rf"(?<![^\W_])(?:i{_KIND}|amps?|curr?|current|corrente|strom)(?![^\W_])", re.IGNORECASE),
}
_FILLER = re.compile(r"(?<![^\W_])(?:pos|positive|seq|sequence|phasor|phase[ _][abc])(?![^\W_])", re.IGNORECASE)
_OTHER_SEQUENCE = re.compile(r"(?<![a-z])(?:[vi][02zn-](?![a-z\d])|[vi]?neg|[vi]?zero)", re.IGNORECASE)
_PHASE_LETTERS = ("abc", "ryb", "rst", "uvw", "123")


@dataclass(frozen=True, eq=False)
class Measurand:
    """A voltage or a current: one signal, or three that are its phases in the order A, B, C."""

    phases: tuple[Signal, ...]
    beside_phases: bool = False
    """It is the positive sequence of three phases that the source also holds."""

    @property
    def first(self) -> Signal:
        return self.phases[0]

    @property
    def is_current(self) -> bool:
        return self.first.is_current

    @cached_property
    def size(self) -> float:
        return median(phase.size for phase in self.phases)

    @cached_property
    def name(self) -> str:
        """With each phase's ending, as in `North:VA/VB/VC`."""
        shared = re.sub(r"[^\W_]*$", "", self.first.name[: _shared(*(phase.name for phase in self.phases))])
        return "/".join([self.first.name, *(phase.name.removeprefix(shared) for phase in self.phases[1:])])[:200]

    @cached_property
    def terminal(self) -> str:
        return terminal_of(self.first) if len({terminal_of(phase) for phase in self.phases}) == 1 else self.name

    def naming(self) -> dict[str, list[str]]:
        """How a channel map names it."""
        return {kind: [phase.keys[kind] for phase in self.phases] for kind in self.first.keys}

    def series(self) -> dict[float, complex]:
        """Its first readings, by time."""
        times = (t for t in self.first.timed if all(t in phase.timed for phase in self.phases))
        readings = {t: positive_sequence([phase.timed[t] for phase in self.phases]) for t in times}
        return {t: cmath.rect(size, math.radians(angle)) for t, (size, angle) in readings.items()}


@dataclass
class Measurands:
    voltages: list[Measurand] = field(default_factory=list)
    currents: list[Measurand] = field(default_factory=list)
    dead: list[Measurand] = field(default_factory=list)
    """Voltages that never read more than noise."""
    left_out: dict[str, str] = field(default_factory=dict)
    """By the name of each signal that is in none of these, the reason."""
    notes: list[str] = field(default_factory=list)
    order: dict[str, int] = field(default_factory=dict)
    """Each signal's place in the source, by name."""

    def listed_after(self, voltage: Measurand) -> list[Measurand]:
        """The currents that come between this voltage and the next."""
        return self._sections[voltage]

    @cached_property
    def _sections(self) -> dict[Measurand, list[Measurand]]:
        sections: dict[Measurand, list[Measurand]] = {}
        section: list[Measurand] = []
        for each in sorted((*self.voltages, *self.dead, *self.currents), key=lambda each: self.order[each.first.name]):
            if each.is_current:
                section.append(each)
            else:
                section = sections[each] = []
        return sections

    @cached_property
    def _by_prefix(self) -> dict[tuple[str, ...], list[Measurand]]:
        """The voltages of each terminal, and of each PMU, by every run of words that their names start with."""
        index: dict[tuple[str, ...], list[Measurand]] = defaultdict(list)
        for voltages in (self.voltages, self.dead):
            taken = set(index)  # A dead voltage counts only where no live one fits as well.
            for voltage in voltages:
                for prefix in _prefixes(voltage, voltage.first.name):
                    index[prefix] += [voltage] * (prefix not in taken)
        return index

    def voltage_of(self, current: Measurand) -> Measurand | None:
        """The voltage at a current's terminal: of the same name, or else the nearest by name in its PMU."""
        twin = _QUANTITY[True].sub(lambda found: "v" + found[0][1:], current.first.name)
        prefix = next((prefix for prefix in _prefixes(current, twin) if prefix in self._by_prefix), None)
        if prefix is None:
            return None
        first, *others = self._by_prefix[prefix][:MOST_ALIKE]
        # Two voltages that read alike are one bus's, and either serves, unless nothing ties the current to them.
        alike = all(other.size and _near(other.first.typical, first.first.typical, 0.02, 1) for other in others)
        return first if not others or (alike and prefix != ("device", "")) else None


def _prefixes(measurand: Measurand, name: str) -> Iterator[tuple[str, ...]]:
    """From the most telling to the least."""
    words = _words(name)[:MOST_WORDS]
    for owner in (("terminal", measurand.terminal.casefold()), ("device", measurand.first.device)):
        yield from ((*owner, *words[:count]) for count in range(len(words), -1, -1))


def terminal_of(signal: Signal) -> str:
    """A signal's name without its word for the quantity: `North` for both `North:V1` and `North:I1`."""
    name = signal.name[:200]
    if words := list(_QUANTITY[signal.is_current].finditer(name)):
        name = name[: words[-1].start()] + name[words[-1].end() :].lstrip(" _.:+-")
    return _FILLER.sub("", name).strip(" _.:+-")


def sort_signals(signals: Iterable[Signal]) -> Measurands:
    found = Measurands()
    mended = _unswapped(list(signals), found.notes)
    found.order = {signal.name: place for place, signal in enumerate(mended)}
    for is_current in (False, True):
        groups = _grouped([signal for signal in mended if signal.is_current == is_current], found.notes)
        kept = _positive_sequences(groups, found.left_out)
        if is_current:
            found.currents = kept
        else:
            highest: dict[str, float] = defaultdict(float)
            for voltage in kept:
                highest[voltage.first.unit] = max(highest[voltage.first.unit], voltage.size)
            for voltage in kept:
                (found.dead if _is_dead(voltage, highest[voltage.first.unit]) else found.voltages).append(voltage)
    return found


def _unswapped(signals: list[Signal], notes: list[str]) -> list[Signal]:
    """Some PMUs send a terminal's voltage under the name of its current, and the current under that of the voltage."""
    terminals = defaultdict(list)
    for signal in signals:
        terminals[terminal_of(signal)].append(signal)
    mended = {}
    for terminal, own in terminals.items():
        volts, amperes = ([signal for signal in own if signal.unit == unit] for unit in ("V", "A"))
        if not volts or len(volts) != len(amperes):
            continue
        if min(signal.size for signal in amperes) > max(HIGHEST_AMPERES, *(10 * signal.size for signal in volts)):
            notes.append(
                f"`{terminal}` reads {amperes[0].size:,.0f} A, so its voltage and current are taken as swapped"
            )
            for one, other in zip(volts + amperes, amperes + volts, strict=True):
                mended[id(one)] = replace(other, name=one.name, is_current=one.is_current, unit=one.unit)
    return [mended.get(id(signal), signal) for signal in signals]


def _grouped(signals: list[Signal], notes: list[str]) -> list[Measurand]:
    groups, at = [], 0
    while at < len(signals):
        three = signals[at : at + 3]
        letters = _phase_letters(three)
        one_pmu = len(three) == 3 and three[0].device and len({signal.device for signal in three}) == 1
        if any(signal.site for signal in three) or not (letters or one_pmu):
            phases = three[:1]
        elif _are_balanced(three):
            phases = three
        elif _are_balanced(backwards := [three[0], three[2], three[1]]):
            phases = backwards
            notes.append(f"the phases of `{three[0].name}` turn backwards, so B and C are taken as swapped")
        else:
            # The values of a dead line show nothing, so its names must say that these are the phases of one terminal.
            named = letters in _PHASE_LETTERS[:2] and len({terminal_of(signal) for signal in three}) == 1
            phases = three if named else three[:1]
        groups.append(Measurand(tuple(phases)))
        at += len(phases)
    return groups


def _phase_letters(three: Sequence[Signal]) -> str:
    """`abc` or the like, if three names differ in that letter alone."""
    names = [signal.name.casefold() for signal in three]
    if len(names) < 3 or len(set(map(len, names))) > 1:
        return ""
    differing = {"".join(letters) for letters in zip(*names, strict=True) if len(set(letters)) > 1}
    return next((letters for letters in _PHASE_LETTERS if differing == {letters}), "")


def _are_balanced(three: Sequence[Signal]) -> bool:
    if not all(signal.early for signal in three):
        return False
    size, angle = three[0].typical
    return all(_near(signal.typical, (size, angle - 120 * k), 0.25, 20) for k, signal in enumerate(three))


def _positive_sequences(groups: list[Measurand], left_out: dict[str, str]) -> list[Measurand]:
    """Without three phases whose positive sequence is beside them, and without the other sequences."""
    terminals = defaultdict(list)
    for group in groups:
        terminals[group.terminal].append(group)
    kept = {group: group for group in groups}
    for own in (own for own in terminals.values() if len(own) > 1):
        singles = [group for group in own if len(group.phases) == 1 and not group.first.site]
        threes = [group for group in own if len(group.phases) == 3 and all(phase.early for phase in group.phases)]
        largest = max(group.size for group in own)
        for three in threes[:10]:
            sequence = positive_sequence([phase.typical for phase in three.phases])
            if same := next((s for s in singles if s.size and _near(s.first.typical, sequence, 0.02, 1)), None):
                left_out |= {phase.name: f"`{same.name}` is its positive sequence" for phase in three.phases}
                kept[same] = replace(same, beside_phases=True)
                del kept[three]
        for single in singles:
            named = _OTHER_SEQUENCE.search(single.name)
            # Without the phases beside it, a small `I2` may be the current of a second line.
            if named and single.size < 0.2 * largest and (threes or not single.is_current or "2" not in named[0]):
                left_out[single.name] = "it is a zero or negative sequence"
                del kept[single]
    return list(kept.values())


def _is_dead(voltage: Measurand, highest: float) -> bool:
    """A PMU on a wall socket reads as little as an open line, but it is steady and no name gives it a higher level."""
    first = voltage.first
    if not (voltage.size and first.early):
        return True
    if voltage.size >= DEAD * highest:
        return False
    if first.unit and 0 < kilovolts(voltage.size, first.unit) < DEAD * (named_level(voltage.terminal) or 0):
        return True
    steps = [abs(later[0] / earlier[0] - 1) for earlier, later in pairwise(first.early)]
    drifts = [later[1] - earlier[1] for earlier, later in pairwise(first.early)]
    turns = [abs(_wrapped(later - earlier)) for earlier, later in pairwise(drifts)]
    return median(steps or [0]) > NOISY_SHARE or median(turns or [0]) > NOISY_DEGREES


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _shared(*sequences: str) -> int:
    """How many letters they all start with."""
    return sum(1 for _ in takewhile(lambda items: len(set(items)) == 1, zip(*sequences, strict=False)))


def _near(one: Polar, other: Polar, share: float, degrees: float) -> bool:
    return abs(one[0] - other[0]) <= share * other[0] and abs(_wrapped(one[1] - other[1])) <= degrees


def _wrapped(degrees: float) -> float:
    return (degrees + 180) % 360 - 180
