from pathlib import Path
from typing import Annotated

import typer

from launcher.options import Json
from launcher.studies import check_outputs, make_folder, print_json


def paper(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where paper.html goes. Default: here, or nowhere with --json.")
    ] = None,
    json: Json = False,
) -> None:
    """Compute the results of Oh (2019) again, into an HTML report."""
    from swingwatch.study.paper import report
    from swingwatch.study.progress import progress_bar

    folder = out or (None if json else Path())
    if folder:
        make_folder(folder)
        check_outputs(folder / "paper.html", None)
    with progress_bar("Solving") as progress:
        rows = report.recompute(progress)
    path = None
    if folder:
        with progress_bar("Drawing") as progress:
            path = report.write_report(rows, folder, progress)
    found = report.summary(rows)
    if json:
        print_json(found | {"report": path and str(path)})
        return
    from swingwatch.study.printing import print_table, say

    def beside(row: dict[str, object], quoted: dict[str, object], key: str) -> str:
        form = ".2f" if key == "t_norm" else ""
        return f"{row[key]:{form}}\n({quoted[key]:{form}})"

    say("Table 2 of Oh (2019), with the paper's own values quoted in brackets", "bold")
    keys = ("type", "t_norm", "com", "dm", "tds")
    table = [(row["event"], *(beside(row, row["quoted"], key) for key in keys)) for row in found["rows"]]
    print_table(("Event", "Type", "‖T‖F", "COM", "DM", "TDS"), table)
    say(f"The figures, the other grids and the reasons for the differences are in {path}")
