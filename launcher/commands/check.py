from collections.abc import Iterable
from typing import Annotated

import typer

from launcher import options


def check(
    recording: Annotated[
        str, typer.Argument(metavar="RECORDING", help="A quiet export, capture or recording; or tcp://HOST:PORT/ID.")
    ],
    case: Annotated[str, typer.Option("--case", "--scenario", metavar="CASE", help="The grid, or a scenario.")],
    channels: options.Channels = None,
    dynamics: options.Dynamics = None,
    as_json: options.Json = False,
) -> None:
    """Check a channel map against a quiet recording, and say where one more PMU would help most."""
    import asyncio
    import json
    from pathlib import Path

    from swingwatch.errors import InputError
    from swingwatch.feeds.bridge_probe import probe_frames
    from swingwatch.formats.phasors.channels import load_channels
    from swingwatch.formats.phasors.recording import is_recording, read_recording
    from swingwatch.formats.phasors.stream import read_stream
    from swingwatch.inspection.commissioning.map_check import check_in_words, check_map
    from swingwatch.loading.lookup import load_grid
    from swingwatch.messages.feed import Frame
    from swingwatch.study.progress import progress_bar

    grid = load_grid(case, dynamics)
    map_file = channels or (case if case.casefold().endswith(".toml") else None)
    mapped = load_channels(map_file) if map_file else ()
    if "://" in recording:
        messages: Iterable[object] = asyncio.run(probe_frames(recording, grid, mapped))
    elif is_recording(Path(recording)):
        if channels:
            raise InputError(f"{recording}: is a recording, whose buses are already named; leave out --channels")
        messages = read_recording(Path(recording))
    else:
        messages = read_stream(recording, grid, mapped, check_units=False)
    try:
        with progress_bar("Checking the channels") as progress:
            progress(0, 1)
            report = check_map((message for message in messages if isinstance(message, Frame)), grid, mapped)
    except InputError as error:
        raise InputError(str(error) if recording in str(error) else f"{recording}: {error}") from None
    print(json.dumps(report) if as_json else check_in_words(report))
