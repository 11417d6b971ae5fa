"""Whatever a relay's or a motor's record holds, the grid is refused with a message, or it rests and can be faulted."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Fault
from tests.dynamics.feeder import feeder

RECORDS = (
    "2 'LDSHBL' 1 59.4 0.1 0.1 59 0.1 0.15 58 0.1 0.2 0.05",
    "1 'LVSHAR' * 1 0.8 0.05 0.3 0.7 0 0.3 0 0 0 0.02",
    "7 'VTGTPAT' 2 1 1 0.3 1.2 0.05 0.02",
    "2 'CIM5BL' 1 2 0.03 0.1 3 0.02 0.15 0.03 0.1 1 0 1.2 0 0 1.25 0.6 0 0 0 2 1",
    "0 'CIM6AL' * 1 0.03 0.1 3 0.02 0.15 0.1 0.05 1 0 1.2 0 130 0 0.6 0 0 0 0.5 0.2 0.2 1.5 0.1 1",
)
ODD = ("0", "-1", "1e-9", "1e-3", "1", "2", "50", "1e300", "x", "''", "")


@settings(max_examples=40)
@given(st.sampled_from(RECORDS), st.lists(st.tuples(st.integers(0, 24), st.sampled_from(ODD)), max_size=2))
def test_an_odd_value_is_refused_or_simulated(tmp_path_factory, record, edits):
    words = record.split()
    for place, value in edits:
        words[2 + place % (len(words) - 2)] = value
    try:
        system = build_system(feeder(tmp_path_factory.mktemp("odd"), " ".join(words) + " /", h=5).grid)
        run = simulate(system, [Fault(t=0.1, bus=2, x=0.01), ClearFault(t=0.2, bus=2)], np.arange(9) / 20)
    except InputError as error:
        assert "feeder" in str(error)
        return
    assert np.isfinite(run.voltages).all()
    assert run.operated or abs(run.voltages[1] - system.flow.voltages).max() < 1e-5
