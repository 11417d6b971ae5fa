from pathlib import Path
from typing import Annotated

import typer

from launcher import periods


def export(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Its ending picks the format: .csv, .cfg, .cff, .parquet or .jsonl.gz.")
    ],
    start: periods.Start = None,
    end: periods.End = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The monitor's grid. Default: the only one archived.")
    ] = None,
    archive: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The archive's folder. Default: the grid's, in your state folder."),
    ] = None,
) -> None:
    """Cut a period out of a monitor's archive, as a file that replays."""
    from monitor.storage.archive.export import export as export_period
    from swingwatch.errors import InputError
    from swingwatch.period import parse_period
    from swingwatch.state import state_folder
    from swingwatch.study.progress import progress_bar

    period = parse_period(start, end)
    if archive is None:
        grids = state_folder("any", create=False).parent
        archived = sorted(path.parent.name for path in grids.glob("*/archive"))
        folder = state_folder(name, create=False) if name else grids / archived[0] if len(archived) == 1 else None
        if folder is None or not (folder / "archive").is_dir():
            problem = f"there is no archive of {name!r}" if name else "give --name"
            raise InputError(
                f"{grids}: {problem}; the grids archived here are: {', '.join(archived) or 'none'}. A monitor "
                "that was given --journal keeps its archive beside that file: give that folder as --archive"
            )
        archive = folder / "archive"
    with progress_bar(f"Writing {out.name}") as progress:
        progress(0, 1)
        written = export_period(archive, period, out)
    print(f"Wrote {out}, {written}")
