"""Which fault would hurt most: every contingency of a grid, ranked by critical clearing time."""

import csv
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from pathlib import Path

from threadpoolctl import threadpool_limits

from swingwatch.errors import InputError
from swingwatch.formats.grid.contingency_list import read_contingencies
from swingwatch.formats.spreadsheet import inert
from swingwatch.grid.model import Grid
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.screening import Contingency
from swingwatch.stability.cores import cores
from swingwatch.study.contingencies import MANY_STATES, Rules, Screener, ranked
from swingwatch.study.critical import CAP
from swingwatch.study.progress import Progress
from swingwatch.study.redispatch import Dispatcher

BATCH = 3
"""Branches in a task: enough to hide what a task costs, and few enough for the workers to finish together."""

COLUMNS = ("fault_bus", "from_bus", "to_bus", "circuit", "stable", "cct", "islands")
OPTIONAL = ("clearing", "x", "name", "remedy")

_inherited: list[Screener] = []


def screen(
    grid: Grid | str | Path,
    *,
    clearing: float = 0.1,
    t_op: float = 10,
    cap: float = CAP,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    contingencies: str | Path | None = None,
    remedies: bool = False,
    min_kv: float = 0,
    clearing_times: bool = True,
) -> list[Contingency]:
    """A bolted fault at each end of each branch, cleared by opening it; the shortest critical clearing time first.

    `stable` is for a clearing after `clearing` seconds. It runs on all cores, or on the Dask cluster of `scheduler`.
    `contingencies` is a table of the only ones to try. `remedies` seeks a redispatch for each that is lost.
    `min_kv` leaves out branches with an end below it. Without `clearing_times`, every `cct` is None.
    """
    grid = grid if isinstance(grid, Grid) else load_grid(grid)
    listed = read_contingencies(Path(contingencies), grid) if contingencies else ()
    rules = Rules(clearing=clearing, t_op=t_op, cap=cap, listed=listed, min_kv=min_kv, clearing_times=clearing_times)
    screener = Screener(grid, rules)
    branches = screener.branches()
    if min_kv and not branches:
        highest = max(bus.base_kv for bus in grid.buses)
        known = f"its highest voltage is {highest:g} kV" if highest else "it states no voltages"
        raise InputError(f"{grid.name}: no branch to try has both ends at {min_kv:g} kV or above; {known}")
    batches = [branches[start : start + BATCH] for start in range(0, len(branches), BATCH)]
    if scheduler:
        from swingwatch.study.cluster import on_cluster

        results = on_cluster(scheduler, screener.grid, rules, batches)
    else:
        results = _on_cores(screener, batches, workers or cores())
    found, total = list[Contingency](), screener.count(branches)
    for result in results:
        found += result
        if progress:
            progress(len(found), total)
    found = ranked(found, clearing)
    if remedies:
        dispatcher, lost = Dispatcher(screener, tuple(found)), [k for k, one in enumerate(found) if one.lost]
        for done, place in enumerate(lost):
            if progress:
                progress(done, len(lost))
            found[place] = found[place].model_copy(update={"remedy": dispatcher.remedy(found[place])})
    return found


def write_csv(contingencies: Sequence[Contingency], path: Path) -> None:
    """The columns of a user's list, and of the remedies, are there only where they hold something."""
    columns = [*COLUMNS, *(name for name in OPTIONAL if any(getattr(one, name) for one in contingencies))]
    with open(path, "w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(
            file,
            columns,
            lineterminator="\n",
            extrasaction="ignore",
        )
        table.writeheader()
        for one in contingencies:
            remedy = "; ".join(f"{s.machine} {s.mw:+g} MW" for s in one.remedy.redispatch) if one.remedy else ""
            texts = {"circuit": inert(one.circuit), "name": inert(one.name), "remedy": inert(remedy)}
            table.writerow(dict(one) | texts | {"stable": str(one.stable).lower()})


def _on_cores(screener: Screener, batches: list[list[int]], workers: int) -> Iterator[list[Contingency]]:
    """A fork inherits the compiled code and the networks at no cost, but is safe only where no other thread runs.

    Elsewhere threads do the work: the kernels release the interpreter's lock, and only what is between them queues.
    On a large detailed grid that is next to nothing, and threads share what each has solved of a fault.
    """
    workers = min(workers, len(batches))
    with threadpool_limits(1):
        if workers <= 1:
            yield from map(screener.try_branches, batches)
            return
        yield screener.try_branches(batches[0][:1])
        pool: Executor
        alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
        if sys.platform == "linux" and alone and len(screener.system.rest.inner) < MANY_STATES:
            fork = multiprocessing.get_context("fork")
            pool, work = ProcessPoolExecutor(workers, fork, _inherit, (screener,)), _try_inherited
        else:
            pool, work = ThreadPoolExecutor(workers), screener.try_branches
        try:
            for future in as_completed([pool.submit(work, batch) for batch in [batches[0][1:], *batches[1:]]]):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _inherit(screener: Screener) -> None:
    _inherited.append(screener)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _try_inherited(positions: Sequence[int]) -> list[Contingency]:
    return _inherited[0].try_branches(positions)
