"""A bridge that was given no grid learns its channels from the stations that it hears."""

import logging
import math
import time
from collections.abc import Iterator
from itertools import chain

from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.bulk import MOST_APART
from swingwatch.formats.phasors.c37118.data import Block, DataFrame
from swingwatch.formats.phasors.c37118.translator import MAX_STATIONS, Translator
from swingwatch.formats.phasors.channels import Channel
from swingwatch.formats.phasors.pcap import keep_recent
from swingwatch.formats.phasors.wiring import FIRST_READINGS
from swingwatch.inspection.survey import Survey, survey_blocks
from swingwatch.inspection.unmodelled import map_survey
from swingwatch.messages.feed import Change, Frame, Run

log = logging.getLogger(__name__)

GATHERING = 0.5
"""Seconds for which a new station waits for others, since each new list of channels starts the monitor afresh."""


class Discovery:
    def __init__(self, name: str, channels: tuple[Channel, ...] = ()) -> None:
        self.translator: Translator | None = None
        self._name, self._channels = name, channels
        self._first: dict[tuple[int, str, int], list[Block]] = {}
        self._turns: dict[tuple[str, int], int] = {}
        self._due: float | None = None

    def translate(self, frame: DataFrame) -> Iterator[Run | Frame | Change]:
        stations = len(frame.config.stations)
        # Once the channels are known, a large stream's stations take turns to be looked at for changes.
        turns = math.ceil(stations / MOST_APART) if self.translator else 1
        source = (frame.origin, frame.packet.stream)
        turn = keep_recent(self._turns, source, self._turns.get(source, 0) + 1)
        for place in range(turn % max(turns, 1), stations, max(turns, 1)):
            self._hear(frame.block(place))
        if self._due is not None and time.monotonic() >= self._due:
            self._due = None
            survey = survey_blocks(chain.from_iterable(self._first.values()), Survey("capture"))
            try:
                grid, channels = map_survey(survey, self._name, self._channels)
                self.translator = Translator(grid, channels)
            except InputError as error:
                log.warning("so far, the feed %s", error)
            else:
                log.info("with no grid model, it publishes %d phasors by their names", len(channels))
                yield Run(t=frame.t, title="PMUs with no grid model", grid=grid)
        if self.translator:
            yield from self.translator.translate(frame)

    def _hear(self, block: Block) -> None:
        """Keeps each station's first live readings, and those after a change of its channels."""
        station = block.station
        source = (block.stream, station.name, station.code)
        if source not in self._first and len(self._first) >= MAX_STATIONS:
            return
        kept = self._first.setdefault(source, [])
        if kept and kept[0].station.phasors is not station.phasors and kept[0].station.phasors != station.phasors:
            kept.clear()
        if len(kept) < FIRST_READINGS and "invalid" not in block.flags and any(size > 0 for size, _ in block.phasors):
            kept.append(block)
            if len(kept) == FIRST_READINGS and self._due is None:
                self._due = time.monotonic() + GATHERING
