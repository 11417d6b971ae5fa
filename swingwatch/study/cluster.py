"""Screening on a Dask cluster."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import lru_cache
from typing import Any

from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.screening import Contingency
from swingwatch.study.contingencies import Rules, Screener, Task
from swingwatch.study.workers import Workers

CONNECT_TIMEOUT = 10
WORKER_TIMEOUT = 60
"""Seconds for which a study waits for a cluster that has no worker."""
LIVE_TIMEOUT = 3
"""Seconds for which the monitor waits for the scheduler, or for a worker, before it goes on by itself."""
# Dask itself reruns a lost worker's tasks, but gives up on one that was present at several deaths.
RESUBMISSIONS = 3


class ClusterError(InputError):
    """The cluster cannot do the work. The message names its address and the cause."""


class ClusterWorkers:
    """`patience` is the seconds for which the cluster may have no worker."""

    def __init__(self, address: str, screener: Screener, patience: float | None = None) -> None:
        self._address, self._rules = address, screener.rules
        self._patience = patience or WORKER_TIMEOUT
        self._client = self._connect()
        # The grid is a task's result, not scattered data, so the scheduler can make it again for any worker.
        self._grid = self._client.submit(str, screener.grid.model_dump_json())

    def map(self, tasks: Sequence[Task]) -> Generator[list[Contingency], None, None]:
        pending: deque[tuple[Task, Any]] = deque()
        try:
            pending.extend((task, self._submit(task)) for task in tasks)
            while pending:
                # Dask drops a task once nothing refers to its future.
                yield self._result(*pending.popleft())
        except (OSError, CancelledError) as error:
            raise self._error(f"the scheduler has gone: {error!r:.200}") from None
        finally:
            pending.clear()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=LIVE_TIMEOUT)

    def _submit(self, task: Task) -> Any:
        if self._client.status != "running":
            raise self._error("the scheduler has gone")
        return self._client.submit(_do, self._grid, self._rules, task, pure=False)

    def _result(self, task: Task, future: Any) -> list[Contingency]:
        from distributed import KilledWorker

        deaths = 0
        while True:
            try:
                found: list[Contingency] = future.result(timeout=LIVE_TIMEOUT)
                return found
            except TimeoutError:
                self._wait_for_a_worker(self._client)
            except KilledWorker:
                if (deaths := deaths + 1) > RESUBMISSIONS:
                    raise self._error(f"every worker that tries {task.contingencies[0].name} dies") from None
                future = self._submit(task)
            except (ImportError, AttributeError) as error:
                raise self._error(f"each worker needs this version of swingwatch: {error}") from None

    def _connect(self) -> Any:
        try:
            from distributed import Client
            from distributed.comm.addressing import get_address_host_port
        except ImportError:
            raise self._error("it needs Dask: pip install 'swingwatch[cluster]'") from None
        try:
            # A client that is given a malformed address hangs when the program ends.
            get_address_host_port(self._address)
        except (ValueError, NotImplementedError):
            raise self._error("write the address as tcp://HOST:PORT") from None
        try:
            timeout = min(CONNECT_TIMEOUT, self._patience)
            client: Any = Client(self._address, timeout=timeout, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise self._error(f"no Dask scheduler answers there: {error}") from None
        try:
            self._wait_for_a_worker(client)
        except ClusterError:
            client.close()
            raise
        return client

    def _wait_for_a_worker(self, client: Any) -> None:
        if client.status != "running":
            raise self._error("the scheduler has gone")
        try:
            client.sync(client.wait_for_workers, 1, self._patience, callback_timeout=2 * self._patience)
        except OSError:
            raise self._error(f"it has had no worker for {self._patience:g} s") from None

    def _error(self, cause: str) -> ClusterError:
        return ClusterError(f"the cluster at {self._address}: {cause}")


class ClusterOrLocal:
    """The cluster while it answers, and from then on the `local` workers. `note` says why it was left."""

    def __init__(self, address: str, screener: Screener, local: Workers) -> None:
        self._local, self.note = local, ""
        self._cluster: ClusterWorkers | None = None
        try:
            self._cluster = ClusterWorkers(address, screener, LIVE_TIMEOUT)
        except ClusterError as error:
            self._leave(error)

    def map(self, tasks: Sequence[Task]) -> Generator[list[Contingency], None, None]:
        done = 0
        if self._cluster:
            try:
                with closing(self._cluster.map(tasks)) as results:
                    for result in results:
                        done += 1
                        yield result
            except ClusterError as error:
                self._leave(error)
        yield from self._local.map(tasks[done:])

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()
        self._local.close()

    def _leave(self, error: ClusterError) -> None:
        cluster, self._cluster = self._cluster, None
        self.note = f"Screened on the monitor's own machine, in place of {error}"[:2000]
        if cluster:
            cluster.close()


def _do(grid: str, rules: Rules, task: Task) -> list[Contingency]:
    return _screener(grid, rules).do(task)


@lru_cache(maxsize=2)
def _screener(grid: str, rules: Rules) -> Screener:
    return Screener(Grid.model_validate_json(grid), rules, quiet=True)
