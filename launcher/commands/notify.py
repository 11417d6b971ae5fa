from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from launcher import options


def notify(
    urls: Annotated[
        list[str] | None,
        typer.Argument(metavar="URL...", envvar="SWINGWATCH_NOTIFY_URLS", help="Apprise's, as json://HOST:PORT/PATH."),
    ] = None,
    priority: Annotated[
        Literal["low", "medium", "high", "critical"], typer.Option(help="Send the alarms of this priority and above.")
    ] = "critical",
    cause: Annotated[
        list[str] | None, typer.Option("--cause", metavar="CAUSE", help="Send these too. It may be repeated.")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where it keeps what it has sent. Default: in your state folder."),
    ] = None,
    broker: options.Broker = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="One grid. Default: all.")] = None,
    config: options.Config = None,
    health: options.Health = None,
) -> None:
    """Send alarms by mail, chat, SMS or webhook, once each, and say when a monitor or its feed fails."""
    from launcher.running import run_service
    from swingwatch.errors import InputError
    from swingwatch.messages.alarms import Cause
    from swingwatch.notify.recipients import recipients
    from swingwatch.notify.service import run_notifier
    from swingwatch.state import state_folder

    if unknown := set(cause or ()) - set(get_args(Cause)):
        raise InputError(f"--cause: {min(unknown)!r} is none of {', '.join(get_args(Cause))}")
    everyone, settings = recipients(urls or ()), options.broker_settings(broker, config)
    run_service(
        run_notifier(
            settings,
            everyone,
            (state or state_folder(create=False) / "notify.sqlite").resolve(),
            name=name,
            priority=priority,
            causes=cause or (),
            health=health,
        )
    )
