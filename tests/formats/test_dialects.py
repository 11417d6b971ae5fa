"""What a grid file holds is used, warned of or refused, and never dropped in silence."""

import gzip
import json
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from swingwatch.errors import InputError
from swingwatch.inspection.report import inspect_file
from swingwatch.loading.lookup import load_grid
from tests.formats.test_fuzzing import ROUNDS, damaged, outcomes
from tests.formats.test_grid_files import voltages


@pytest.fixture
def data(tmp_path):
    shutil.copytree(Path(__file__).parent / "faults", tmp_path, dirs_exist_ok=True)
    (tmp_path / "old.raw").write_text(VERSION_30)
    (tmp_path / "grid.dyd").write_text(DYD)
    return tmp_path


def with_table(path, name, **row):
    """Sets a table of a pandapower file to one row."""
    net = json.loads(path.read_text())
    frame = {"columns": list(row), "index": [0], "data": [list(row.values())]}
    net["_object"][name] = net["_object"]["bus"] | {"_object": json.dumps(frame)}
    path.write_text(json.dumps(net))
    return path


# The expected voltages are pandapower's own.
@pytest.mark.parametrize(("name", "vm"), [("open_switch", 0.9302), ("impedance", 0.9818), ("bus_coupler", 0.9461)])
def test_pandapowers_switches_and_impedances_count(data, name, vm):
    assert abs(voltages(load_grid(data / f"{name}.json"))[4]) == pytest.approx(vm, abs=1e-4)


def test_an_external_grid_is_an_infinite_bus_and_a_static_generator_has_no_rotor(data):
    grid = load_grid(with_table(data / "external_grid.json", "sgen", bus=3, p_mw=5, q_mvar=1, in_service=True))
    assert ({machine.name: machine.h for machine in grid.machines}, grid.buses[3].injection_mw) == (
        {"2:1": 4, "1:1": 0},
        5,
    )


@pytest.mark.parametrize("table", ["trafo3w", "ward", "svc"])
def test_a_pandapower_table_that_is_not_read_is_refused_by_name_unless_out_of_service(data, table):
    assert load_grid(with_table(data / "external_grid.json", table, bus=2, in_service=False))
    with pytest.raises(InputError, match=f"the `{table}` table is not read"):
        load_grid(with_table(data / "external_grid.json", table, bus=2, in_service=True))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * 1.5",
        "mpc = scale_load(1.5, mpc)",
        "mpc.baseMVA = 50",
        "k = 2; mpc.branch(k, :) = []",
        "mpc.gen = [mpc.gen",
    ],
)
def test_a_matpower_statement_that_changes_the_case_is_refused_and_a_comment_is_not(data, statement):
    tables = (data / "code.m").read_text().partition("mpc.bus(:")[0]
    (data / "code.m").write_text(f"{tables}% {statement};\n%{{\n{statement};\n%}}\nmpc.gencost(1, 5) = 2;\n")
    assert load_grid(data / "code.m").buses[2].load_mw == 100
    (data / "code.m").write_text(f"{tables}{statement};\n")
    with pytest.raises(InputError, match=f"line 18: `{re.escape(statement.removeprefix('k = 2; '))}` changes the case"):
        load_grid(data / "code.m")


def test_a_slack_that_stores_no_output_gets_typical_data_of_the_size_that_it_needs(data):
    tables = (data / "code.m").read_text().partition("mpc.bus(:")[0]
    (data / "code.m").write_text(tables.replace("1 50 0 300 -300 1.02 200 1 250", "1 0 0 300 -300 1.02 1 1 1"))
    assert load_grid(data / "code.m").machines[0].h == pytest.approx(4 * 0.53 / 0.85, rel=0.05)
    (data / "m.csv").write_text("bus,id,h,d,xd_prime\n1,1,0.05,0,30\n2,1,8,0,0.12\n")
    assert "far too small for their output" in load_grid(data / "code.m", data / "m.csv").warnings[-1]


@pytest.mark.parametrize("solved", [True, False])
def test_an_epcs_plants_keep_their_set_points_and_ids(data, edit, solved):
    path = edit("grid.epc", '4 "B4" 230.00 "1 " " "', '4 "B4" 230.00 "G2" " "')
    if not solved:
        path.write_text(re.sub(r"\d\.\d{6} -?\d\.\d{5}", "1.0 0.0", path.read_text()))
    grid = load_grid(path)
    assert [abs(v) for v in voltages(grid).values()] == pytest.approx([1.03, 1.0201, 0.9922, 1.02], abs=1e-4)
    assert [machine.name for machine in grid.machines] == ["1:1", "4:G2"]


def test_the_sections_of_an_epcs_line_are_in_series(data, edit):
    line = '2 "B2" 230.00 3 "B3" 230.00 "1 " {} " " : 1 {} 0 0 0 0 0 1.0 /\n 1 1 0 0 1 400101 391231 0 1 0\n'
    edit("grid.epc", "branch data [3]", "branch data [4]")
    grid = load_grid(
        edit("grid.epc", line.format(1, "0.01 0.1 0.05"), line.format(1, "0.01 0.1 0") + line.format(2, "0 -0.04 0"))
    )
    assert [(b.circuit, b.r, b.x) for b in grid.branches if b.to_bus == 3] == [("1", 0.01, pytest.approx(0.06))]


def test_a_bus_ties_flow_is_not_taken_for_a_devices_power(data, edit):
    assert not any(bus.injection_mw or bus.injection_mvar for bus in load_grid(data / "bus_tie.raw").buses)
    edit("bus_tie.raw", "'STAT1',2", "'STAT1',3")
    grid = load_grid(edit("bus_tie.raw", "150.0,40.0", "150.0,70.0"))
    assert [bus.injection_mvar for bus in grid.buses] == pytest.approx([0, 0, 30, 0, 0], abs=0.05)


@pytest.mark.parametrize("name", ["KING'S RD", "O'NEILL'S", "ST JAMES'"])
def test_a_name_may_hold_apostrophes(edit, name):
    grid = load_grid(edit("apostrophe.raw", "KING'S RD   ", name))
    assert (grid.buses[1].name, abs(voltages(grid)[3])) == (name, pytest.approx(0.9922, abs=1e-4))


def test_a_gzipped_case_is_read_and_a_binary_one_refused_by_name(data):
    (data / "apostrophe.raw.gz").write_bytes(gzip.compress((data / "apostrophe.raw").read_bytes()))
    assert load_grid(data / "apostrophe.raw.gz") == load_grid(data / "apostrophe.raw")
    (data / "a.sav").write_bytes(bytes(100))
    with pytest.raises(InputError, match="binary case of PSS/E or PSLF"):
        inspect_file(str(data / "a.sav"))


def test_what_powerio_passes_over_is_a_warning(edit):
    path = edit("grid.epc", "load data [1]", 'motor data [1]\n3 "B3" 230.00 "1 " " " : 1 1\nload data [1]')
    assert "motor data" in load_grid(path).warnings[-1]


VERSION_30 = """0, 100.0, 30


1,'ONE', 230.0,3, 0.0, 0.0, 1, 1,1.02, 0.0, 1
2,'TWO', 230.0,1, 2.0, 15.0, 1, 1,1.0, 0.0, 1
0
2,'1',1,1,1,80.0,30.0,0,0,0,0,1
0
1,'1',80,0,300,-300,1.02,0,250,0,0.25,0,0,1,1,100,250,0,1,1
0
1,-2,'A',0.01,0.1,0.05,0,0,0,0,0,0,0,1,12.0,1,1
1,2,'B',0.01,0.1,0.05,0,0,0,0,0,0,0,0,12.0,1,1
0
0
0
0
0
2,1,1.05,0.95,0,100.0,'  ',20.0,4,10.0
0
0
"""


@pytest.mark.parametrize(
    "edits",
    [[], [(", 30\n", "\n")], [(", 30\n", " / PSS/E-29.0\n"), ("0,100.0,'  '", "0,'  '")]],
    ids=["30", "bare", "29"],
)
def test_an_old_raw_has_its_shunts_in_other_places(data, edit, edits):
    for old, new in edits:
        edit("old.raw", old, new)
    grid = load_grid(data / "old.raw")
    assert (grid.buses[1].shunt_mw, grid.buses[1].shunt_mvar, grid.buses[1].load_mw) == (2, 35, 80)
    assert [(branch.name, branch.in_service) for branch in grid.branches] == [("1-2:A", True), ("1-2:B", False)]


@pytest.mark.parametrize(
    ("name", "buses"), [("ieee39_v30", 39), ("ieee9_v31", 9), ("ieee9_v36", 9), ("sample_v36", 52)]
)
def test_each_version_of_raw_solves_to_its_stored_voltages(shared, name, buses):
    grid = load_grid(shared / f"files/psse/versions/{name}.raw")
    solved, live = voltages(grid), [bus for bus in grid.buses if bus.bus not in (208, 209, 3012)]  # Those are isolated.
    assert [abs(solved[bus.bus]) for bus in live] == pytest.approx([bus.vm for bus in live], abs=0.002)
    assert [np.angle(solved[bus.bus], deg=True) for bus in live] == pytest.approx([bus.va for bus in live], abs=0.2)
    assert len(grid.buses) == buses


DYD = """# The same machines as in DYR below.
lodrep
models
genrou 1 "ALPHA" 20.00 "1 " : #9 mva=500.0 "tpdo" 7.0 "tppdo" 0.04 "tpqo" 0.6 "tppqo" 0.06 "h" 5.0 "d" 0.0 /
  "ld" 1.8 "lq" 1.7 "lpd" 0.3 "lpq" 0.5 "lppd" 0.25 "ll" 0.15 "s1" 0.1 "s12" 0.4 "ra" 0.004 "rcomp" 0 "xcomp" 0.05
exst4b 1 "ALPHA" 20.00 "1 " : #9 0.02 3.1 3.2 0.01 1 -0.87 1 0 1.1 -0.9 0 6.5 5 0 0.08 0.01 8
tgov1 1 "ALPHA" 20.00 "1 " : #9 mwcap=400 0.04 0.5 1.0 0.0 2.0 7.0 0.0
gencls 4 "DELTA" 230.00 "1 " : #9 mva=250 3.5 1 0 0.25 0 0
esst1a 4 "DELTA" 230.00 "1 " : #9 0 99 -99 1 10 200 0 6 -6 0 0 1 0 0 99 -99 0 0 1 0
imetr 2 "BETA" 230.00 "1 " 3 "GAMMA" 230.00 "1 " 1 : #9 "tf" 0.0
list of out of service models
tgov1 4 "DELTA" 230.00 "1 " :
"""
DYR = """1 'GENROU' 1 7.0 0.04 0.6 0.06 5.0 0.0 1.8 1.7 0.3 0.5 0.25 0.15 0.1 0.4 /
1 'ESST4B' 1 0.02 3.1 3.2 1 -0.87 0.01 1 0 1.1 -0.9 0 6.5 0 8 0.08 0.01 5 /
1 'TGOV1' 1 0.05 0.5 0.8 0.0 2.0 7.0 0.0 /
4 'GENCLS' 1 3.5 1 /
"""


def test_a_dyd_gives_the_machines_of_the_dyr_that_says_the_same_on_its_own_bases(data, edit):
    ours = load_grid(data / "apostrophe.raw", data / "grid.dyd")
    (data / "grid.dyr").write_text(DYR)
    theirs = load_grid(edit("apostrophe.raw", "1.03,0,250,0,", "1.03,0,500,0.004,"), data / "grid.dyr")
    for one, other in zip(ours.machines, theirs.machines, strict=True):
        assert (one.h, one.d, one.xd_prime, one.ra) == pytest.approx((other.h, other.d, other.xd_prime, other.ra))
        assert [(m.name, pytest.approx(m.values)) for m in other.models] == [
            (m.name, m.values) for m in one.models if m.name != "ESST1A_PSLF"
        ]
    assert ours.machines[0].h == 25
    assert all(said in " ".join(ours.warnings) for said in ("genrou's xcomp (1)", "ESST1A_PSLF (1)", "IMETR (1)"))


def test_every_translation_gives_all_the_values_of_our_model(tmp_path):
    from swingwatch.formats.dynamics.dyd import read_dyd
    from swingwatch.formats.dynamics.dyd_models import TRANSLATIONS

    (tmp_path / "a.dyd").write_text("".join(f'{name} 1 "A" 20 "1" : #9{" 1" * 40}\n' for name in TRANSLATIONS))
    assert [record.model for record in read_dyd(tmp_path / "a.dyd")[0]] == [
        each.model for each in TRANSLATIONS.values()
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(" 2.0 7.0 0.0", "", "line 7: tgov1 at bus 1 has 4 values, and ends before `t2`"), ("3.5 1", "3.5 I", "line 8")],
)
def test_a_faulty_dyd_record_is_refused_with_its_line(data, edit, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_grid(data / "apostrophe.raw", edit("grid.dyd", old, new))


@pytest.mark.parametrize("name", ["old.raw", "grid.epc", "open_switch.json", "grid.dyd"])
def test_a_damaged_file(data, name):
    clean, rng = (data / name).read_bytes(), random.Random(name)
    # JSON's quotes leave few whole words to replace, so its numbers are replaced as well.
    versions = [damaged(clean, rng) for _ in range(ROUNDS // 2)]
    for found in rng.sample(list(re.finditer(rb"(?<=[\[, ])[\d.]+(?=[\], ])", clean)), 8):
        versions.append(clean[: found.start()] + rng.choice([b"0", b"null", b"1e308", b"7"]) + clean[found.end() :])
    files = (data / "apostrophe.raw", data / name) if name == "grid.dyd" else (data / name,)
    assert outcomes(data / name, versions, lambda: load_grid(*files)) == {"read", "refused"}


def test_inspect_refuses_a_machine_that_assess_would(data):
    (data / "m.csv").write_text("bus,id,h,d,xd_prime\n1,1,1e-7,0,0.1\n4,1,8,0,0.12\n")
    with pytest.raises(InputError, match=r"m\.csv: machine 1:1 has h = 1e-07 s"):
        inspect_file(str(data / "apostrophe.raw"), data / "m.csv")
