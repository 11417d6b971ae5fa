from pathlib import Path
from typing import Annotated

import typer


def journal(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A monitor's journal. The monitor may be running.")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="In place of FILE: this grid's, in your state folder.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write. Default: standard output.")] = None,
    backup: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a whole copy of the journal, in place of the export.")
    ] = None,
) -> None:
    """Export the alarms, what operators did and the events applied, as CSV; or back the journal up."""
    import io
    import sys

    from monitor.storage.journal_export import log_rows, reading, write_csv
    from monitor.storage.journal_file import JOURNAL, back_up, is_partial_copy
    from swingwatch.errors import InputError
    from swingwatch.state import state_folder

    if (file is None) == (name is None):
        raise InputError("give either a journal's FILE or --name")
    file = file or state_folder(name, create=False) / JOURNAL
    with reading(file) as db:
        for option, target in (("--csv", csv), ("--backup", backup)):
            if target and target.exists() and target.samefile(file):
                raise InputError(f"{target}: is the journal itself; {option} would overwrite it")
        if is_partial_copy(file, db):
            print(
                f"swingwatch: warning: {file} was copied while a monitor was using it, without its -wal file, so "
                "it may lack the latest records. Make copies with `swingwatch journal --backup`.",
                file=sys.stderr,
            )
        if backup:
            back_up(db, backup)
        if csv:
            # The byte-order mark tells Excel that it is UTF-8.
            with csv.open("w", encoding="utf-8-sig", newline="") as out:
                write_csv(log_rows(db), out)
        elif not backup:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")
            write_csv(log_rows(db), sys.stdout)
