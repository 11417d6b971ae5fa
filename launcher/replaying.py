"""What `replay` does with a source: through the monitor in this process, or onto a broker."""

import json
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from launcher.replay_text import ReplayText
from launcher.running import run_service
from swingwatch.errors import InputError
from swingwatch.feeds.source import FileSource
from swingwatch.formats.angles import write_angles
from swingwatch.formats.text import Progress
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.measurements import Detected, Measured
from swingwatch.messages.modes import Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.verdicts import Applied, Assessment, GridModel, Observed
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.settings import load_settings
from swingwatch.study.progress import progress_bar

log = logging.getLogger(__name__)


def replay_offline(source: FileSource, config: Path | None, as_json: bool, everything: bool, csv: Path | None) -> None:
    from monitor.replay import replay
    from monitor.service.settings import MonitorSettings

    settings = load_settings(MonitorSettings, "monitor", config)
    if csv and csv.exists() and csv.samefile(source.path):
        raise InputError(f"{csv}: is the file to be replayed; --csv would overwrite it")
    names = _columns(source.grid)
    # The bar takes over `sys.stdout`, which is right only where that is the same terminal.
    piped = None if sys.stdout.isatty() else sys.stdout
    with ExitStack() as stack:
        messages = source.messages(stack.enter_context(reading_progress(source)))
        table, fits, modelled, story = None, True, True, ReplayText()
        for message in replay(messages, settings):
            if isinstance(message, GridModel):
                fits, modelled = names == _columns(message.grid), not message.grid.unmodelled
                if csv and not fits:
                    log.warning("%s: leaves out a run of %s, whose machines are others", csv, message.grid.name)
                if csv and table is None:
                    table = stack.enter_context(write_angles(csv, names))
            elif isinstance(message, Observed) and table and fits:
                table.write(message.t, message.angles)
            elif isinstance(message, Measured) and table and fits and not modelled:
                table.write(message.t, (message.frequency_hz, message.rocof, *message.angles))
            if not as_json:
                for line in story.tell(message):
                    print(line, file=piped)
            elif everything or _is_printed(message, modelled):
                # Escapes keep the bytes the same whatever the terminal's encoding.
                print(_ascii(message.model_dump_json()), file=piped)
    if not as_json:
        print(story.summary())


def _columns(grid: Grid) -> list[str]:
    if grid.unmodelled:
        return ["frequency_hz", "rocof", *(f"bus{bus.bus}_va {bus.name}".strip() for bus in grid.buses)]
    return [machine.name for machine in grid.machines]


def replay_live(
    source: FileSource, broker: BrokerSettings, name: str | None, speed: float, stay: bool, wait: bool
) -> None:
    from swingwatch.feeds.player import play
    from swingwatch.mqtt.link import Link
    from swingwatch.mqtt.publisher import SUBSCRIPTIONS

    async def serve() -> None:
        async with Link(broker, name or source.grid.name, service="player", subscribe=SUBSCRIPTIONS) as link:
            with reading_progress(source) as progress:
                await play(source, link, speed, stay, wait, progress)

    run_service(serve())


@contextmanager
def reading_progress(source: FileSource) -> Iterator[Progress]:
    with progress_bar(source.path.name) as bar:

        def show(share: float) -> None:
            bar(int(100 * share), 100)

        yield show


def _is_printed(message: Message, modelled: bool) -> bool:
    """With a model, one `measured` record a second is enough: the one that has the table of channels."""
    if isinstance(message, Measured):
        return not modelled or message.readings is not None
    return isinstance(message, Alarm | Assessment | Applied | Remedy | Modes | Detected)


def _ascii(line: str) -> str:
    return re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], line)
