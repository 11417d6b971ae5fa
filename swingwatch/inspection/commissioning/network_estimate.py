"""The grid's state from its meters and its case together, and the currents that this state predicts."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from swingwatch.arrays import Phasors, Reals
from swingwatch.grid.model import BASE_MVA
from swingwatch.inspection.commissioning.metering import Meter, measurement_matrix
from swingwatch.inspection.commissioning.solved_case import Outlet, SolvedCase
from swingwatch.inspection.commissioning.state_estimate import StaticEstimate, estimate_state, predict_without

INJECTION_SHARE, INJECTION_FLOOR = 0.25, 0.02
"""How far a bus's load and generation may be from the case's: a share of them, and pu."""
VOLTAGE_PRIOR = 0.3
"""pu. How far a voltage that nothing measures may be from the case's."""


def estimate_network(
    meters: Sequence[Meter], case: SolvedCase, share: float = INJECTION_SHARE
) -> tuple[StaticEstimate, Phasors]:
    """Also the case's voltages at the estimated angles. Every meter must have a reading, and one must be a voltage."""
    ratios = [m.reading * case.voltages[m.bus].conjugate() for m in meters if m.outlet is None]
    turn = sum(ratio / abs(ratio) for ratio in ratios if ratio)
    voltages = case.voltages * cmath.rect(1, cmath.phase(turn))
    # The injections' currents turn with their buses' angles, which the first estimate gives.
    for _ in range(2):
        estimate = estimate_state(*equations(meters, case, voltages, share))
        voltages = np.abs(case.voltages) * np.exp(1j * np.angle(estimate.voltages[: len(voltages)]))
    return estimate, voltages


def predict_currents(
    meters: Sequence[Meter], case: SolvedCase, buses: Iterable[int], share: float
) -> dict[Outlet, tuple[complex, float]]:
    """Each current at those buses and its variance, from all the meters but the currents at its own bus.

    A current that is in the wrong place therefore cannot confirm itself.
    """
    estimate, voltages = estimate_network(meters, case, share)
    own: dict[int, list[int]] = defaultdict(list)
    for row, meter in enumerate(meters):
        own[meter.bus] += [row] * (meter.outlet is not None)
    buses = [bus for bus in buses if case.outlets[bus]]
    outlets = [outlet for bus in buses for outlet in case.outlets[bus]]
    means, variances = predict_without(
        *equations(meters, case, voltages, share),
        ~estimate.set_aside,
        _rows([(outlet.bus, outlet) for outlet in outlets], case),
        [(len(case.outlets[bus]), own[bus]) for bus in buses],
    )
    return dict(zip(outlets, zip(means.tolist(), variances.tolist(), strict=True), strict=True))


def equations(
    meters: Sequence[Meter], case: SolvedCase, voltages: Phasors, share: float = INJECTION_SHARE
) -> tuple["sparse.csr_array[np.complex128]", Phasors, Reals]:
    """The state is each bus's voltage and each machine's current. The case's own values count as rough readings."""
    grid, buses = case.grid, len(voltages)
    at = np.array([case.places[machine.bus] for machine in grid.machines])
    into_buses = sparse.csr_array((np.ones(len(at)), (at, np.arange(len(at)))), shape=(buses, len(at)))
    priors: Any = sparse.block_array(
        [
            [case.wiring.matrix(case.wiring.in_service), -into_buses],
            [None, sparse.eye_array(len(at))],
            [sparse.eye_array(buses), None],
        ],
        format="csr",
    )
    model: Any = sparse.vstack([_rows([(meter.bus, meter.outlet) for meter in meters], case), priors], format="csr")
    loads = np.array([complex(bus.load_mw, bus.load_mvar) for bus in grid.buses]) / BASE_MVA
    others = np.array([complex(bus.injection_mw, bus.injection_mvar) for bus in grid.buses]) / BASE_MVA
    per_power = np.divide(1, voltages, out=np.zeros(buses, complex), where=voltages != 0)
    readings = [
        [meter.reading for meter in meters],
        np.conj((others - loads) * per_power),
        np.conj(case.machine_power * per_power[at]),
        voltages,
    ]
    ratings = np.array([machine.mva_base for machine in grid.machines]) / BASE_MVA
    errors = [
        [meter.error for meter in meters],
        share * (np.abs(loads) + np.abs(others) + np.abs(case.wiring.shunts)) + INJECTION_FLOOR,
        share * np.maximum(np.abs(case.machine_power), np.minimum(ratings, 1)),
        np.full(buses, VOLTAGE_PRIOR),
    ]
    return model, np.concatenate(readings), np.concatenate(errors)


def equation_buses(meters: Sequence[Meter], case: SolvedCase) -> list[int]:
    """The bus of each row of `equations`."""
    buses = range(len(case.voltages))
    return [*(meter.bus for meter in meters), *buses, *(case.places[each.bus] for each in case.grid.machines), *buses]


def _rows(sites: Sequence[tuple[int, Outlet | None]], case: SolvedCase) -> "sparse.csr_array[np.complex128]":
    """Each voltage or current as a linear function of the state."""
    machines = {(case.places[machine.bus], machine.id): k for k, machine in enumerate(case.grid.machines)}
    metered = sparse.lil_array((len(sites), len(case.grid.machines)), dtype=np.complex128)
    for row, (bus, outlet) in enumerate(sites):
        if outlet and outlet.far is None:
            metered[row, machines[bus, outlet.label]] = 1
    return sparse.csr_array(sparse.hstack([measurement_matrix(sites, len(case.voltages)), metered]))
