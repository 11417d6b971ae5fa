"""PSLF's EPC: `-1` for no bus, and what powerio drops of generators, set points and branches' sections."""

import re
from collections.abc import Iterator
from pathlib import Path

from swingwatch.formats.grid.dialects import Row

_NO_BUS = re.compile(r'(?<=\s)-1(?=\s+"[^"\n]{0,40}"\s+[\d.])')
_TOKEN = re.compile(r'"[^"]*"|[^\s"]+')


def tidy_epc(text: str) -> str:
    return _NO_BUS.sub("0", text)


def mend_epc(network: Row, text: str, _: Path) -> None:
    """A plant's set point is in its bus's record; but where the case is solved, its stored voltage says more."""
    buses = {bus["id"]: bus for bus in network["buses"]}
    solved = len({bus["va"] for bus in buses.values()}) > 1
    scheduled = {names[0]: values[1] for names, values in _records(text, "bus") if len(values) > 1}
    quoted = ([token.strip('" ') for token in names if '"' in token] for names, _ in _records(text, "generator"))
    ids = [names[1] for names in quoted if len(names) > 1]
    for k, row in enumerate(network["generators"]):
        bus = buses[row["bus"]]
        set_point = bus["vm"] if solved else float(scheduled.get(str(bus["id"]), bus["vm"]))
        # powerio's own files have it in the place of the regulated bus's base voltage.
        row["vg"] = row["vg"] if set_point == 1 and not solved and 0.8 < row["vg"] < 1.2 else set_point
        row["id"] = ids[k] if len(ids) == len(network["generators"]) else None
    for row in network["branches"]:
        row["extras"]["id"] = row["extras"].get("pslf_circuit")
    network["branches"] = list(_in_series(network))


def _in_series(network: Row) -> Iterator[Row]:
    """The sections of one line, such as its series capacitors, have the same ends and circuit."""
    lines: dict[tuple[int, int, str | None], list[Row]] = {}
    for row in network["branches"]:
        lines.setdefault((row["from"], row["to"], row["extras"]["id"]), []).append(row)
    for sections in lines.values():
        if len({row["extras"].get("pslf_section_id") for row in sections}) == 1 or any(row["tap"] for row in sections):
            yield from sections
            continue
        # Each section is a two-port, and the line is their product, so that it keeps its name and has no inner bus.
        a, b, c, d = 1 + 0j, 0j, 0j, 1 + 0j
        for row in sections:
            z, y = complex(row["r"], row["x"]), 0.5j * row["b"]
            e, g = 1 + z * y, y * (2 + z * y)
            a, b, c, d = a * e + b * g, a * z + b * e, c * e + d * g, c * z + d * e
        near, far = (d - 1) / b, (a - 1) / b
        charging = {"g_fr": near.real, "b_fr": near.imag, "g_to": far.real, "b_to": far.imag}
        live = all(row["in_service"] for row in sections)
        yield sections[0] | {"r": b.real, "x": b.imag, "charging": charging, "in_service": live}


def _records(text: str, section: str) -> Iterator[tuple[list[str], list[str]]]:
    """Each record's tokens before its colon, and after it on the same line."""
    inside = continued = False
    for line in text.split("\n"):
        tokens = _TOKEN.findall(line)
        if not continued and re.match(r"\s*[a-zA-Z]", line):
            inside = [token.casefold() for token in tokens[:2]] == [section, "data"]
        elif inside and not continued and ":" in tokens and not line.lstrip().startswith("#"):
            yield tokens[: tokens.index(":")], tokens[tokens.index(":") + 1 :]
        continued = line.rstrip().endswith("/")
