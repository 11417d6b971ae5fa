from pathlib import Path
from typing import Annotated

import typer

from launcher import options, periods


def replay(
    recording: Annotated[Path, typer.Argument(help="A recording, a table of phasors, COMTRADE or a pcap.")],
    scenario: options.RecordedScenario = None,
    case: options.RecordedCase = None,
    dynamics: options.Dynamics = None,
    channels: options.Channels = None,
    start: periods.Start = None,
    end: periods.End = None,
    as_json: options.Json = False,
    everything: Annotated[bool, typer.Option("--all", help="With --json: every message, forecasts too.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the observed angles, a row a frame.")] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Play it onto this broker, and run no monitor here.")
    ] = None,
    name: options.Name = None,
    speed: Annotated[float | None, typer.Option(help="With --broker: times real time. Default: 1.")] = None,
    stay: Annotated[bool, typer.Option("--stay", help="With --broker: wait for a seek after the end.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="With --broker: start only when a monitor is ready.")] = False,
    config: options.Config = None,
) -> None:
    """Run a recorded stream through the monitor as fast as it goes, or play it onto a broker."""
    from launcher.replaying import replay_live, replay_offline
    from swingwatch.errors import InputError
    from swingwatch.feeds.excerpt import excerpt
    from swingwatch.feeds.source import open_source
    from swingwatch.period import parse_period

    period = parse_period(start, end)
    if speed is not None and not 0.01 <= speed <= 1000:
        raise InputError(f"--speed: {speed:g} is not between 0.01 and 1000")
    if broker and (as_json or csv or everything):
        raise InputError("with --broker no monitor runs here, so --json, --all and --csv have nothing to write")
    if not broker and (name or stay or wait):
        raise InputError("--name, --stay and --wait need --broker")
    source = excerpt(open_source(recording, scenario, channels, case=case, dynamics=dynamics), period)
    if broker:
        replay_live(source, options.broker_settings(broker, config), name, speed or 1, stay, wait)
    else:
        replay_offline(source, config, as_json or everything, everything, csv)
