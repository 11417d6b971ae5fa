"""How a process of the live monitor sets up its interpreter, so that a frame seldom waits for it."""

import gc
import sys

SWITCH_INTERVAL = 0.0005
"""Seconds for which a job may keep the interpreter from the frames. Python's own 5 ms is a third of a frame."""
COLLECTING = (500, 3, 100)
"""Little and often. A collection falls due as objects are made, and so most likely between an event and its alarm."""


def avoid_pauses() -> None:
    """Call it when all is loaded. A full collection of what the imports made would take a tenth of a second."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    gc.collect()
    gc.freeze()
    gc.set_threshold(*COLLECTING)
