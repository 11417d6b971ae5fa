"""What `replay` does with a source: through the monitor in this process, or onto a broker."""

import json
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from launcher.running import run_service
from swingwatch.dates import moment
from swingwatch.errors import InputError
from swingwatch.feeds.source import FileSource
from swingwatch.formats.angles import write_angles
from swingwatch.formats.text import Progress
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.modes import Measured, Modes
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
        table, fits, story = None, True, _Story()
        for message in replay(messages, settings):
            if isinstance(message, GridModel):
                fits = names == _columns(message.grid)
                if csv and not fits:
                    log.warning("%s: leaves out a run of %s, whose machines are others", csv, message.grid.name)
                if csv and table is None:
                    table = stack.enter_context(write_angles(csv, names))
            elif isinstance(message, Observed) and table and fits:
                table.write(message.t, message.angles)
            elif isinstance(message, Measured) and table and fits:
                table.write(message.t, (message.frequency_hz, message.rocof, *message.angles))
            if not as_json:
                for line in story.tell(message):
                    print(line, file=piped)
            elif everything or isinstance(message, Alarm | Assessment | Applied | Remedy | Modes | Measured):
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


class _Story:
    """For a person: the events, each change of type, and the alarms."""

    def __init__(self) -> None:
        self._type = ""
        self._frames = self._alarms = self._critical = 0
        self._modes: Modes | None = None
        self._extremes: list[Measured] = []

    def tell(self, message: Message) -> Iterator[str]:
        if isinstance(message, Observed):
            self._frames += 1
        elif isinstance(message, Modes):
            self._modes = message
        elif isinstance(message, Measured):
            ranked = sorted([*self._extremes, message], key=lambda measured: measured.frequency_hz)
            self._extremes = [ranked[0], ranked[-1]]
        elif isinstance(message, GridModel) and message.grid.unmodelled:
            named = [f"bus {bus.bus} is {bus.name}" for bus in message.grid.buses if bus.name]
            if named:
                yield _printable(f"With no grid model, at {message.grid.frequency_hz:g} Hz: {'; '.join(named[:20])}")
        elif isinstance(message, Applied):
            yield _line(message.t, "event", f"{message.description} ({message.operator or message.origin})")
        elif isinstance(message, Remedy):
            yield _line(message.t, "remedy", message.message)
        elif isinstance(message, Assessment) and message.type != self._type:
            self._type = message.type
            why = f": {message.reason}" if message.reason else ""
            typical = " (from typical machine data)" if message.typical_machines and not why else ""
            yield _line(message.t, "type", f"{message.type}{why}{typical}")
        elif isinstance(message, Alarm):
            self._alarms += message.sequence == 0
            self._critical += message.sequence == 0 and message.priority == "critical"
            if message.state == "unacknowledged":
                yield _line(message.t, "ALARM", f"{message.cause}, {message.priority}: {message.message}")
            else:
                yield _line(message.t, message.state, message.cause)

    def summary(self) -> str:
        modes = self._modes
        lines = [_line(modes.t, "mode", mode.description) for mode in modes.modes] if modes else []
        seen = f"Frames followed: {self._frames:,}"
        if self._extremes:
            low, high = (f"{each.frequency_hz:.3f} Hz at {moment(each.t, 1)}" for each in self._extremes)
            seen = f"Frequency: lowest {low}, highest {high}"
        return "\n".join([*lines, f"{seen}. Alarms: {self._alarms:,}, of which critical: {self._critical:,}."])


def _line(t: float, what: str, words: str) -> str:
    return _printable(f"{moment(t):>11}  {what:9} {words}")


def _printable(words: str) -> str:
    """A name in a recording cannot steer the terminal."""
    words = "".join(letter if letter.isprintable() else " " for letter in words)
    encoding = sys.stdout.encoding or "utf-8"
    return words.encode(encoding, "replace").decode(encoding)


def _ascii(line: str) -> str:
    return re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], line)
