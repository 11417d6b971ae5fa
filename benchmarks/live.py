"""What the live benchmarks share: a Mosquitto, a monitor in its own process, and a source that times the answers."""

import asyncio
import re
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

from swingwatch.grid.events import ClearFault, Fault
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.loading.lookup import load_grid, load_scenario
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.base import Message
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Assessment, Observed
from swingwatch.mqtt.link import Link
from swingwatch.processes import Child
from tests.live import ROOT, Mosquitto

PSSE = ROOT.parent / "shared" / "files" / "psse"
# Other people's grids, which are measured where they are present: the RAW, the DYR and a bus for the fault.
FOREIGN = {"npcc": ("npcc.raw", "npcc_full.dyr", 8), "activsg2000": ("activsg2000.raw", "activsg2000.dyr", 7098)}


def grid_and_bus(name: str) -> tuple[Grid, int] | None:
    if name not in FOREIGN:
        scenario = load_scenario(name)
        return scenario.grid, next(event.bus for event in scenario.events if isinstance(event, Fault))
    case, dynamics, bus = FOREIGN[name]
    if not (PSSE / case).exists():
        print(f"{name}: skipped, since {PSSE / case} is absent")
        return None
    return load_grid(PSSE / case, PSSE / dynamics), bus


def brief_fault(grid: Grid, bus: int, start: float, clearing: float, duration: float) -> Scenario:
    events = (Fault(t=start, bus=bus, x=0.0001), ClearFault(t=start + clearing, bus=bus))
    return Scenario(grid=grid, duration=duration, events=events)


class Rig:
    """`sent` and `heard` hold wall times, by `time.perf_counter`, for the present run."""

    def __init__(self, link: Link, monitor: Child) -> None:
        self.link = link
        self.process = psutil.Process(monitor.process.pid)
        self.status = Status(service="monitor", state="starting")
        self.sent: list[tuple[float, Change]] = []
        self.heard: list[tuple[float, Alarm | Assessment]] = []
        self.finished = self.reached = 0.0
        self._monitor = monitor
        self._runs = count()
        self._run = ""

    async def listen(self) -> None:
        async for _, message, _ in self.link:
            if isinstance(message, Status):
                self.status = message
            elif isinstance(message, Observed) and message.run == self._run:
                self.reached = message.t
            elif isinstance(message, Alarm | Assessment) and message.run == self._run:
                self.heard.append((time.perf_counter(), message))

    async def until(self, condition: Callable[[], object], timeout: float = 300) -> bool:  # noqa: ASYNC109
        deadline = time.monotonic() + timeout
        while not condition() and time.monotonic() < deadline:
            if not self._monitor.running:
                raise SystemExit(self._monitor.output())
            await asyncio.sleep(0.005)
        return bool(condition())

    async def begin(self, grid: Grid) -> str:
        self._run, self.sent, self.heard = f"run{next(self._runs)}", [], []
        self.reached = 0.0
        self.link.send(Run(t=0, run=self._run, grid=grid))
        await self.until(lambda: self.status.run == self._run)
        return self._run

    async def play(self, messages: Sequence[Frame | Change], speed: float = 1) -> None:
        start = time.perf_counter() - messages[0].t / speed
        for message in messages:
            message = message.model_copy(update={"run": self._run})
            await asyncio.sleep(start + message.t / speed - time.perf_counter())
            if isinstance(message, Change):
                self.sent.append((time.perf_counter(), message))
            self.link.send(message)
        self.finished = time.perf_counter()

    def delay(self, number: int, kind: type[Message], **fields: object) -> float | None:
        """Seconds from sending that event of the run to hearing the first such message after it."""
        sent, change = self.sent[number]
        for heard, message in self.heard:
            fits = isinstance(message, kind) and all(getattr(message, key) == fields[key] for key in fields)
            if fits and heard > sent and message.t >= change.t - 1e-6:
                return heard - sent
        return None

    def peak_megabytes(self) -> float:
        """The sum of its processes' own peaks."""
        return sum(map(_peak_bytes, self._processes())) / 1e6

    def cpu_seconds(self) -> float:
        return float(sum(sum(process.cpu_times()[:2]) for process in self._processes()))

    def _processes(self) -> list[psutil.Process]:
        """The monitor's own and a very large grid's model's. The screening takes only what they leave."""
        found = [self.process]
        for child in self.process.children():
            with suppress(psutil.Error):
                found += [child] * ("--multiprocessing-fork" in child.cmdline())
        return found


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the peak; elsewhere this is the present size."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024 * int(peak[1]) if peak else process.memory_info().rss


@asynccontextmanager
async def rig() -> AsyncIterator[Rig]:
    """The monitor has its default settings and a journal on disk; the broker has the project's mosquitto.conf."""
    conf = (ROOT / "configs" / "mosquitto.conf").read_text().replace("listener 1883", "listener {port} 127.0.0.1")
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder, conf) as broker,
        Child("monitor", "--broker", broker.url, "--name", "g", "--journal", Path(folder, "journal")) as monitor,
    ):
        async with Link(broker.settings, "g", subscribe=[Status, Alarm, Assessment, Observed]) as link:
            bench = Rig(link, monitor)
            listener = asyncio.create_task(bench.listen())
            await bench.until(lambda: bench.status.state == "ready")
            yield bench
            listener.cancel()
