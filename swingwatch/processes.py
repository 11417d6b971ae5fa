"""`swingwatch` commands as child processes that never outlive their parent."""

import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from swingwatch.errors import InputError

SUPERVISED = "SWINGWATCH_SUPERVISED"
"""Holds the process id of the parent that a child must not outlive."""
# Long enough for the first start after installation, which compiles the kernels.
START_TIMEOUT = 300.0
# A worker then gets a quarter of a core that it shares with the monitor. At the lowest priority it would starve.
WORKER_NICENESS = 5

# The installed packages come first, ahead of any module of the user's named `monitor` or `launcher`.
_ROOT = str(Path(__file__).resolve().parents[1])
_MAIN = f"""
import sys
shadows = {os.environ.get("PYTHONPATH", "")!r}.split({os.pathsep!r})
sys.path.insert(0 if any(shadows) else len(sys.path), {_ROOT!r})
from launcher.cli import main
main()
"""


class ChildError(RuntimeError):
    """A child ended, or took too long, before it was ready. The message holds its output."""


class Child:
    """Starts `swingwatch ARGUMENTS` at once, and stops it on leaving `with`. Its output goes to `output()`."""

    def __init__(self, *arguments: object, env: Mapping[str, str] | None = None, cwd: Path | None = None) -> None:
        self.arguments = [str(argument) for argument in arguments]
        descriptor, name = tempfile.mkstemp(prefix="swingwatch-", suffix=".log")
        self._log = Path(name)
        self._last_words = ""
        with os.fdopen(descriptor, "wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _MAIN, *self.arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **(env or {}), SUPERVISED: str(os.getpid()), "PYTHONIOENCODING": "utf-8"},
                cwd=cwd,
                # Ctrl-C is for the parent, which stops its children in order.
                start_new_session=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def output(self) -> str:
        return self._log.read_text("utf-8", "replace") if self._log.exists() else self._last_words

    def wait_until(self, condition: Callable[[], object], timeout: float = START_TIMEOUT) -> None:
        deadline = time.monotonic() + timeout
        while True:
            ended = not self.running
            if condition():
                return
            if ended or time.monotonic() > deadline:
                fate = f"ended with status {self.process.returncode}" if ended else f"took over {timeout:g} s"
                raise ChildError(f"`swingwatch {self.arguments[0]}` {fate}:\n{self.output()}")
            time.sleep(0.02)

    def wait_for_output(self, text: str, timeout: float = START_TIMEOUT) -> None:
        self.wait_until(lambda: text in self.output(), timeout)

    def kill(self) -> None:
        """With no chance to tidy up, as in a crash."""
        self.process.kill()
        self.stop()

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(8)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._last_words = self.output()
        self._log.unlink(missing_ok=True)


def when_ended(pid: int, act: Callable[[], object]) -> None:
    """Calls `act` on a thread of its own once that process has ended, however it did.

    It asks now and then. A thread that waited on a pipe instead would, on Windows, deadlock the import of NumPy.
    """
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        act()

    threading.Thread(target=watch, name="parent", daemon=True).start()


def start_worker(module: str, *, idle: bool) -> subprocess.Popen[bytes]:
    """A process in which that module's `main` calls `serve_request`. With `idle` it has a lower priority."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _MAIN.replace("launcher.cli", module)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ
        | {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
        | {SUPERVISED: str(os.getpid())},
        creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) if idle else 0,
    )
    # From here rather than in the child, so that its imports yield to an alarm too.
    with suppress(OSError):
        if idle and sys.platform != "win32":
            os.setpriority(os.PRIO_PROCESS, process.pid, WORKER_NICENESS)
    return process


def send_request(worker: subprocess.Popen[bytes], request: str) -> None:
    assert worker.stdin
    with suppress(OSError), worker.stdin:
        worker.stdin.write(request.encode() + b"\0")


def serve_request(answer: Callable[[bytes], object]) -> None:
    """In a worker: reads standard input to its end, so that no thread waits on it, and never outlives the parent."""
    # Ctrl-C reaches the whole process group, and the parent ends this process itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    request = sys.stdin.buffer.read()
    if request.endswith(b"\0"):
        when_ended(int(os.environ[SUPERVISED]), lambda: os._exit(0))
        try:
            answer(request[:-1])
        except BrokenPipeError:
            os._exit(0)


def is_scenario(source: str | Path) -> bool:
    """As against a recording. A bare name that is no file is taken for a built-in scenario's."""
    path = Path(source)
    return path.suffix.lower() == ".toml" or not (path.suffix or path.is_file())


def source_command(
    source: str | Path | None,
    speed: float | None = None,
    scenario: str | Path | None = None,
    channels: str | Path | None = None,
    *,
    keep_going: bool = False,
    realistic: bool | None = None,
    seed: int | None = None,
    case: str | None = None,
    dynamics: Path | None = None,
) -> list[str]:
    """The arguments that play a scenario, a recording, the tour or a PMU's stream to a monitor."""
    if source is not None and "://" in str(source):
        if speed or realistic or dynamics:
            raise InputError("--speed, --realistic and --dynamics do not go with a PMU's address")
        given = {"--case": scenario or case, "--channels": channels}
        return ["bridge", *(f"{option}={value}" for option, value in given.items() if value), str(source)]
    if source is None or is_scenario(source):
        if scenario or channels or case or dynamics:
            raise InputError("a scenario, a grid and a channel map can be given only with a recording")
        command = ["simulate", *(["--loop"] if keep_going else [])]
        command += [] if realistic is None else ["--realistic" if realistic else "--no-realistic"]
    else:
        if realistic:
            raise InputError("a recording is played as it is; only a scenario can be made realistic")
        command = ["replay", *(["--stay"] if keep_going else [])]
    options = {"--speed": speed, "--scenario": scenario, "--channels": channels, "--seed": seed}
    options |= {"--case": case, "--dynamics": dynamics}
    command += ["--wait", *(f"{option}={value}" for option, value in options.items() if value is not None)]
    return command if source is None else [*command, str(source)]


def free_port() -> int:
    """From below the range of outgoing connections, one of which could take it before a child process listens there."""
    for port in random.SystemRandom().sample(range(10_000, 30_000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port of the loopback address is free")


def listening(port: int) -> bool:
    """Whether something accepts connections at this port of the loopback address."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
