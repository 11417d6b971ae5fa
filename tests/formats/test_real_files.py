"""Other people's grids, captures and exports."""

import json
import subprocess
import sys

import numpy as np
import pytest

from swingwatch.dynamics.build import build_system
from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import load_channels
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.grid.powerflow import solve_power_flow
from swingwatch.grid.topology import Topology
from swingwatch.inspection.report import inspect_file
from swingwatch.loading.lookup import load_grid
from tests.bridge.wire import tshark

CASES = [
    ("kundur", "kundur_full", 4),
    ("npcc", "npcc_full", 48),
    ("wecc", "wecc_gencls", 29),
    ("wecc", "wecc_full", 29),
    ("wecc240", "wecc240", 103),
    ("activsg2000", "activsg2000", 334),
]


@pytest.mark.parametrize(("raw", "dyr", "machines"), CASES)
def test_a_raw_solves_to_its_stored_voltages_and_rests_with_its_dyr(shared, tmp_path, raw, dyr, machines):
    path, dynamics = shared / f"files/psse/{raw}.raw", shared / f"files/psse/{dyr}.dyr"
    if raw == "wecc240":
        # Four loads gained 500 MW + 100 Mvar after this case was solved.
        assert "far from the stored voltages" in load_grid(path, dynamics).warnings[-1]
        text = path.read_text("latin-1")
        assert text.count("    500.000,    100.000,") == 4
        (path := tmp_path / path.name).write_text(text.replace("    500.000,    100.000,", "0.0,0.0,"))
    grid = load_grid(path, dynamics)
    solved = solve_power_flow(grid).voltages
    assert abs(solved) == pytest.approx([bus.vm for bus in grid.buses], abs=0.002)
    assert np.angle(solved, deg=True) == pytest.approx([bus.va for bus in grid.buses], abs=0.2)
    assert (len(grid.machines), grid.typical_machines) == (machines, False)
    system = build_system(grid)
    angles = system.solve(system.network(Topology()), system.rest, np.arange(11.0)).angles
    assert np.degrees(abs(angles - system.rest.angle)).max() < 0.01


def test_a_raw_whose_equipment_was_added_after_its_solution_loads_with_warnings(shared):
    warnings = " ".join(load_grid(shared / "files/psse/savnw_v35.raw").warnings)
    assert all(part in warnings for part in ("FACTS", "VSC", "taken as blocked", "far from the stored voltages"))


def test_an_old_raw_is_refused(shared):
    with pytest.raises(InputError, match=r"names no version.*versions 29 to 36 are read"):
        load_grid(shared / "files/psse/9b3g.raw")


@pytest.mark.parametrize(("name", "machines"), [("case9", 3), ("case300", 69), ("case1354pegase", 260)])
def test_a_matpower_case_solves(shared, name, machines):
    report = inspect_file(str(shared / f"files/matpower/{name}.m"))
    assert len(report["machines"]) == machines
    assert all(0.92 < bus["vm"] < 1.11 for bus in report["buses"])


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("1PMU_TCP", {"Blue PMU": 252}),
        ("1PMU_UDP", {"PMU1": 356}),
        ("2PMUsInSync_TCP", {"Blue PMU": 1501, "PMU1": 1501}),
    ],
)
def test_a_capture_gives_its_stations_and_counts_and_wiresharks_values(shared, name, frames):
    path = shared / f"files/c37118/{name}.pcap"
    report = inspect_file(str(path))
    assert {station["name"]: station["frames"] for station in report["stations"]} == frames
    assert {channel["samples"] for channel in report["channels"]} == set(frames.values())
    assert (report["warnings"], report["stations"][0]["nominal_hz"]) == ([], 50)
    theirs = tshark(path, "-c", "40").phasors
    for channel in report["channels"]:
        ours = channel["first_magnitude"], channel["first_angle"]
        assert ours == pytest.approx(theirs[channel["name"].partition(":")[2]][0], abs=0.006)


def test_the_micro_pmu_export_is_read_through_the_map_that_inspect_proposes(shared, tmp_path, ieee9):
    path = shared / "files/csv/lbnl_micro_pmu.csv"
    done = subprocess.run(
        [sys.executable, "-m", "launcher", "inspect", path, "--json"], capture_output=True, check=True
    )
    report = json.loads(done.stdout)
    assert [(c["name"], c["samples"]) for c in report["channels"]] == [(k + n, 137) for k in "CL" for n in "123"]
    assert (report["start"], report["end"]) == pytest.approx((1484477743.591667, 1484477744.725), abs=1e-6, rel=0)
    assert (report["channels"][3]["first_magnitude"], report["channels"][3]["first_angle"]) == pytest.approx(
        (284.51385, 49.56253)
    )
    (tmp_path / "map.toml").write_text(
        report["channel_map"].replace("]]\n# bus = ?\nmag", "]]\nbus = 5\nbase_kv = 0.48\nmag")
    )
    first, *rest = read_stream(path, ieee9, load_channels(tmp_path / "map.toml"))
    assert (*first.vm, *first.va, len(rest)) == pytest.approx((284.47 / 277.13, 49.62, 136), rel=1e-4)
