"""All the runs, and the report that is made of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swingwatch.study.paper.quoted import DOI, TABLE_2
from swingwatch.study.paper.runs import OTHER_GRIDS, PAPER_GRID, Row, compute, disturbances
from swingwatch.study.progress import Progress


def recompute(progress: Progress | None = None, others: Sequence[str] = OTHER_GRIDS) -> dict[str, list[Row]]:
    """The four rows of each grid."""
    work = [(grid, *case) for grid in (PAPER_GRID, *others) for case in disturbances(grid).items()]
    rows: dict[str, list[Row]] = {}
    for done, (grid, event, scenario) in enumerate(work):
        if progress:
            progress(done, len(work))
        rows.setdefault(grid, []).append(compute(event, scenario))
    return rows


def summary(rows: Mapping[str, Sequence[Row]]) -> dict[str, Any]:
    """What `paper --json` prints."""
    table = zip(rows[PAPER_GRID], TABLE_2, strict=True)
    return {
        "doi": DOI,
        "rows": [row.summary() | {"quoted": quoted._asdict()} for row, quoted in table],
        "other_grids": [row.summary() for grid in rows if grid != PAPER_GRID for row in rows[grid]],
    }


def write_report(rows: Mapping[str, Sequence[Row]], folder: Path, progress: Progress | None = None) -> Path:
    from swingwatch.study.paper import figures, page
    from swingwatch.study.plots import as_svg

    slight, entire, fault, cleared = rows[PAPER_GRID]
    renewed = "The closed form is renewed at each boundary of its validity region"
    drawn = [
        (PAPER_GRID, f"Figure 6. {slight.event}. Colours: the closed form. Dashed: TDS.", figures.four_panels(slight)),
        (
            PAPER_GRID,
            f"Figure 7. {entire.event.capitalize()}. Each tooth in (D) is one segment.",
            figures.four_panels(entire),
        ),
        (
            PAPER_GRID,
            f"Figure 8. {fault.event.capitalize()}, renewed up to the loss of synchronism.",
            figures.four_panels(fault),
        ),
        (PAPER_GRID, f"Figure 9. {cleared.event.capitalize()}, with no renewal.", figures.unrenewed(cleared)),
        (PAPER_GRID, f"Figure 10. The same. {renewed}.", figures.four_panels(cleared)),
        *((grid, f"The rotor angles of {grid}.", figures.angles_of(rows[grid])) for grid in rows if grid != PAPER_GRID),
    ]
    pictures: dict[str, list[tuple[str, str]]] = {}
    for done, (grid, caption, figure) in enumerate(drawn):
        if progress:
            progress(done, len(drawn))
        pictures.setdefault(grid, []).append((caption, as_svg(figure)))
    path = folder / "paper.html"
    path.write_text(page.render(rows, pictures), encoding="utf-8")
    return path
