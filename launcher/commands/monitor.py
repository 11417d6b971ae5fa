import os
from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def monitor(
    case: Annotated[
        str | None,
        typer.Argument(metavar="[CASE]", help="A built-in grid, a grid file or a scenario. Default: the source's."),
    ] = None,
    dynamics: options.Dynamics = None,
    broker: options.Broker = None,
    name: options.Name = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep alarms and events here. Default: in your state folder, by name."),
    ] = None,
    captures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the stream round each disturbance. Default: beside the journal."),
    ] = None,
    snapshots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take new operating points from this folder.")
    ] = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Follow the feed in silence, and take over when the other monitor goes.")
    ] = False,
    config: options.Config = None,
    health: options.Health = None,
) -> None:
    """Watch a grid's frames on the broker, and publish forecasts, verdicts and alarms."""
    from launcher.running import run_service
    from launcher.studies import make_folder
    from monitor.service.settings import MonitorSettings
    from monitor.service.snapshots import Snapshots
    from monitor.service.startup import run_monitor
    from swingwatch.errors import InputError
    from swingwatch.formats.grid.contingency_list import read_contingencies
    from swingwatch.loading.lookup import load_grid
    from swingwatch.settings import load_settings

    settings = load_settings(MonitorSettings, "monitor", config)
    if case is None and (dynamics or snapshots):
        raise InputError("--dynamics and --snapshots need the CASE that they belong to")
    grid = None if case is None else load_grid(case, dynamics)
    if settings.screening.contingencies_file:
        read_contingencies(settings.screening.contingencies_file, grid)
    if captures:
        make_folder(captures)
    elif journal is None:
        os.umask(0o077)  # All that it writes is then in the state folder, which is for this user alone.
    run_service(
        run_monitor(
            options.broker_settings(broker, config),
            settings,
            grid,
            name=name,
            journal=journal.resolve() if journal else None,
            captures=captures,
            snapshots=Snapshots(snapshots, grid, dynamics) if snapshots and grid else None,
            health=health,
            standby=standby,
        )
    )
