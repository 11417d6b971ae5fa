from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def broker(
    broker: options.Broker = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Short for --broker 127.0.0.1:PORT.")] = None,
    certificate: Annotated[Path | None, typer.Option(metavar="FILE", help="The broker's own, for TLS.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="That certificate's private key.")] = None,
    config: options.Config = None,
) -> None:
    """Run the embedded MQTT broker.

    It listens at --broker. If the settings name a user and a password, it lets in only that user.
    """
    from launcher.embedded import serve
    from launcher.running import run_service
    from swingwatch.errors import InputError

    if broker and port:
        raise InputError("give --broker or --port, not both")
    run_service(serve(options.broker_settings(f"127.0.0.1:{port}" if port else broker, config), certificate, key))
