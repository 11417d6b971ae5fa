from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def record(
    file: Annotated[
        Path | None, typer.Argument(help="A new file; gzipped if it ends in .gz. Default: named by the time.")
    ] = None,
    broker: options.Broker = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Which grid's topics. Default: the first one heard.")
    ] = None,
    case: Annotated[
        str | None, typer.Option("--case", metavar="CASE", help="The grid, if no source or monitor names it.")
    ] = None,
    dynamics: options.Dynamics = None,
    duration: Annotated[float | None, typer.Option(min=0, help="Stop this many seconds after the first frame.")] = None,
    config: options.Config = None,
    health: options.Health = None,
) -> None:
    """Save a live stream, with its grid, until Ctrl-C."""
    import sys
    import time

    from launcher.running import run_service
    from swingwatch.errors import InputError
    from swingwatch.feeds import recorder as recording
    from swingwatch.formats.phasors.recording import RecordingWriter
    from swingwatch.loading.lookup import load_grid
    from swingwatch.messages.feed import Frame, Run
    from swingwatch.mqtt.health import serve_health
    from swingwatch.mqtt.link import Link

    path = file or Path(time.strftime("recording-%Y%m%dT%H%M%SZ.jsonl.gz", time.gmtime()))
    if path.exists():
        raise InputError(f"{path}: exists already, and a recording is never overwritten")
    grid = load_grid(case, dynamics) if case else None
    settings = options.broker_settings(broker, config)
    writer = RecordingWriter(path)
    recorder = recording.Recorder(writer, grid)

    async def serve() -> None:
        level = name
        if level is None:
            async with Link(settings, subscribe=[Run, Frame]) as scout:
                level = (await anext(aiter(scout))).name
        link = Link(settings, level, service="recorder", subscribe=recording.SUBSCRIPTIONS)
        with serve_health(link, health):
            async with link:
                await recording.record(link, writer, recorder, duration)

    try:
        with writer:
            run_service(serve())
    finally:
        if not recorder.frames:
            path.unlink()
    said = f"{path}: {recorder.frames:,} frames" if recorder.frames else "No frame came, so no file was written"
    print(said, file=sys.stderr)
