from typing import Annotated

import typer

from launcher import options


def dashboard(
    broker: options.Broker = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8050.", metavar="N")] = None,
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.", metavar="ADDRESS")] = None,
    config: options.Config = None,
) -> None:
    """Serve the control-room page, for every grid on the broker.

    Beyond loopback it needs a token: set SWINGWATCH_DASHBOARD_TOKEN, or use the one that it makes up and prints.
    """
    from launcher.running import as_service

    with as_service():
        from dashboard.service import serve
        from dashboard.settings import DashboardSettings
        from swingwatch.settings import load_settings

        settings = load_settings(DashboardSettings, "dashboard", config, host=host, port=port)
        serve(settings, options.broker_settings(broker, config))
