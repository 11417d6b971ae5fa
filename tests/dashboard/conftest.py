from base64 import b64decode
from types import SimpleNamespace

import numpy as np
import pytest

from dashboard.grids import Grids
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Frame
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridModel, Observed


class Desk:
    """A room with the 9-bus grid as `g`, a clock that tests move, and a list of what it published."""

    def __init__(self):
        self.now, self.connected, self.published = 0.0, True, []
        self.grids = Grids(lambda *sent: self.published.append(sent), lambda: self.connected, lambda: self.now)
        self.grid = load_grid("ieee9")
        self.hear(GridModel(grid=self.grid))
        self.beat()

    def hear(self, *messages, name="g"):
        for message in messages:
            self.grids.take(name, message)

    def beat(self):
        self.hear(Frame(t=0, buses=(), vm=(), va=()), Status(service="monitor", state="ready"))

    def observe(self, t, angles=(0, 0, 0), **fields):
        self.hear(Observed(t=t, angles=angles, speeds=[0] * len(angles), **fields))

    def update(self, after=None, name="g"):
        position = (after.epoch, after.revision, after.trend["count"]) if after else ("", 0, 0)
        return SimpleNamespace(**self.grids.update(name, *position))

    @staticmethod
    def numbers(packed, rows):
        return np.frombuffer(b64decode(packed["data"]), "<f4").reshape(rows, -1)


@pytest.fixture
def desk():
    return Desk()
