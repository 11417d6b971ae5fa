"""How well the PMUs fix each machine's internal voltage, and where one more PMU would help most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swingwatch.arrays import Phasors, Reals
from swingwatch.grid.model import BASE_MVA
from swingwatch.inspection.commissioning.metering import (
    CURRENT_ERROR,
    CURRENT_FLOOR,
    VOLTAGE_ERROR,
    Meter,
    measurement_matrix,
)
from swingwatch.inspection.commissioning.solved_case import Outlet, SolvedCase

SWING = 0.5
"""pu, about 30°. How far an internal voltage may have moved in a disturbance, before any PMU is looked at."""
POORLY_SEEN = 5.0
"""Degrees. The uncertainty above which a machine counts as poorly seen."""
MOST_SITES = 3


@dataclass(frozen=True)
class Site:
    """A bus for one more PMU, with its voltage and the currents of all its branches."""

    bus: int
    degrees: Reals
    """Each machine's uncertainty with that PMU."""


def machine_uncertainties(meters: Sequence[Meter], case: SolvedCase) -> tuple[Reals, list[Site]]:
    """In degrees from a single frame, with the best sites first. Loads are impedances, and machines classical.

    The readings are C·E for the internal voltages E, whose covariance is then (Cᴴ·R⁻¹·C + I / SWING²)⁻¹.
    """
    response = _Response(case)
    seen = response.whitened([(meter.bus, meter.outlet) for meter in meters])
    # An infinite bus does not move.
    priors = np.array([SWING if machine.h else 1e-6 for machine in case.grid.machines])
    covariance = np.linalg.inv(seen.conj().T @ seen + np.diag(priors**-2))
    variances, sizes = covariance.diagonal().real, np.abs(case.machine_power)
    sites = []
    for bus in np.flatnonzero(case.voltages).tolist():
        added = response.whitened([(bus, None), *((bus, out) for out in case.outlets[bus] if out.far is not None)])
        cross = added @ covariance
        gains = (cross.conj() * np.linalg.solve(cross @ added.conj().T + np.eye(len(added)), cross)).sum(axis=0).real
        sites.append((float(sizes @ gains), bus, gains))
        sites = sorted(sites, key=lambda site: -site[0])[:MOST_SITES]
    return _degrees(variances), [Site(bus, _degrees(variances - gains)) for _, bus, gains in sites]


class _Response:
    """Of each reading to each machine's internal voltage."""

    def __init__(self, case: SolvedCase) -> None:
        grid, self._case = case.grid, case
        at = np.array([case.places[machine.bus] for machine in grid.machines])
        self._machines = {(case.places[machine.bus], machine.id): k for k, machine in enumerate(grid.machines)}
        self._inner = np.array([1 / complex(machine.ra, machine.xd_prime) for machine in grid.machines])
        loads = np.array([complex(bus.load_mw, -bus.load_mvar) for bus in grid.buses]) / BASE_MVA
        # A dead bus is earthed, so that the matrix can be factorised.
        shunts = np.divide(
            loads, np.abs(case.voltages) ** 2, out=np.ones(len(loads), complex), where=case.voltages != 0
        )
        np.add.at(shunts, at, self._inner)
        sources = sparse.csc_array((self._inner, (at, np.arange(len(at)))), shape=(len(loads), len(at)))
        self._voltages = splu(case.wiring.matrix(case.wiring.in_service, shunts)).solve(sources.toarray())

    def whitened(self, sites: Sequence[tuple[int, Outlet | None]]) -> Phasors:
        rows = measurement_matrix(sites, len(self._voltages)) @ self._voltages
        for row, (bus, outlet) in enumerate(sites):
            if outlet and outlet.far is None:
                k = self._machines[bus, outlet.label]
                rows[row] = -self._inner[k] * self._voltages[bus]
                rows[row, k] += self._inner[k]
        errors = [CURRENT_ERROR * abs(out.power) + CURRENT_FLOOR if out else VOLTAGE_ERROR for _, out in sites]
        return np.asarray(rows / np.array(errors).reshape(-1, 1))


def _degrees(variances: Reals) -> Reals:
    return np.sqrt(np.maximum(variances, 0)) * math.degrees(1)
