from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def dashboard(
    broker: options.Broker = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8050.", metavar="N")] = None,
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.", metavar="ADDRESS")] = None,
    users: Annotated[Path | None, typer.Option(help="Named users, from `swingwatch users`.", metavar="FILE")] = None,
    config: options.Config = None,
) -> None:
    """Serve the control-room page, for every grid on the broker.

    Beyond loopback it needs a sign-in: give --users, set SWINGWATCH_DASHBOARD_TOKEN, or use the token that it makes
    up and prints.
    """
    from launcher.running import as_service

    with as_service():
        from dashboard.service import serve
        from dashboard.settings import DashboardSettings
        from swingwatch.settings import load_settings

        settings = load_settings(DashboardSettings, "dashboard", config, host=host, port=port, users_file=users)
        serve(settings, options.broker_settings(broker, config))
