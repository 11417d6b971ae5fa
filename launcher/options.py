"""Options that several commands share. Each defaults to None, and `Json` to False."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from swingwatch.mqtt.broker import BrokerSettings

Broker = Annotated[
    str | None,
    typer.Option(
        "--broker", metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS. A service's default is 127.0.0.1:1883."
    ),
]
Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", envvar="SWINGWATCH_CONFIG", help="Settings, in TOML.")
]
Realistic = Annotated[
    bool | None,
    typer.Option(
        "--realistic/--no-realistic",
        help="Simulate a feed as untidy as a real one: a grid unlike its files, PMUs at substations, no announcements.",
    ),
]
Name = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="The <grid> level of the topics. Default: the grid's name.")
]
Health = Annotated[
    str | None, typer.Option("--health", metavar="[HOST:]PORT", help="Serve /health and /metrics at this address.")
]
Dynamics = Annotated[
    Path | None,
    typer.Option("--dynamics", metavar="FILE", help="The machines' data: a DYR or DYD file, or a machines.csv."),
]
Frequency = Annotated[
    float | None,
    typer.Option("--frequency", metavar="HZ", help="The nominal frequency, for a grid file that does not state it."),
]
RecordedScenario = Annotated[
    str | None, typer.Option("--scenario", metavar="FILE", help="The grid and its events. A recording holds its own.")
]
RecordedCase = Annotated[str | None, typer.Option("--case", metavar="CASE", help="The grid alone. Default: no model.")]
Channels = Annotated[
    Path | None,
    typer.Option("--channels", metavar="FILE", help="Ties columns or phasors to buses. Default: the scenario's."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]


def broker_settings(url: str | None, config: Path | None = None) -> "BrokerSettings":
    from swingwatch.mqtt.broker import BrokerSettings
    from swingwatch.settings import load_settings

    return load_settings(BrokerSettings, "broker", config, url=url)
