"""The proposed channel map, the map as a CSV, and the check of a map."""

import csv
import json
import random
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array
from typer.testing import CliRunner

from benchmarks.commissioning import checked, feed, placed
from launcher.cli import build
from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import load_channels, parse_channels
from swingwatch.formats.phasors.map_files import MapEntry, map_as_csv
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.inspection.commissioning.assignment import assign
from swingwatch.inspection.commissioning.map_check import check_map
from swingwatch.inspection.commissioning.state_estimate import predict_without
from swingwatch.inspection.report import inspect_file
from swingwatch.loading.lookup import load_grid
from tests.formats.substations import abbreviated, metered, spelt_out, true_map, underscored, write_export
from tests.formats.test_fuzzing import ROUNDS, damaged, outcomes

grid_of = cache(load_grid)


def swingwatch(*arguments):
    return CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def npcc(shared):
    return grid_of(shared / "files/psse/npcc.raw")


def findings(path, grid, entries):
    channels = parse_channels(entries, "map")
    return check_map(read_stream(path, grid, channels, check_units=False), grid, channels)


def faults(report):
    return {c["name"]: c["finding"] for c in report["channels"] if c["finding"] not in ("good", "unchecked")}


@pytest.mark.parametrize(
    ("style", "seed"),
    [
        pytest.param(underscored, 16, id="stations in full"),
        pytest.param(spelt_out, 15, id="far ends cut short"),
        pytest.param(abbreviated, 6, id="few PMUs and a dispatch unlike the case's"),
        pytest.param(abbreviated, 19, id="a flow that has turned round"),
        pytest.param(abbreviated, 46, id="beside an open line"),
        pytest.param(abbreviated, 105, id="near an open line that has no PMU"),
        pytest.param(abbreviated, 201, id="two buses of one station"),
    ],
)
def test_npcc_is_placed_from_utility_names_and_nothing_wrongly_without_a_mark(npcc, tmp_path, style, seed):
    found = list(placed(npcc, feed(npcc, style, seed), tmp_path))
    assert [each for each in found if each.verdict == "wrong, unmarked"] == []
    for is_current in (False, True):
        right = [each.verdict.startswith("right") for each in found if bool(each.channel.toward) == is_current]
        assert sum(right) >= 0.9 * len(right)
    assert sum(each.verdict == "right" for each in found) > len(found) / 2


@pytest.mark.parametrize("seed", range(20))
def test_an_assignment_and_its_margins_are_those_found_by_trying_every_one(seed):
    rng = random.Random(seed)
    costs = {k: {place: rng.randint(0, 8) / 2 for place in rng.sample("abcde", rng.randint(0, 4))} for k in range(4)}
    totals = {
        places: sum(costs[k].get(place, 4) for k, place in enumerate(places))
        for places in product(*([*own, None] for own in costs.values()))
        if len(set(places) - {None}) == 4 - places.count(None)
    }

    def extra(allowed):
        return min([99, *(total for places, total in totals.items() if allowed(places))]) - min(totals.values())

    for k, (place, rival, margin) in assign(costs, dict.fromkeys(costs, 4)).items():
        assert extra(lambda places, k=k, place=place: places[k] == place) == 0
        least = extra(lambda places, k=k, place=place: places[k] != place)
        assert min(margin, 4.9) == pytest.approx(min(least, 4.9), abs=1e-6)
        assert least > 4.9 or extra(lambda places, k=k, rival=rival: places[k] == rival) == least


def test_a_prediction_without_some_readings_is_that_of_least_squares_on_the_rest():
    rng = np.random.default_rng(0)
    model, targets, readings = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((9, 4), (3, 4), (9,)))
    errors, kept, groups = rng.uniform(0.5, 2, 9), np.arange(9) != 8, [(2, [0, 3]), (1, [])]
    means, variances = predict_without(csr_array(model), readings, errors, kept, csr_array(targets), groups)
    for rows, span in (([1, 2, 4, 5, 6, 7], slice(0, 2)), (list(range(8)), slice(2, 3))):
        weights = targets[span] @ np.linalg.pinv(model[rows] / errors[rows, None])
        assert means[span] == pytest.approx(weights @ (readings / errors)[rows])
        assert variances[span] == pytest.approx((np.abs(weights) ** 2).sum(axis=1))


def test_a_station_that_the_grid_lacks_is_not_placed_and_a_reversed_current_is_marked(npcc, tmp_path):
    channels = metered(npcc, underscored, seed=100, share=0.2)
    flow = max((c for c in channels if c.toward), key=lambda c: abs(c.reading))
    channels[channels.index(flow)] = flow._replace(reading=-flow.reading)
    channels.append(channels[0]._replace(name="QUABBIN_345_BUS_VP"))
    report = inspect_file(str(write_export(tmp_path / "a.csv", channels)), grid=npcc)
    entries = {entry["magnitude"].rpartition(" Mag")[0]: entry for entry in report["proposed"]}
    assert "bus" not in entries["QUABBIN_345_BUS_VP"]
    assert (entries[flow.name]["toward"], entries[flow.name]["reversed"]) == (flow.toward, True)
    assert entries[flow.name]["check"]
    (tmp_path / "map.toml").write_text(report["channel_map"])
    assert len(load_channels(tmp_path / "map.toml")) == len(channels) - 1


@pytest.mark.parametrize("seed", [1, 2])
def test_two_swapped_currents_of_npcc_are_named_and_nothing_else(npcc, tmp_path, seed):
    channels = metered(npcc, abbreviated, seed)
    path, entries = write_export(tmp_path / "a.csv", channels), true_map(channels)
    assert faults(findings(path, npcc, entries)) == {}
    heavy = [k for k, channel in enumerate(channels) if channel.toward and abs(channel.reading) > 500]
    pairs = [(i, j) for i in heavy for j in heavy if abs(channels[i].reading - channels[j].reading) > 500]
    one, other = random.Random(seed).choice(
        [p for p in pairs if (channels[p[0]].bus == channels[p[1]].bus) == (seed == 1)]
    )
    entries[one]["phasor"], entries[other]["phasor"] = channels[other].name, channels[one].name
    report = findings(path, npcc, entries)
    assert {(c["name"], c["swapped_with"]) for c in report["channels"] if c["name"] in faults(report)} == {
        (channels[one].name, channels[other].name),
        (channels[other].name, channels[one].name),
    }


@pytest.mark.parametrize(
    ("seed", "others"),
    [
        pytest.param(3, False, id="a voltage takes the blame"),
        pytest.param(15, False, id="a machine's output takes the blame"),
        pytest.param(6, False, id="one of the two is barely checked"),
        pytest.param(108, False, id="at different buses"),
        pytest.param(90, True, id="nothing is contradicted, and a neighbour is reversed"),
    ],
)
def test_a_swap_is_named_where_few_buses_have_a_pmu(npcc, tmp_path, seed, others):
    found = list(checked(npcc, feed(npcc, underscored, seed), seed, tmp_path, others))
    assert [pair for pair in found if "swapped" in pair] == [("swapped", "swapped")] * 2
    assert {finding for fault, finding in found if fault == "sound"} <= {"good", "unchecked"}


def numbered(_station, _kv, far, _circuit, number):
    return f"P{number}:{'V' if far is None else 'I'}"


@pytest.fixture(scope="module")
def ieee39():
    grid = load_grid("ieee39")
    return grid, metered(grid, numbered, seed=0, share=1, moved=0.05)


@pytest.mark.parametrize(
    ("is_current", "factor", "finding", "advice"),
    [
        (True, -1, "reversed", "change its `reversed`"),
        (True, 2, "scaled", "reads 2"),
        (True, 0.001, "scaled", "a factor of 1,000"),
        (True, 0, "dead", "reads nothing"),
        (False, 3**0.5, "scaled", "a factor of √3"),
        (False, -0.5 + 0.866j, "turned", "off by 120°"),
    ],
)
def test_a_faulty_channel_is_named_with_its_fault(ieee39, tmp_path, is_current, factor, finding, advice):
    grid, channels = ieee39
    (faulty,) = (c for c in channels if (c.bus, c.toward) == (16, 19 if is_current else None))
    path = write_export(
        tmp_path / "a.csv", [c._replace(reading=c.reading * factor) if c is faulty else c for c in channels]
    )
    report = findings(path, grid, true_map(channels))
    assert faults(report) == {faulty.name: finding}
    assert advice in next(c["advice"] for c in report["channels"] if c["name"] == faulty.name)


def test_a_machine_far_from_every_pmu_is_poorly_seen_and_the_advised_pmu_mends_that(ieee39, tmp_path):
    grid, channels = ieee39
    path = write_export(tmp_path / "a.csv", channels)
    # Machines 33 and 34 reach the rest only through bus 19, so PMUs beyond it see no more than their sum.
    kept = [c for c in channels if c.bus not in (19, 20, 33, 34)]
    report = findings(path, grid, true_map(kept))
    assert {machine["machine"] for machine in report["poorly_seen"]} == {"33:1", "34:1"}
    assert (advised := report["next_pmu"][0]["bus"]) in (19, 20, 33, 34)
    assert findings(path, grid, true_map([*kept, *(c for c in channels if c.bus == advised)]))["poorly_seen"] == []


def test_a_map_goes_from_inspect_through_a_spreadsheet_to_check(shared, npcc, tmp_path):
    case, channels = shared / "files/psse/npcc.raw", metered(npcc, underscored, seed=100, share=0.2)
    path, own = write_export(tmp_path / "a.csv", channels), tmp_path / "map.csv"
    assert f"{len(channels)} of {len(channels)} channels are placed" in swingwatch(
        "inspect", path, "--case", case, "--out", own
    )
    with pytest.raises(InputError, match="never overwritten"):
        swingwatch("inspect", path, "--case", case, "--out", own)
    rows = list(csv.reader(own.read_text("utf-8-sig").splitlines()))
    with own.open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=";").writerows([[name.upper() for name in rows[0]], *rows[1:], []])
    report = json.loads(swingwatch("check", path, "--case", case, "--channels", own, "--json"))
    assert len(report["channels"]) == len(channels)
    assert "would help most" in swingwatch("check", path, "--case", case, "--channels", own)


KEYS = [
    {"bus": 7, "phasor": "=North|1:V", "unit": "V-phase", "base_kv": 13.8},
    {"bus": 5, "magnitude": ["VA", "VB", "VC"], "angle": ["AA", "AB", "AC"], "unit": "kV-phase"},
    {"bus": 7, "toward": 8, "circuit": "1", "phasor": "I, east", "unit": "A", "reversed": True},
    {"digital": "CB", "from_bus": 7, "to_bus": 8, "closed": 0},
    {"time": ["Date", "Time"], "date_order": "DMY"},
    {"frequency_hz": 50},
]


def test_a_csv_map_holds_every_kind_of_channel_and_no_formula(tmp_path, caplog):
    text = map_as_csv([*map(MapEntry, KEYS), MapEntry({"phasor": "Spare", "unit": "A"}, "@no place")])
    assert not [cell for row in csv.reader(text.splitlines()) for cell in row if cell.startswith(("=", "@"))]
    (tmp_path / "map.csv").write_text(text)
    assert load_channels(tmp_path / "map.csv") == parse_channels(KEYS, "map")
    assert "rows with no bus, at line 8" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bus,phasor,unit\n7,A,volts\n", "map.csv, line 2: unit"),
        ("bus,phasor,reverse\n7,A,yes\n", "the column `reverse` is unknown"),
        ("bus,phasor,toward\n,A,8\n", "line 2: bus: Field required"),
        ("time,a_mag,a_ang\n0,1,0\n", "has no header such as"),
    ],
)
def test_a_faulty_csv_map_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "map.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_channels(tmp_path / "map.csv")


def test_a_spreadsheet_may_respell_whole_numbers_and_add_a_column(tmp_path):
    (tmp_path / "map.csv").write_text("Bus;Toward;Circuit;Phasor;Owner\n7,0;8.00E+00;1,0;A;East\n")
    (channel,) = load_channels(tmp_path / "map.csv")
    assert (channel.bus, channel.toward, channel.circuit) == (7, 8, "1")


def test_a_damaged_csv_map(tmp_path):
    path, rng, clean = tmp_path / "map.csv", random.Random(4), map_as_csv(list(map(MapEntry, KEYS))).encode()
    assert outcomes(path, (damaged(clean, rng) for _ in range(ROUNDS)), lambda: load_channels(path)) == {
        "read",
        "refused",
    }
