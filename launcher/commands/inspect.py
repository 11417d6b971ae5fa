from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def inspect(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A grid, scenario, DYR, export, capture or recording; or tcp://HOST:PORT/ID."
        ),
    ],
    dynamics: options.Dynamics = None,
    case: Annotated[
        str | None, typer.Option("--case", "--scenario", metavar="CASE", help="The grid to propose a channel map for.")
    ] = None,
    channels: Annotated[Path | None, typer.Option(metavar="FILE", help="A map that says how to read a table.")] = None,
    map_only: Annotated[bool, typer.Option("--map", help="Print the proposed channel map alone.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the proposed map to a new .toml or .csv file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Say what was understood of a file or a PMU stream, and propose a channel map."""
    import asyncio
    import io
    import json
    import logging
    import sys

    from rich.console import Console
    from rich.progress import Progress

    from swingwatch.errors import InputError
    from swingwatch.feeds.bridge_probe import probe
    from swingwatch.formats.phasors.channels import load_channels
    from swingwatch.formats.phasors.map_files import MapEntry, map_as_csv
    from swingwatch.inspection.report import inspect_file, phasor_report
    from swingwatch.inspection.survey import Survey, survey_blocks
    from swingwatch.inspection.wording import in_words, map_summary
    from swingwatch.loading.lookup import load_grid

    # Their warnings are part of the report, so they need not reach standard error too.
    readers = (f"swingwatch.formats.phasors.{name}" for name in ("historian", "timestamps"))
    for reported in ("swingwatch.loading.lookup", *readers):
        logging.getLogger(reported).addHandler(logging.NullHandler())
    if out and out.suffix.casefold() not in (".toml", ".csv"):
        raise InputError(f"{out}: a channel map ends in .toml or .csv")
    if out and out.exists():
        raise InputError(f"{out}: exists already, and a channel map is never overwritten")
    grid = load_grid(case) if case else None
    if "://" in file:
        survey = Survey("stream")
        report = phasor_report(survey_blocks(asyncio.run(probe(file, survey.warnings)), survey), grid)
    else:
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("Reading", total=1)
            mapped = load_channels(channels) if channels else ()
            report = inspect_file(file, dynamics, grid, mapped, lambda share: bar.update(task, completed=share))
    if (map_only or out) and not report.get("channel_map"):
        raise InputError(f"{file}: has no phasors that need a channel map")
    if out:
        if out.suffix.casefold() == ".csv":
            entries = [MapEntry.from_json(entry) for entry in report["proposed"]]
            out.write_text(map_as_csv(entries), "utf-8-sig")  # The mark tells a spreadsheet that it is UTF-8.
        else:
            out.write_text(report["channel_map"], "utf-8")
        print(json.dumps(report) if as_json else f"Wrote {out}. {map_summary(report['proposed'])}")
        return
    if map_only and not as_json and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8, and a name must not be respelt.
    print(json.dumps(report) if as_json else report["channel_map"] if map_only else in_words(report))
