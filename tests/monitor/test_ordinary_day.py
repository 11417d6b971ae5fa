"""Taps, capacitors and dispatch move all day, and none of that is an alarm."""

import numpy as np
import pytest

from monitor.assessment.conditions import Conditions
from monitor.estimation.taps import tap_currents
from swingwatch.grid import two_port
from tests.monitor.drill import feed, grid, scenario, watch


def tapped(case, name, factor):
    branches = (b.model_copy(update={"tap": b.tap * factor}) if b.name == name else b for b in grid(case).branches)
    return grid(case).model_copy(update={"branches": tuple(branches)})


def test_a_capacitor_raises_nothing_and_a_lost_load_does():
    def raised(event):
        return set(watch("ieee39", feed(scenario("ieee39", [event], 4), realistic=True)).raised())

    assert raised({"t": 2, "kind": "switch_shunt", "bus": 24, "mvar": 40}) == set()
    assert raised({"t": 2, "kind": "scale_load", "bus": 24, "factor": 0.5}) == {"disturbance"}


def test_a_tap_that_is_far_from_the_files_is_fitted_and_no_channel_is_blamed():
    true = tapped("ieee39", "12-11:1", 1.05)
    said = watch("ieee39", feed(scenario(true, duration=4), rate=30, buses="all", currents=True, noise=0.0001))
    assert (said.raised(), said.of("applied"), said.types()[-1]) == ({}, [], "I")


def test_a_taps_currents_are_the_derivative_of_the_two_port():
    branch = next(b for b in grid("ieee39").branches if b.tap != 1)
    stamps, raised = (two_port.healthy([branch.model_copy(update={"tap": branch.tap * k})]) for k in (1, 1 + 1e-6))
    voltages = np.array([[1.02 + 0.1j, 0.99 - 0.05j]])
    assert tap_currents(stamps, voltages)[0] == pytest.approx((raised - stamps)[0] @ voltages[0] / 1e-6, rel=1e-4)


def test_one_standing_mismatch_does_not_hide_the_next():
    conditions = Conditions(grid("ieee9"), 1)
    (first,) = conditions.mismatch(1, {"pmu 4": "old"}, "I")
    assert not list(conditions.mismatch(2, {"pmu 4": "old, in other words"}, "I"))
    (second,) = conditions.mismatch(3, {"pmu 4": "old", "inertia": "new"}, "I")
    assert second.subject > first.subject
    assert second.message.endswith("new; old")
