"""The security of one operating point: its contingencies worst first, their remedies, and its transfer limits."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from swingwatch.errors import InputError
from swingwatch.formats.grid.contingency_list import Events, read_contingencies
from swingwatch.formats.spreadsheet import inert
from swingwatch.grid.events import Fault, SwitchBranch
from swingwatch.grid.folding import as_running
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.screening import Contingency, LargestLoss, PlannedChanges, Redispatch, Screening, TransferLimit
from swingwatch.stability.cores import cores
from swingwatch.stability.criteria import SecurityCriteria
from swingwatch.stability.security import extremes
from swingwatch.study import contingency_lists as lists
from swingwatch.study.cluster import ClusterOrLocal, ClusterWorkers
from swingwatch.study.contingencies import Rules, Screener, ranked
from swingwatch.study.critical import CAP
from swingwatch.study.limit_search import LimitSearch
from swingwatch.study.progress import Progress
from swingwatch.study.remedies import RemedyFinder
from swingwatch.study.transfer import Transfer
from swingwatch.study.what_if import changed
from swingwatch.study.workers import LocalWorkers, Workers, try_each

COLUMNS = (
    "fault_bus",
    "from_bus",
    "to_bus",
    "circuit",
    "stable",
    "cct",
    "islands",
    "name",
    "violations",
    "lowest_hz",
    "lowest_vm",
)
OPTIONAL = ("loading", "clearing", "x", "remedy", "events")


class SecurityStudy:
    """Of `grid` in `topology`, after the `changes`. Use it in a `with` block, which ends its workers.

    With `fall_back`, the work goes on locally if the cluster of `scheduler` is away.
    """

    def __init__(
        self,
        grid: Grid,
        rules: Rules,
        *,
        topology: Topology | None = None,
        changes: PlannedChanges | None = None,
        contingencies: str | Path | None = None,
        add_faults: bool = False,
        min_kv: float = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        fall_back: bool = False,
    ) -> None:
        own = read_contingencies(Path(contingencies), grid, rules.clearing) if contingencies else ()
        self.grid = changed(as_running(grid, topology or Topology()), changes or PlannedChanges())
        self.rules = rules.model_copy(update={"own_list": bool(own)})
        self._screener, self._names = Screener(self.grid, self.rules), Names(grid)
        system = self._screener.system
        found = list(lists.applicable(own, grid, system)) if own else lists.default_list(system, rules.clearing)
        found = list(lists.with_faults(found, self._names, rules.clearing)) if add_faults else found
        self.contingencies = lists.at_or_above(found, self.grid, min_kv)
        if own and not found:
            raise InputError(f"{contingencies}: every branch and unit that it takes out is out of service already")
        if len(found) > len(self.contingencies) and not any(
            isinstance(event, SwitchBranch) for one in self.contingencies for event in one.events
        ):
            highest = max(bus.base_kv for bus in grid.buses)
            known = f"its highest voltage is {highest:g} kV" if highest else "it states no voltages"
            raise InputError(f"{grid.name}: no branch to try has both ends at {min_kv:g} kV or above; {known}")
        self.contingencies = [*self._screener.base_case.overloads(), *self.contingencies]
        self._count, self._scheduler, self._fall_back = workers or cores(), scheduler, fall_back
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        self._resources.enter_context(threadpool_limits(1))
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @cached_property
    def _workers(self) -> Workers:
        workers: Workers = LocalWorkers(self._screener, self._count)
        if self._scheduler and self._fall_back:
            workers = ClusterOrLocal(self._scheduler, self._screener, workers)
        elif self._scheduler:
            workers = ClusterWorkers(self._scheduler, self._screener)
        self._resources.callback(workers.close)
        return workers

    def results(self, *, clearing_times: bool = True) -> Iterator[Contingency]:
        """In the order of `contingencies`."""
        return try_each(self._workers, self.contingencies, clearing_times=clearing_times)

    def screen(self, *, clearing_times: bool = True, progress: Progress | None = None) -> list[Contingency]:
        found = []
        for one in self.results(clearing_times=clearing_times):
            found.append(one)
            if progress:
                progress(len(found), len(self.contingencies))
        return ranked(found, self.rules.clearing)

    def summary(self, screened: Sequence[Contingency], most: int | None = None) -> Screening:
        """With the first `most` of these contingencies, or with all of them, which may be too many to publish."""
        return Screening(
            t=0,
            clearing=self.rules.clearing,
            contingencies=(),
            tried=len(screened),
            total=len(self.contingencies),
            lost=sum(one.lost for one in screened),
            insecure=sum(bool(one.failed) for one in screened),
            note=self._workers.note if isinstance(self._workers, ClusterOrLocal) else "",
        ).model_copy(update={"contingencies": tuple(screened[:most])})

    def remedy_finder(self, screened: Sequence[Contingency]) -> RemedyFinder:
        return RemedyFinder(self._screener, self._workers, screened)

    def with_remedies(
        self, screened: Sequence[Contingency], progress: Progress | None = None
    ) -> tuple[list[Contingency], Redispatch | None, int]:
        """The contingencies with their remedies, one redispatch for them all, and how many still fail after that."""
        finder, found = self.remedy_finder(screened), list(screened)
        failing = [place for place, one in enumerate(found) if one.failed]
        for done, place in enumerate(failing):
            if progress:
                progress(done, len(failing) + 1)
            found[place] = found[place].model_copy(update={"remedy": finder.remedy(place)})
        return found, *finder.combined()

    def largest_loss(self) -> LargestLoss | None:
        system = self._screener.system
        for unit, mw in lists.units_by_output(system)[:1]:
            followed = self._screener.run(lists.unit_loss(unit, self._names).events)
            worst, allowed = (
                extremes(system, followed.run, 0, self.rules.t_op),
                self.rules.criteria.lowest_allowed(self.grid.frequency_hz),
            )
            return LargestLoss(
                unit=unit.name,
                mw=round(mw, 1),
                lowest_hz=worst.lowest_hz,
                min_hz=allowed,
                governed=worst.governed,
                in_step=followed.in_step,
            )
        return None

    def transfer(self, branches: Sequence[str], *, reverse: bool = False) -> Transfer:
        """Raises `InputError` for a corridor that the grid lacks, or whose flow no redispatch changes."""
        return Transfer(self._screener.system, branches, reverse=reverse)

    def limit(
        self, name: str, transfer: Transfer, screened: Sequence[Contingency], progress: Progress | None = None
    ) -> TransferLimit:
        runs, expected = count(1), 2 * len(screened) + 100

        def tick() -> None:
            if progress:
                progress(done := next(runs), max(expected, done + done // 10))

        return LimitSearch(self._screener, self._workers, screened, transfer, tick).find(name)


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
    criteria: SecurityCriteria | None = None,
    add_faults: bool = False,
) -> list[Contingency]:
    """Every contingency judged by the four criteria, the worst first.

    By default they are the loss of each large unit, and a bolted fault at each end of each branch that opening it
    clears after `clearing` seconds. `contingencies` is a file of the only ones to try, and `add_faults` puts a fault
    before each of its outages. It runs on all cores, or on the Dask cluster of `scheduler`. `remedies` seeks a
    redispatch for each that fails. `min_kv` leaves out branches with an end below it. Without `clearing_times`,
    every `cct` is None.
    """
    rules = Rules(clearing=clearing, t_op=t_op, cap=cap, criteria=criteria or SecurityCriteria())
    with SecurityStudy(
        grid if isinstance(grid, Grid) else load_grid(grid),
        rules,
        contingencies=contingencies,
        add_faults=add_faults,
        min_kv=min_kv,
        workers=workers,
        scheduler=scheduler,
    ) as study:
        found = study.screen(clearing_times=clearing_times, progress=progress)
        return study.with_remedies(found, progress)[0] if remedies else found


def transfer_limit(
    grid: Grid | str | Path,
    corridor: str | Sequence[str],
    *,
    contingencies: str | Path | None = None,
    clearing: float = 0.1,
    t_op: float = 10,
    criteria: SecurityCriteria | None = None,
    reverse: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> TransferLimit:
    """The most that the branches of `corridor`, such as "26-28,26-29", may carry in the direction of their flow."""
    branches = corridor.split(",") if isinstance(corridor, str) else corridor
    rules = Rules(clearing=clearing, t_op=t_op, criteria=criteria or SecurityCriteria())
    grid = grid if isinstance(grid, Grid) else load_grid(grid)
    with SecurityStudy(grid, rules, contingencies=contingencies, workers=workers, scheduler=scheduler) as study:
        transfer = study.transfer(branches, reverse=reverse)
        return study.limit(",".join(branches)[:200], transfer, study.screen(clearing_times=False))


def write_csv(contingencies: Sequence[Contingency], path: Path) -> None:
    """An optional column is there only where it holds something. The table can be read back as a list."""
    rows = [_row(one) for one in contingencies]
    columns = [*COLUMNS, *(name for name in OPTIONAL if any(row[name] for row in rows))]
    with open(path, "w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, columns, lineterminator="\n", extrasaction="ignore")
        table.writeheader()
        table.writerows(rows)


def _row(one: Contingency) -> dict[str, object]:
    """Only a contingency that the other columns cannot describe has its `events`."""
    events = TypeAdapter[Events](Events).dump_json(one.events, exclude_none=True).decode()
    match one.events:
        case [Fault(t=0, toward=None, r=0), cleared, SwitchBranch(kind="trip_branch", at=None) as opened]:
            events = "" if cleared.kind == "clear_fault" and 0 < cleared.t == opened.t else events
    remedy = "; ".join(f"{s.machine} {s.mw:+g} MW" for s in one.remedy.redispatch) if one.remedy else ""
    texts = {"circuit": inert(one.circuit or ""), "name": inert(one.name), "remedy": inert(remedy), "events": events}
    return dict(one) | texts | {"stable": str(one.stable).lower(), "violations": "+".join(one.violations)}
