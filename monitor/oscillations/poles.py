"""Poles from a subspace of lagged signals. Only those that persist from one model order to the next are believed."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from monitor.oscillations.resampling import RATE
from swingwatch.arrays import Phasors, Reals

LOWEST_HZ, HIGHEST_HZ = 0.1, 2.5
MOST_DAMPED = 0.25
SAME_POLE = 0.03
"""Of |λ|, or of that of 0.5 Hz if it is less: how near two orders' poles must lie to be one."""
PERSISTENT = 0.6
"""The share of the orders that must have it."""


@dataclass(frozen=True)
class Pole:
    value: complex
    """λ = −σ + jω, in 1/s."""
    scatter: float
    """Of the damping ratio, over the orders."""

    @property
    def hertz(self) -> float:
        return self.value.imag / (2 * np.pi)

    @property
    def damping(self) -> float:
        return -self.value.real / abs(self.value)


def eigenvalues(step: Reals) -> Phasors:
    """Those in the band, of a matrix that moves a state on by one row."""
    values = np.log(np.linalg.eigvals(step).astype(complex) + 1e-300) * RATE
    hertz = values.imag / (2 * np.pi)
    return np.asarray(values[(hertz > 0.9 * LOWEST_HZ) & (hertz < 1.02 * HIGHEST_HZ)])


def persistent(by_order: Iterable[Phasors]) -> list[Pole]:
    found = list(by_order)
    values, orders = np.concatenate(found), np.repeat(np.arange(len(found)), [len(own) for own in found])
    near = np.abs(values[:, None] - values) < SAME_POLE * np.maximum(np.abs(values), np.pi)[:, None]
    free, poles = np.ones(len(values), bool), []
    while free.any():
        members = near[np.argmax((near & free).sum(axis=1) * free)] & free
        free &= ~members
        if len(set(orders[members].tolist())) >= PERSISTENT * len(found):
            own = values[members]
            pole = Pole(complex(np.median(own.real), np.median(own.imag)), float(np.std(own.real / np.abs(own))))
            poles += [pole] * (abs(pole.damping) < MOST_DAMPED)
    return poles


def components(signals: Reals, most: int) -> Reals:
    """The strongest principal components, as columns. Those that are only rounding are left out."""
    wide = signals.shape[1] > len(signals)
    strengths, axes = np.linalg.eigh(signals @ signals.T if wide else signals.T @ signals)
    kept = np.flatnonzero(strengths > 1e-9 * strengths[-1] + 1e-20)[::-1][:most]
    return np.asarray(axes[:, kept] * np.sqrt(strengths[kept]) if wide else signals @ axes[:, kept])
