from pathlib import Path
from typing import Annotated

import typer


def journal(
    file: Annotated[Path, typer.Argument(help="A monitor's --journal. The monitor may be running.")],
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write. Default: standard output.")] = None,
) -> None:
    """Export the alarms, what operators did and the events applied, as CSV."""
    import io
    import sys

    from monitor.storage.journal_export import read_log, write_csv
    from swingwatch.errors import InputError

    with read_log(file) as rows:
        if csv is None:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")
            write_csv(rows, sys.stdout)
        elif csv.exists() and csv.samefile(file):
            raise InputError(f"{csv}: is the journal itself; --csv would overwrite it")
        else:
            # The byte-order mark tells Excel that it is UTF-8.
            with csv.open("w", encoding="utf-8-sig", newline="") as out:
                write_csv(rows, out)
