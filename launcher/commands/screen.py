from pathlib import Path
from typing import Annotated

import typer

from launcher import studies
from launcher.options import Dynamics, Frequency, Json


def screen(
    case: studies.CaseName,
    dynamics: Dynamics = None,
    frequency: Frequency = None,
    clearing: studies.Clearing = 0.1,
    contingencies: studies.Contingencies = None,
    add_faults: studies.AddFaults = False,
    remedies: Annotated[bool, typer.Option("--remedies", help="Find a redispatch that cures each, and all.")] = False,
    opened: studies.Open = None,
    closed: studies.Close = None,
    moved: studies.Move = None,
    min_hz: studies.MinHz = None,
    min_vm: studies.MinVm = 0.7,
    max_loading: studies.MaxLoading = 1,
    min_kv: studies.MinKv = 0,
    cct: Annotated[bool, typer.Option(help="Find each critical clearing time, or only what fails.")] = True,
    scheduler: studies.Scheduler = None,
    workers: studies.WorkerCount = None,
    json: Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the whole ranking.")] = None,
    plot: studies.Plot = None,
    top: studies.Top = 20,
    t_op: studies.OperatorTime = 10,
    cap: studies.Cap = 2,
) -> None:
    """Judge each contingency by synchronism, frequency, voltage and ratings, and rank them."""
    from swingwatch.errors import InputError
    from swingwatch.grid.names import Names
    from swingwatch.loading.lookup import load_grid
    from swingwatch.study.contingencies import Rules
    from swingwatch.study.progress import progress_bar
    from swingwatch.study.screening import SecurityStudy, write_csv

    criteria = studies.security_criteria(min_hz, min_vm, max_loading)
    rules = studies.from_options(Rules, clearing=clearing, t_op=t_op, cap=cap, criteria=criteria)
    changes = studies.planned_changes(opened, closed, moved)
    if plot and not cct:
        raise InputError("--plot draws critical clearing times, which --no-cct leaves out")
    studies.check_outputs(csv, plot)
    grid = load_grid(case, dynamics, frequency)
    with SecurityStudy(
        grid,
        rules,
        changes=changes,
        contingencies=contingencies,
        add_faults=add_faults,
        min_kv=min_kv,
        workers=workers,
        scheduler=scheduler,
    ) as study:
        with progress_bar("Screening") as progress:
            found, combined, uncured = study.screen(clearing_times=cct, progress=progress), None, 0
        if remedies:
            with progress_bar("Seeking remedies") as progress:
                found, combined, uncured = study.with_remedies(found, progress)
        more = {"combined": combined, "uncured": uncured, "largest_loss": study.largest_loss()}
        screening = study.summary(found).model_copy(update=more)
    if csv:
        write_csv(found, csv)
    if plot:
        from swingwatch.study import plots

        title = grid.name + (plots.TYPICAL if grid.typical_machines else "")
        plots.save(plots.plot_screening(found, Names(grid), title, clearing, cap), plot)
    if json:
        asked = rules.model_dump(exclude={"own_list"}) | {"min_kv": min_kv, "clearing_times": cct}
        notes = {"typical_machines": grid.typical_machines, "warnings": grid.warnings}
        kept = {"contingencies", "lost", "insecure", "largest_loss", *(("combined", "uncured") if remedies else ())}
        studies.print_json({"grid": grid.name, **asked, **notes, **screening.model_dump(mode="json", include=kept)})
        return
    from swingwatch.study.printing import print_screening, say

    print_screening(grid, screening, cap if cct else None, top, remedies)
    if len(found) > top:
        say("--csv and --json have them all.", "dim")
    if screening.insecure and not remedies:
        say("--remedies finds a redispatch that cures each, and one for all.", "dim")
