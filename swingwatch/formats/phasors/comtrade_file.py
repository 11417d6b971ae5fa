"""Phasors saved as COMTRADE (IEEE C37.111): a `.cfg` with its `.dat`, or one `.cff`."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC
from itertools import accumulate, islice, pairwise
from pathlib import Path
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.headings import Heading, known_unit
from swingwatch.formats.phasors.pairing import ANGLE_UNITS, pair_columns, paired_by_words
from swingwatch.formats.table import MAX_COLUMNS, Columns, key
from swingwatch.formats.text import MAX_TEXT_BYTES, Progress, open_bytes, read_text

log = logging.getLogger(__name__)

MAX_VALUES = 32_000_000

_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)[^\n]{0,40}---[ \r]*\n")
_WHOLE_SECONDS = re.compile(r"(?m)^( *\d+/\d+/\d+ *, *\d+:\d+:\d+) *$")
_STATUS_BIT = re.compile(r"S([0-9A-F])")
_STAMPS = 2**32
"""A binary sample's stamp counts up to this, and then from zero again."""
_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}


def is_comtrade(path: Path) -> bool:
    suffix = path.suffix.casefold()
    return suffix in (".cfg", ".cff") or (suffix == ".dat" and _beside(path, ".cfg").is_file())


class Comtrade(Columns):
    """Its first column is the time from 1970. Values measured behind a transformer are given as on its primary."""

    def __init__(self, path: Path, progress: Progress | None = None) -> None:
        self._record, self._count = _load(path)
        self._progress = progress
        cfg = self._record.cfg
        analogs, self._words = _headings(cfg.analog_channels), _status_words(cfg.status_channels)
        if not pair_columns(analogs):
            raise InputError(f"{path}: has no magnitude with an angle; COMTRADE of waveforms or x + jy is not read")
        in_words = {place for bits in self._words.values() for place in bits}
        self._digitals = [place for place in range(len(cfg.status_channels)) if place not in in_words]
        digitals = [Heading(cfg.status_channels[place].name) for place in self._digitals]
        words = [Heading(f"{device}:STAT", device=device) for device in self._words]
        super().__init__(path, [Heading("time (s)", "s"), *analogs, *digitals, *words], 2)
        self._times = _times(self._record, self._count)
        self._ratios = [
            c.primary / c.secondary if c.pors.upper() == "S" and c.secondary and h.unit not in ANGLE_UNITS else 1
            for c, h in zip(cfg.analog_channels, analogs, strict=True)
        ]
        self.sample = [row for _, row in islice(self.rows(), max(8, min(300, 20_000 // len(self.columns))))]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        record = self._record
        for k in range(self._count):
            if self._progress and (k % 64 == 0 or k + 1 == self._count):
                self._progress((k + 1) / self._count)
            analogs = (repr(values[k] * ratio) for values, ratio in zip(record.analog, self._ratios, strict=True))
            digitals = (str(record.status[place][k]) for place in self._digitals)
            words = (sum(bool(record.status[at][k]) << bit for at, bit in own.items()) for own in self._words.values())
            yield k + 1, [repr(self._times[k]), *analogs, *digitals, *map(str, words)]


def _load(path: Path) -> tuple[Any, int]:
    """The package's record, and how many of its samples the data hold."""
    import comtrade

    text, data, named = _parts(path)
    text = _WHOLE_SECONDS.sub(r"\1.000000", text)  # The package needs a fraction.
    counts = re.match(r"[^\n]*\n *\d+ *, *(\d{1,9}) *A *, *(\d{1,9}) *D", text, re.IGNORECASE)
    if not counts:
        raise InputError(f"{named}, line 2: is no COMTRADE configuration, which counts its channels as in `6,6A,0D`")
    analogs, bits = int(counts[1]), int(counts[2])
    if analogs + bits > MAX_COLUMNS:
        raise InputError(f"{named}, line 2: has more channels than the limit of {MAX_COLUMNS:,}")
    lines, cfg = _Lines(text), comtrade.Cfg(ignore_warnings=True)
    # On damaged text the package raises whatever its parsing happens to meet.
    try:
        cfg.read(lines)
        declared = cfg.sample_rates[-1][1]
    except Exception as error:
        raise InputError(f"{named}, line {lines.count}: is not as COMTRADE has it ({str(error)[:100]})") from None
    if width := _BYTES.get(cfg.ft.upper()):
        contents: Any = data
        count = len(data) // (8 + width * analogs + 2 * math.ceil(bits / 16))
    else:
        contents = _Lines("\n".join(_filled(data.decode("latin-1"), 2 + analogs + bits, cfg.rev_year, path)))
        count = len(contents.lines)
    # A writer that streams its samples leaves zeros or nines where the count belongs.
    if set(str(declared)) in ({"0"}, {"9"}) and not 0 < declared < 99_999:
        declared = count
    if count != declared:
        log.warning("%s: declares %d samples and holds %d, so %d are read", path, declared, count, min(count, declared))
    count = min(count, declared)
    if not 0 < count * (analogs + bits + 1) <= MAX_VALUES:
        raise InputError(f"{named}: has {count:,} samples; from 1 to {MAX_VALUES:,} values in all are read")
    # The package makes room for as many samples as the last rate declares.
    last_rate = analogs + bits + 3 + len(cfg.sample_rates)
    lines.lines[last_rate] = f"{cfg.sample_rates[-1][0]},{count}"
    record = comtrade.Comtrade(ignore_warnings=True, use_double_precision=True)
    try:
        record.read("\n".join(lines.lines), contents)
    except Exception as error:
        raise InputError(f"{path}: its samples do not fit its configuration ({str(error)[:100]})") from None
    return record, count


def _times(record: Any, count: int) -> list[float]:
    """In seconds from 1970, running on where the stamps wrap."""
    start, stamps = _start(record.cfg), record.time[:count]
    period = _STAMPS * record.cfg.time_base * record.cfg.timemult
    wraps = accumulate((earlier - later > period / 2 for earlier, later in pairwise(stamps)), initial=0)
    return [start + stamp + period * turns for stamp, turns in zip(stamps, wraps, strict=True)]


class _Lines:
    """Text that knows which line was read last, since the package's errors do not say."""

    def __init__(self, text: str) -> None:
        self.lines, self.count = text.splitlines(), 0

    def readline(self) -> str:
        self.count += 1
        return self.lines[self.count - 1] if self.count <= len(self.lines) else ""

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)


def _filled(data: str, width: int, year: str, path: Path) -> Iterator[str]:
    """The samples, with missing values spelt as the package expects. One that is cut short ends them."""
    lines = [line for line in re.split(r"[\r\n]+", data.removeprefix("ï»¿").strip("\x1a\0 \r\n")) if line.strip()]
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in line.split(",")]
        if len(cells) < width and number == len(lines):
            return
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{path}: sample {number} has {len(cells)} values, and its configuration says {width}")
        yield ",".join([*cells[:2], *(cell or ("" if year == "1991" else "99999") for cell in cells[2:width])])


def _parts(path: Path) -> tuple[str, bytes, Path]:
    """The configuration, the data, and the file that holds the configuration."""
    combined = path.suffix.casefold() == ".cff"
    with open_bytes(path if combined else _beside(path, ".dat"), MAX_TEXT_BYTES) as file:
        data = file.read()
    if not combined:
        return read_text(_beside(path, ".cfg")), data, _beside(path, ".cfg")
    text, begun = b"", None
    for mark in _SECTION.finditer(data):
        if begun is not None:
            text, begun = data[begun : mark.start()], None
        if mark[1].upper() == b"CFG":
            begun = mark.end()
        elif mark[1].upper() == b"DAT":
            return text.decode(errors="replace").replace("\r", ""), data[mark.end() :], path
    raise InputError(f"{path}: has no line such as `--- file type: DAT ASCII ---`")


def _beside(path: Path, suffix: str) -> Path:
    spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((file for file in spellings if file.exists()), spellings[0])


def _headings(channels: list[Any]) -> list[Heading]:
    """Each name gains its unit. A phasor whose names have no words for its parts gains `Mag` and `Ang`."""
    uses = Counter(key(channel.name) for channel in channels)
    # The standard's schema for phasors gives three phases one name, and tells them apart as `Am`, `Bm` and `Cm`.
    stems = [f"{c.name} {c.ph[:1]}" if uses[key(c.name)] > 2 else c.name for c in channels]
    devices = [channel.ccbm.strip() for channel in channels]
    units = [known_unit(channel.uu) or Heading.of(channel.name).unit for channel in channels]
    names = [channel.name for channel in channels]
    worded = {pair for pair, _ in paired_by_words(stems)}
    for pair in pair_columns(list(map(Heading, stems, units, devices))).values():
        size, angle = stems[pair.magnitude], stems[pair.angle]
        names[pair.magnitude], names[pair.angle] = (size, angle) if pair in worded else (f"{size} Mag", f"{size} Ang")
    names = [f"{name} [{channel.uu}]" if channel.uu else name for name, channel in zip(names, channels, strict=True)]
    return list(map(Heading, names, units, devices))


def _status_words(channels: list[Any]) -> dict[str, dict[int, int]]:
    """By device, the place and the bit of each digital that holds its STAT word. The schema marks them S0 to SF."""
    words: dict[str, dict[int, int]] = {}
    for place, channel in enumerate(channels):
        if found := _STATUS_BIT.fullmatch(channel.ph.strip().upper()):
            device = channel.ccbm.strip() or re.sub(r"[:_ ]?[^:_ ]*$", "", channel.name.strip())
            words.setdefault(device, {})[place] = int(found[1], 16)
    return {device: bits for device, bits in words.items() if 15 in bits.values()}


def _start(cfg: Any) -> float:
    """UTC, unless the file gives its offset, as in `-5h30`. With no date, time counts from 0."""
    moment = cfg.start_timestamp
    if moment.year == 1:
        return 0.0
    if moment.year < 100:
        moment = moment.replace(year=moment.year + (2000 if moment.year < 70 else 1900))
    zone = re.fullmatch(r"([-+]?)(\d\d?)(?:h(\d\d))?", str(getattr(cfg, "_time_code", 0)))
    offset = (int(zone[2]) * 3600 + int(zone[3] or 0) * 60) * (-1 if zone[1] == "-" else 1) if zone else 0
    return float(moment.replace(tzinfo=UTC).timestamp()) - offset
