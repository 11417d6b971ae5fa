"""Frames whose every quantity is known beforehand, and an archive that holds them."""

import math
from base64 import b64decode

import numpy as np

from monitor.signals import Memory, OperatingPoint
from monitor.storage.archive.settings import ArchiveSettings
from monitor.storage.archive.writer import Archive
from swingwatch.grid.model import Bus
from swingwatch.grid.topology import Topology
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.feed import Frame

NIGHT = 1_799_982_720
"""2027-01-15, at 03:12 UTC."""
STATIONS = unmodelled_grid(
    "north", 60, [Bus(bus=1, name="Alder", base_kv=345), Bus(bus=2, name="Birch", base_kv=230)], [(1, 2, "1")]
)


def frame(t, *, volts=1.02, run="", noise=None, **more):
    """At 60.05 Hz. Birch lags Alder by 12°, and 2 pu of current lag Alder by 30°."""
    angle = (18 * t + 180) % 360 - 180
    wobble = noise.normal(0, 1e-3, 6) if noise else np.zeros(6)
    vm, va, (im, ia) = (np.array([volts, 0.98, angle, angle - 12, 2, angle - 30]) + wobble).reshape(3, 2).tolist()
    return Frame(t=t, run=run, buses=(1, 2), vm=vm, va=va, branches=("1-2:1",), im=(im,), ia=(ia,), **more)


MW = 100 * 1.02 * 2 * math.cos(math.radians(30))


def frames(start, seconds, rate=30, **options):
    return [frame(start + k / rate, **options) for k in range(round(seconds * rate))]


def archived(folder, *batches, budget_mb=100, grid=STATIONS, run=""):
    """Each batch is written before the next is added."""
    with Archive(folder, ArchiveSettings(budget_mb=budget_mb)) as archive:
        if grid:
            archive.remember(run, Memory(OperatingPoint(batches[0][0].t, grid, Topology()), {}))
        for batch in batches:
            for item in batch:
                archive.add(item)
            archive.sync()
    assert not archive.fault
    return folder


def points(trend, channel, quantity):
    """Dates, and the lowest, mean and highest values."""
    (series,) = (each for each in trend.series if (each.channel, each.quantity) == (channel, quantity))
    seconds, *values = np.frombuffer(b64decode(series.data), "<f4").reshape(-1, 4).T.astype(float)
    return trend.start + seconds, *values
