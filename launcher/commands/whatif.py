from launcher import studies
from launcher.options import Broker, Config, Json, Name, broker_settings


def whatif(
    opened: studies.Open = None,
    closed: studies.Close = None,
    moved: studies.Move = None,
    broker: Broker = None,
    name: Name = None,
    config: Config = None,
    json: Json = False,
    top: studies.Top = 10,
) -> None:
    """Ask a live monitor how secure its operating point would be with a branch switched or a unit moved."""
    import asyncio

    from swingwatch.study.progress import progress_bar
    from swingwatch.study.what_if_client import ask_monitor

    changes, settings = studies.planned_changes(opened, closed, moved), broker_settings(broker, config)
    with (
        progress_bar("The monitor is screening") as progress,
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        grid, answer = runner.run(ask_monitor(settings, name, changes, progress))
    if json:
        studies.print_json(
            {
                "grid": grid.name,
                "changes": changes.model_dump(),
                **answer.model_dump(mode="json", include={"screening", "limits"}),
            }
        )
        return
    from swingwatch.dates import moment
    from swingwatch.study.printing import print_limit, print_screening, say

    assert answer.screening
    say(f"A study of the operating point at {moment(answer.screening.t)}. The live monitor is unchanged.", "dim")
    print_screening(grid, answer.screening, studies.CAP, top, remedies=False)
    for one in answer.limits:
        print_limit(grid, one)
