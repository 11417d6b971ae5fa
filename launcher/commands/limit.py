from typing import Annotated

import typer

from launcher import studies
from launcher.options import Dynamics, Frequency, Json


def limit(
    case: studies.CaseName,
    corridor: Annotated[
        list[str],
        typer.Option(metavar="[NAME=]FROM-TO,…", help="Its branches, each counted from its first bus. Repeatable."),
    ],
    dynamics: Dynamics = None,
    frequency: Frequency = None,
    clearing: studies.Clearing = 0.1,
    contingencies: studies.Contingencies = None,
    add_faults: studies.AddFaults = False,
    reverse: Annotated[bool, typer.Option("--reverse", help="The limit against the present flow.")] = False,
    opened: studies.Open = None,
    closed: studies.Close = None,
    moved: studies.Move = None,
    min_hz: studies.MinHz = None,
    min_vm: studies.MinVm = 0.7,
    max_loading: studies.MaxLoading = 1,
    min_kv: studies.MinKv = 0,
    scheduler: studies.Scheduler = None,
    workers: studies.WorkerCount = None,
    json: Json = False,
    t_op: studies.OperatorTime = 10,
) -> None:
    """Find how many MW a corridor may carry before a contingency fails."""
    from swingwatch.errors import InputError
    from swingwatch.grid.names import printable
    from swingwatch.loading.lookup import load_grid
    from swingwatch.study.contingencies import Rules
    from swingwatch.study.progress import progress_bar
    from swingwatch.study.screening import SecurityStudy

    criteria = studies.security_criteria(min_hz, min_vm, max_loading)
    rules = studies.from_options(Rules, clearing=clearing, t_op=t_op, criteria=criteria)
    changes, grid = studies.planned_changes(opened, closed, moved), load_grid(case, dynamics, frequency)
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
        transfers, limits = [], []
        for given in corridor:
            name, _, branches = printable(given).rpartition("=")
            try:
                transfers.append(((name or branches)[:200], study.transfer(branches.split(","), reverse=reverse)))
            except InputError as error:
                raise InputError(f"--corridor {printable(given)[:200]}: {error}") from None
        with progress_bar("Screening") as progress:
            screened = study.screen(clearing_times=False, progress=progress)
        for name, transfer in transfers:
            with progress_bar(f"Seeking the limit of {name}") as progress:
                limits.append(study.limit(name, transfer, screened, progress))
    if json:
        rows = [one.model_dump(mode="json", exclude={"problem"}) for one in limits]
        notes = {"grid": grid.name, "typical_machines": grid.typical_machines, "warnings": grid.warnings}
        studies.print_json(notes | rows[0] | {"limits": rows})
        return
    from swingwatch.study.printing import print_limit, print_notice

    for one in limits:
        print_limit(grid, one)
    print_notice(grid)
