from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def bridge(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ADDRESS]...",
            help="tcp://HOST:PORT/IDCODE[?udp=PORT], udp://HOST:PORT/IDCODE or udp-listen://HOST:PORT.",
        ),
    ] = None,
    case: Annotated[
        str | None,
        typer.Option(
            "--case", "--scenario", metavar="CASE", help="The grid, or a scenario with its map. Default: no model."
        ),
    ] = None,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The channel map, if not the scenario's.")
    ] = None,
    broker: options.Broker = None,
    name: options.Name = None,
    config: options.Config = None,
    health: options.Health = None,
) -> None:
    """Publish real PMUs' IEEE C37.118 streams on the broker."""
    from launcher.running import run_service
    from swingwatch.errors import InputError
    from swingwatch.feeds.bridge import SUBSCRIPTIONS, Bridge, BridgeSettings
    from swingwatch.feeds.bridge_sockets import source_address
    from swingwatch.feeds.discovery import Discovery
    from swingwatch.formats.phasors.c37118.translator import Translator
    from swingwatch.formats.phasors.channels import load_channels
    from swingwatch.loading.lookup import load_grid
    from swingwatch.mqtt.health import serve_health
    from swingwatch.mqtt.link import Link
    from swingwatch.settings import load_settings

    settings = load_settings(
        BridgeSettings, "bridge", config, sources=sources or None, case=case, channels_file=channels
    )
    if not settings.sources:
        raise InputError("the bridge needs a PMU's address: swingwatch bridge tcp://HOST:PORT/ID [--case CASE]")
    addresses = [source_address(source) for source in settings.sources]
    grid = load_grid(settings.case) if settings.case else None
    map_file = settings.channels_file or (settings.case if settings.case.casefold().endswith(".toml") else None)
    mapped, name = load_channels(map_file) if map_file else (), name or (grid.name if grid else "pmus")
    translator = Translator(grid, mapped) if grid else Discovery(name, mapped)
    link = Link(options.broker_settings(broker, config), name, service="bridge", subscribe=SUBSCRIPTIONS)

    async def serve() -> None:
        with serve_health(link, health):
            async with link:
                await Bridge(link, addresses, translator).serve()

    run_service(serve())
