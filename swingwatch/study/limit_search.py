"""How much a corridor may carry before a contingency fails."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from swingwatch.formats.grid.contingency_list import ListedContingency
from swingwatch.messages.screening import Contingency, TransferLimit
from swingwatch.study.contingencies import Screener, definition
from swingwatch.study.redispatch import sides
from swingwatch.study.transfer import Transfer
from swingwatch.study.workers import Workers, try_each

RESOLUTION = 2.0
"""MW of generation that is shifted."""
FIRST_STRIDE = 16.0
"""MW. Strides double from this, so that the search meets the nearest edge and not a farther one."""
MOST_HELD = 8
"""Times that a search begins again without the units that its own shift has made insecure."""


class LimitSearch:
    """`screened` are the results at the screener's operating point, worst first. `tick` is called for each run."""

    def __init__(
        self,
        screener: Screener,
        workers: Workers,
        screened: Sequence[Contingency],
        transfer: Transfer,
        tick: Callable[[], object],
    ) -> None:
        self._screener, self._workers, self._screened = screener, workers, screened
        self._transfer, self._tick = transfer, tick
        self._listed = {definition(one) for one in screened}

    def find(self, name: str) -> TransferLimit:
        """Unloading a corridor raises other units, and one of those may have a limit of its own. It is then held."""
        aside = self._unrelieved()
        judged = [one for one in self._screened if one not in aside]
        waiting = [definition(one) for one in _nearest_to_failing(judged, self._screener.rules.clearing)]
        for _ in range(MOST_HELD + 1):
            transfer = self._transfer
            level, binding = self._descend(waiting)
            if level is not None or not binding or not (shifted := self._at(transfer.lowest)):
                break
            if not (held := transfer.holding(sides(shifted, binding)[0])):
                break
            self._transfer = held
        shifted = None if level is None else self._at(level)
        return TransferLimit(
            name=name,
            flow_mw=transfer.flow_mw,
            limit_mw=transfer.flow(shifted.system) if shifted else None,
            limited_by="contingency" if binding else "generation" if level == transfer.highest else "power_flow",
            binding=binding.name if binding else None,
            contingency=binding,
            redispatch=transfer.shifts(level or 0),
            set_aside=tuple(one.name for one in aside[:100]),
        )

    def _unrelieved(self) -> list[Contingency]:
        """The contingencies that fail now, and either do not concern the corridor or hold at no lower level."""
        failing = [one for one in self._screened if one.failed]
        related = [one for one in failing if self._transfer.is_unloaded_by(*sides(self._screener, one))]
        left = related
        for level in _strides(0, self._transfer.lowest):
            if left and self._at(level):
                results = self._results([definition(one) for one in left], level)
                left = [one for one, result in zip(left, results, strict=True) if result.failed]
        return [one for one in failing if one in left or one not in related]

    def _descend(self, waiting: list[ListedContingency]) -> tuple[float | None, Contingency | None]:
        """The level falls from the highest, to the edge of each contingency that fails at it, until none does.

        So most contingencies are simulated once, and every one has held at the limit itself.
        """
        level, binding = self._edge(None, self._transfer.highest)
        while level is not None and (shifted := self._at(level)):
            tried = [*waiting, *shifted.unlisted(self._listed)]
            first = next((k for k, result in enumerate(self._results(tried, level)) if result.failed), None)
            if first is None:
                break
            level, binding = self._edge(tried[first], level)
            waiting = [*waiting[first + 1 :], *waiting[: first + 1]]
        return level, binding

    def _edge(self, one: ListedContingency | None, top: float) -> tuple[float | None, Contingency | None]:
        """The highest level up to `top` at which it holds, and its result just above. With none, of the power flow."""
        start = min(top, 0.0)
        holds, result = self._try(one, start)
        low, high, beyond = (start, None, None) if holds else (None, start, result)
        for level in _strides(start, top if holds else self._transfer.lowest):
            holds, result = self._try(one, level)
            low, high, beyond = (level, high, beyond) if holds else (low, level, result or beyond)
            if low is not None and high is not None:
                break
        while low is not None and high is not None and high - low > RESOLUTION:
            holds, result = self._try(one, level := float(round((low + high) / 2)))
            low, high, beyond = (level, high, beyond) if holds else (low, level, result or beyond)
        return low, beyond

    def _try(self, one: ListedContingency | None, level: float) -> tuple[bool, Contingency | None]:
        self._tick()
        if (shifted := self._at(level)) is None:
            return False, None
        if one is None or not (one in self._listed or one in shifted.unlisted(self._listed)):
            return True, None
        result = shifted.judge(one)
        return not result.failed, result

    def _results(self, contingencies: Sequence[ListedContingency], level: float) -> Iterator[Contingency]:
        for one in try_each(self._workers, contingencies, self._transfer.shifts(level)):
            self._tick()
            yield one

    def _at(self, level: float) -> Screener | None:
        return self._screener.after(self._transfer.shifts(level))


def _nearest_to_failing(contingencies: Sequence[Contingency], clearing: float) -> list[Contingency]:
    """Those that fail, and then the worst by each criterion in turn.

    All that are tried before the binding contingency must be tried again at its limit, so it should come early.
    """
    margins = [
        (one.margin(clearing), one.lowest_vm, one.lowest_hz, one.loading and -one.loading) for one in contingencies
    ]
    known = np.nan_to_num(np.array(margins, dtype=float).reshape(-1, 4), nan=np.inf)
    ranks = np.where(np.isfinite(known), known.argsort(axis=0, kind="stable").argsort(axis=0), len(known)).min(axis=1)
    return [contingencies[k] for k in np.lexsort((ranks, [not one.failed for one in contingencies]))]


def _strides(start: float, end: float) -> list[float]:
    """Levels after `start` and up to `end`, each twice as far from the start as the one before."""
    distances = FIRST_STRIDE * 2.0 ** np.arange(20)
    within = start + np.sign(end - start) * distances[distances < abs(end - start)]
    return [*within.tolist(), end] if end != start else []
