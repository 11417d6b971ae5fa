from pathlib import Path
from typing import Annotated

import typer

from launcher import options, periods


def report(
    recording: Annotated[Path, typer.Argument(help="A capture, a recording, a table of phasors, COMTRADE or a pcap.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: its name with .html, here.")] = None,
    scenario: options.RecordedScenario = None,
    case: options.RecordedCase = None,
    dynamics: options.Dynamics = None,
    channels: options.Channels = None,
    start: periods.Start = None,
    end: periods.End = None,
    journal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For what operators did. Default: the one beside a capture.")
    ] = None,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Write what happened in a recording as one page of HTML, which loads nothing."""
    from launcher.reporting import write_report
    from launcher.studies import check_outputs
    from swingwatch.errors import InputError
    from swingwatch.feeds.excerpt import excerpt
    from swingwatch.feeds.source import open_source
    from swingwatch.period import parse_period

    period = parse_period(start, end)
    out = out or Path(f"{recording.name.partition('.')[0] or 'report'}.html")
    check_outputs(out, None)
    if out.exists() and any(given and given.exists() and out.samefile(given) for given in (recording, journal)):
        raise InputError(f"{out}: is to be read; --out would overwrite it")
    source = excerpt(open_source(recording, scenario, channels, case=case, dynamics=dynamics), period)
    review = write_report(source, out, journal, config)
    print(review.model_dump_json(ensure_ascii=True) if as_json else f"Wrote {out}")
