from base64 import b64decode
from types import SimpleNamespace

import numpy as np
import pytest

from dashboard.grids import Grids, Position
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Frame
from swingwatch.messages.journal import JournalQuery
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridModel, Observed


class Server:
    """The dashboard's state, with the 9-bus grid as `g`, a clock that tests move, and lists of what it sent."""

    def __init__(self):
        self.now, self.connected, self.published, self.queries = 0.0, True, [], []
        self.grids = Grids(self._publish, lambda: self.connected, lambda: self.now)
        self.grid = load_grid("ieee9")
        self.hear(GridModel(grid=self.grid))
        self.beat()

    def _publish(self, message, name):
        (self.queries if isinstance(message, JournalQuery) else self.published).append((message, name))

    def hear(self, *messages, name="g"):
        for message in messages:
            self.grids.take(name, message)

    def beat(self):
        self.hear(Frame(t=0, buses=(), vm=(), va=()), Status(service="monitor", state="ready"))

    def observe(self, t, angles=(0, 0, 0), **fields):
        self.hear(Observed(t=t, angles=angles, speeds=[0] * len(angles), **fields))

    def update(self, after=None, name="g", awaited=()):
        had = (after.epoch, after.revision, after.trend["count"], after.measures["count"]) if after else ()
        return SimpleNamespace(**self.grids.update(name, Position(*had), awaited))

    def passes(self, seconds, beating=False):
        for _ in range(round(4 * seconds)):
            self.now += 0.25
            if beating:
                self.beat()
            self.grids.tick()

    @staticmethod
    def numbers(packed, rows):
        return np.frombuffer(b64decode(packed["data"]), "<f4").reshape(rows, -1)


@pytest.fixture
def desk():
    return Server()
