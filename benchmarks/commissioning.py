"""How well channels are placed on NPCC from utilities' names, and how well the check of a map names their faults."""

import argparse
import logging
import os
import random
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations, product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from benchmarks.measuring import ABSENT, SHARED, markdown

if TYPE_CHECKING:
    from swingwatch.grid.model import Grid
    from tests.formats.substations import Metered

SHARES = (0.25, 0.5, 0.8)
"""Of the buses, those that have a PMU."""
DISPATCHES = ((0.03, 1, 0), (0.1, 1, 0), (0.25, 1, 0), (0.15, 0.75, 2))
"""The standard deviation of each load and output, the load against the case's, and the lines that are open."""
CONDITIONS = [(share, *dispatch) for dispatch in DISPATCHES for share in SHARES]
HEAVY = 300
"""A. A fault is put on a current of at least this, and two swapped currents differ by at least this."""


class Outcome(NamedTuple):
    channel: "Metered"
    verdict: str
    """`right`, `right, marked`, `wrong, marked`, `wrong, unmarked` or `unplaced`."""
    entry: dict[str, object]


def feed(grid: "Grid", style: Callable[..., str], seed: int) -> "list[Metered] | None":
    """Seeds take the conditions in turn, and every other turn is shuffled. None if the dispatch has no power flow."""
    from swingwatch.errors import InputError
    from tests.formats.substations import metered

    try:
        channels: list[Metered] = metered(grid, style, seed, *CONDITIONS[seed % len(CONDITIONS)])
    except InputError:
        return None
    if seed // len(CONDITIONS) % 2:
        random.Random(seed).shuffle(channels)
    return channels


def placed(grid: "Grid", channels: "list[Metered]", folder: Path) -> Iterator[Outcome]:
    from swingwatch.inspection.report import inspect_file
    from tests.formats.substations import write_export

    proposed = inspect_file(str(write_export(folder / "quiet.csv", channels)), grid=grid)["proposed"]
    entries = {entry["magnitude"].rpartition(" Mag")[0]: entry for entry in proposed}
    for channel in channels:
        entry = entries[channel.name]
        place = tuple(entry.get(key) for key in ("bus", "toward", "circuit", "reversed", "unit"))
        if place == (channel.bus, channel.toward, channel.circuit, None, "A" if channel.toward else "V-phase"):
            verdict = "right, marked" if entry["check"] else "right"
        else:
            verdict = "unplaced" if "bus" not in entry else "wrong, marked" if entry["check"] else "wrong, unmarked"
        yield Outcome(channel, verdict, entry)


def placement(grid: "Grid", seeds: range, folder: Path) -> str:
    from tests.formats.substations import STYLES

    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    shares: dict[tuple[str, str], list[float]] = defaultdict(list)
    unmarked = []
    for style, seed in product(STYLES, seeds):
        if not (channels := feed(grid, style, seed)):
            continue
        outcomes = list(placed(grid, channels, folder))
        for kind in ("voltages", "currents"):
            own = Counter(each.verdict for each in outcomes if bool(each.channel.toward) == (kind == "currents"))
            counts[style.__name__, kind] += own
            shares[style.__name__, kind].append((own["right"] + own["right, marked"]) / own.total())
        unmarked += [f"Seed {seed}: {each}" for each in outcomes if each.verdict == "wrong, unmarked"]
    rows = []
    for key, own in counts.items():
        right = own["right"] + own["right, marked"]
        rates = (f"{share:.1%}" for share in (right / own.total(), min(shares[key])))
        wrong = (own[verdict] for verdict in ("wrong, marked", "wrong, unmarked", "unplaced"))
        rows.append((*key, len(shares[key]), own.total(), *rates, *wrong, f"{own['right, marked'] / right:.0%}"))
    heads = ("Names", "Of", "Runs", "Channels", "Right", "In the worst run", "Wrong, marked", "Wrong, unmarked")
    return "\n".join([markdown((*heads, "Unplaced", "Marked, of the right"), rows), "", *unmarked])


def checked(
    grid: "Grid", channels: "list[Metered]", seed: int, folder: Path, others: bool
) -> Iterator[tuple[str, str]]:
    """Each fault that is put into a true map, or `sound`, with what the check finds.

    Two currents are swapped: at one bus, or for every fourth seed at any two. With `others`, a third is reversed, a
    fourth is wrongly scaled, and a voltage has the wrong unit.
    """
    from swingwatch.formats.phasors.channels import parse_channels
    from swingwatch.formats.phasors.stream import read_stream
    from swingwatch.inspection.commissioning.map_check import check_map
    from tests.formats.substations import true_map, write_export

    rng, channels, entries = random.Random(seed), list(channels), true_map(channels)
    heavy = [k for k, channel in enumerate(channels) if channel.toward and abs(channel.reading) > HEAVY]
    pairs = [
        (i, j)
        for i, j in combinations(heavy, 2)
        if (channels[i].bus == channels[j].bus) == bool(seed % 4)
        and abs(channels[i].reading - channels[j].reading) > HEAVY
    ]
    one, other = rng.choice(pairs)
    entries[one]["phasor"], entries[other]["phasor"] = channels[other].name, channels[one].name
    faults = {one: "swapped", other: "swapped"}
    if others:
        backwards, scaled = rng.sample([k for k in heavy if k not in faults], 2)
        voltage = rng.choice([k for k, channel in enumerate(channels) if not channel.toward])
        entries[backwards]["reversed"], entries[voltage]["unit"] = True, "V-line"
        factor = rng.choice([0.001, 0.5, 2, 1000])
        channels[scaled] = channels[scaled]._replace(reading=factor * channels[scaled].reading)
        faults |= {backwards: "reversed", scaled: "scaled", voltage: "scaled"}
    mapped = parse_channels(entries, "map")
    frames = read_stream(write_export(folder / "quiet.csv", channels), grid, mapped, check_units=False)
    found = {each["name"]: each for each in check_map(frames, grid, mapped)["channels"]}
    partners = {one: channels[other].name, other: channels[one].name}
    for k, channel in enumerate(channels):
        own = found[channel.name]
        misnamed = k in partners and own["swapped_with"] not in (None, partners[k])
        yield (
            faults.get(k, "sound" if abs(channel.reading) > 2 else "on an idle or open line"),
            "misfit" if misnamed else own["finding"],
        )


def check(grid: "Grid", seeds: range, folder: Path) -> str:
    from tests.formats.substations import underscored

    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for others, seed in product((False, True), seeds):
        channels = feed(grid, underscored, seed)
        for fault, finding in checked(grid, channels, seed, folder, others) if channels else ():
            passed = finding in ("good", "unchecked")
            verdict = finding if passed else "named" if finding == fault else "other"
            counts["Four faults" if others else "One swap", fault][verdict] += 1
    columns = ("named", "other", "unchecked", "good")
    rows = [(*key, own.total(), *(own[column] for column in columns)) for key, own in sorted(counts.items())]
    return markdown(
        ("The map has", "Channels that are", "Number", "Named so", "Another fault", "Unchecked", "Good"), rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.commissioning", description=__doc__)
    parser.add_argument("--runs", type=int, default=36, help="for each style of names, and for each set of faults")
    parser.add_argument("--seed", type=int, default=9000, help="the first")
    parser.add_argument("--only", choices=("placement", "check"))
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    logging.getLogger("swingwatch").setLevel(logging.ERROR)
    if not SHARED.is_dir():
        print(ABSENT)
        return
    from swingwatch.loading.lookup import load_grid

    grid, seeds = load_grid(SHARED / "files" / "psse" / "npcc.raw"), range(options.seed, options.seed + options.runs)
    with tempfile.TemporaryDirectory() as folder:
        for table in (placement, check):
            if options.only in (None, table.__name__):
                print(table(grid, seeds, Path(folder)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
