import re

import pytest

from swingwatch.dynamics.coverage import coverage
from swingwatch.errors import InputError
from swingwatch.formats.dynamics.dyr import read_dyr
from swingwatch.loading.lookup import load_grid


def classical(grid):
    return {machine.name: (machine.h, machine.d, machine.xd_prime, machine.ra) for machine in grid.machines}


def test_each_machine_has_its_classical_equivalent_on_100_mva_and_keeps_its_records(data):
    grid = load_grid(data / "valley.raw", data / "valley.dyr")
    assert classical(grid) == {
        "1:G": pytest.approx((4 * 1.5, 2 * 1.5, 0.3 / 1.5, 0.003 / 1.5)),
        "4:2": pytest.approx((3 * 0.5, 1 * 0.5, 0.35 / 0.5, 0)),
        "4:1": pytest.approx((5 * 0.8, 0, 0.32 / 0.8, 0)),
    }
    assert [model.name for model in grid.machines[2].models] == ["GENROU", "SEXS", "PIDGOV"]
    assert grid.machines[2].models[1].values == (0.1, 10, 100, 0.1, 0, 4)
    assert (grid.buses[4].injection_mw, grid.buses[4].injection_mvar) == pytest.approx((12, 2))


def test_one_warning_lists_all_that_was_simplified_and_nothing_that_is_modelled(data):
    (warning,) = load_grid(data / "valley.raw", data / "valley.dyr").warnings
    for part in ("ignored: CLODBL", "held: PIDGOV", "typical behaviour: line 8: REGCA1", "out of service"):
        assert part in warning
    assert "SEXS" not in warning and "GENROU" not in warning and "GENSAE" not in warning


def test_zero_inertia_is_an_infinite_bus(data, edit):
    assert load_grid(data / "valley.raw", edit("valley.dyr", "G 4.0 2.0", "G 0 0")).machines[0].h == 0


def test_the_form_is_as_free_as_psses(tmp_path):
    (tmp_path / "a.dyr").write_text(
        "Exported on Monday\n// a comment\n1,\"gencls \", 'g ',\n\t.4D1 ,, / it's a comment 1 2\n"
        "Line 'Toggle' Line_8 2.0 /\n7 'USRMDL' 1 'REGCAU1' 101 1 1 2 3 4  0 0.02 10 /"
    )
    records, foreign = read_dyr(tmp_path / "a.dyr")
    assert [(r.line, r.bus, r.model, r.id, r.values) for r in records] == [
        (3, 1, "GENCLS", "G", (4, 0)),
        (6, 7, "REGCAU1", "1", (0, 0.02, 10)),
    ]
    assert foreign == [1, 5]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("4.0 2.0 /", "4.0 2.0", "line 1: GENCLS at bus 1 has no closing /"),
        ("4.0 2.0 /", "4.0 /", "line 1: GENCLS at bus 1 has 1 values, and needs 2"),
        ("4.0 2.0 /", "-4.0 2.0 /", "line 1: machine 1:G: h: Input should be greater than or equal to 0"),
        ("0.32", "O.32", "line 2: GENROU at bus 4: value 9, `O.32`, is not a number"),
        ("0.0 4.0 /", "0.0 /", "line 4: SEXS at bus 4: it has 5 values, but needs 6"),
        ("'SEXS'", "'SEXS", "line 4: a quote is never closed"),
        ("20.0 20.0 /", "20.0", "line 9: the record has no closing /"),
        ("\n4 '", "\n40 '", "3 of its 5 machines, such as 40:1, 40:2, 40:3, are not in valley"),
    ],
)
def test_a_bad_dyr_is_refused_with_its_line_and_cause(data, edit, old, new, cause):
    with pytest.raises(InputError, match=f"valley.dyr.*{re.escape(cause)}"):
        load_grid(data / "valley.raw", edit("valley.dyr", old, new))


def test_a_table_of_machines_serves_in_place_of_a_dyr(data):
    (data / "m.csv").write_text("bus,id,h,d,xd_prime\n1,1,7,1,0.2\n2,1,9,0,0.1\n")
    grid = load_grid(data / "link.m", data / "m.csv")
    assert classical(grid) == {"1:1": (7, 1, 0.2, 0), "2:1": (9, 0, 0.1, 0)}
    assert (grid.machines[1].p_mw, grid.typical_machines, grid.warnings) == (300, False, ())


def test_a_dyr_on_a_grid_of_tables_changes_only_the_machines_that_it_names(data):
    (data / "one.dyr").write_text("2 'GENCLS' 1 5.0 1.0 /")
    assert [machine.h for machine in load_grid(data / "grid", data / "one.dyr").machines] == [23.64, 5, 3.01]


def test_a_folder_of_tables_may_hold_its_own_dyr(data):
    (data / "grid/dynamics.dyr").write_text("2 'GENCLS' 1 5.0 1.0 /")
    assert load_grid(data / "grid").machines[1].h == 5


ROUND = "'GENROU' 1 6 0.04 0.6 0.06 3.5 0 1.8 1.7 0.3 0.5 0.25 0.15 0.1 0.4 /\n"
EXCITED = f"2 {ROUND}2 'SEXS' 1 0.1 10 100 0.05 -4 5 /\n"
CONVERTER = "3 'REGCA1' 1 1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 0 0 0.7 /\n"


def nine_bus(tmp_path, text):
    (tmp_path / "grid.dyr").write_text(text)
    return load_grid("ieee9", tmp_path / "grid.dyr")


@pytest.mark.parametrize("later", ["'ESST7B' 1 0 1", "'AC7B' 1 0 1", "'USRMDL' 1 'ACMEX' 4 0 0 1 1 0 9"])
def test_an_exciter_that_we_lack_still_replaces_the_one_before_it(tmp_path, later):
    grid = nine_bus(tmp_path, f"{EXCITED}2 {later} /")
    assert len(grid.machines[1].models) == 2 and "SEXS" not in [model.name for model in grid.machines[1].models]


@pytest.mark.parametrize(
    "records",
    [
        CONVERTER,
        f"3 {ROUND}{CONVERTER}",
        "3 'USRMDL' 1 'ACMEW1' 1 1 0 3 2 0 1.0 0.02 1.1 /",
        "3 'USRMDL' 1 'ACMEW2' 101 1 0 1 2 0 1.0 /",
        "3 'WT4G1' 1 0.02 0.02 /",
    ],
)
def test_a_converter_of_any_make_is_an_inverter_plant_and_holds_its_voltage(tmp_path, records):
    grid = nine_bus(tmp_path, records)
    assert [machine.name for machine in grid.machines] == ["1:1", "2:1"]
    (plant,) = grid.inverters
    # Anderson and Fouad's power flow.
    assert (plant.name, plant.p_mw, plant.q_mvar) == ("3:1", pytest.approx(85), pytest.approx(-10.9, abs=0.05))


def test_a_makers_generator_with_an_exciter_keeps_its_rotor(tmp_path):
    grid = nine_bus(tmp_path, "2 'USRMDL' 1 'ACMEG' 1 1 0 1 2 0 1 /\n2 'SEXS' 1 0.1 10 100 0.05 -4 5 /")
    assert len(grid.machines) == 3 and not grid.inverters


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.25 0.15", "0.25 0.35", "line 1: GENROU of machine 2:1: Xl must be"),
        ("-4 5", "6 5", "line 2: SEXS of machine 2:1: EMIN = 6 is above"),
    ],
)
def test_a_record_that_could_not_start_is_refused_on_loading(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"grid.dyr, {cause}"):
        nine_bus(tmp_path, EXCITED.replace(old, new))


def test_what_is_not_modelled_is_ranked_by_its_megawatts(tmp_path):
    grid = nine_bus(tmp_path, f"{CONVERTER}3 'REECC1' 1 0 /\n{EXCITED}2 'PIDGOV' 1 0 /")
    slack = grid.machines[0].p_mw
    assert coverage(grid).share == pytest.approx(slack / (slack + 163 + 85))
    assert list(coverage(grid).missing.items()) == [("PIDGOV", 163), ("REECC1", pytest.approx(85))]
    assert coverage(nine_bus(tmp_path, EXCITED + CONVERTER)).share == 1 and coverage(load_grid("ieee14")).share == 0
