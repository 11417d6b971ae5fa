"""Screening on a Dask cluster."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.screening import Contingency
from swingwatch.study.contingencies import Rules, Screener

CONNECT_TIMEOUT = 10
WORKER_TIMEOUT = 60
# Dask itself reruns a lost worker's tasks, but gives up on one that was present at several deaths.
RESUBMISSIONS = 3


def on_cluster(address: str, grid: Grid, rules: Rules, batches: list[list[int]]) -> Iterator[list[Contingency]]:
    """Each batch's contingencies as they finish. A result is fetched at once, so a later loss cannot touch it."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        # The grid is a task's result, not scattered data, so the scheduler can make it again for any worker.
        text = client.submit(str, grid.model_dump_json())

        def submit(batch: list[int]) -> Any:
            return client.submit(_try_branches, text, batch, rules, pure=False)

        attempts = {submit(batch): (batch, 0) for batch in batches}
        finishing: Any = as_completed(list(attempts), loop=client.loop)  # type: ignore[no-untyped-call]
        for future in finishing:
            batch, attempt = attempts.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                if attempt == RESUBMISSIONS:
                    names = ", ".join(grid.branches[branch].name for branch in batch)
                    raise InputError(f"--scheduler {address}: every worker that tries {names} dies") from None
                again = submit(batch)
                attempts[again] = (batch, attempt + 1)
                finishing.add(again)
            except ImportError as error:
                raise InputError(f"--scheduler {address}: each worker needs this swingwatch: {error}") from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'swingwatch[cluster]'") from None
    try:
        # A client that is given a malformed address hangs when the program ends.
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise InputError(f"--scheduler {address}: write the address as tcp://HOST:PORT") from None
    try:
        client: Any = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there: {error}") from None
    try:
        client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
    except TimeoutError:
        client.close()
        raise InputError(f"--scheduler {address}: no worker joined within {WORKER_TIMEOUT} s") from None
    return client


def _try_branches(grid: str, batch: list[int], rules: Rules) -> list[Contingency]:
    return _screener(grid, rules).try_branches(batch)


@lru_cache(maxsize=2)
def _screener(grid: str, rules: Rules) -> Screener:
    return Screener(Grid.model_validate_json(grid), rules)
