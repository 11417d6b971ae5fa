import math
import re

import pytest

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import load_channels, parse_channels
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.messages.feed import Change, Frame

# `date -u -d "2024-03-25 14:30" +%s`
HALF_PAST_TWO = 1_711_377_000


@pytest.fixture
def read(tmp_path, ieee9):
    def read(text, *channels):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return list(read_stream(tmp_path / "a.csv", ieee9, parse_channels(channels, "map")))

    return read


def test_an_export_becomes_frames_in_per_unit_and_breaker_events(data, ieee9):
    shares = []
    messages = list(read_stream(data / "export.csv", ieee9, load_channels(data / "export.toml"), shares.append))
    first, _, gap, change, *_ = messages
    assert [type(message) for message in messages] == [Frame, Frame, Frame, Change, Frame, Frame]
    assert (first.t, first.buses, first.vm, first.va) == (HALF_PAST_TWO, (7,), pytest.approx((235.9 / 230,)), (3.72,))
    assert first.currents[0].magnitude == pytest.approx(5101.5 * math.sqrt(3) * 18e3 / 100e6)
    assert (first.currents[0].machine, gap.vm, gap.va) == ("2:1", (None,), (None,))
    assert [str(event) for event in change.events] == ["branch 7-8 opened"]
    assert (change.t, shares[-1]) == (messages[4].t, 1)


def test_damage_is_passed_on_in_the_files_order(read, caplog):
    frames = read("time,bus1_vm,bus1_va\n0,1,0\n0.2,Bad Input,1\n0.1,1.9,\n0.1,1\n0.3,1,inf\nRows: 5\n")
    assert [(frame.t, *frame.vm, *frame.va) for frame in frames] == [
        (0, 1, 0),
        (0.2, None, 1),
        (0.1, 1.9, None),
        (0.1, 1, None),
        (0.3, 1, None),
    ]
    assert "line 3: `Bad Input` is not a number" in caplog.text and "line 7: `Rows: 5` is not a time" in caplog.text


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-25T14:30:00.{}Z",
        "2024-03-25T16:30:00.{}000000+02:00",
        "20240325T143000.{}",
        "2024/03/25 09:00:00.{} -0530",
        "25.03.2024 14:30:00,{}",
        "3/25/2024 2:30:00.{} PM",
        "25/03/24 14:30:00.{}",
        "25-Mar-2024 14:30:00.{} UTC",
        "Monday, March 25, 2024 14:30:00.{}",
        "1711377000.{}",
        "1711377000{}",
        "1711377000{}000",
        "1711377000{}000000",
        "2024-03-25;14:30:00.{}",
    ],
)
def test_every_ordinary_spelling_of_a_time_gives_the_same_instant(read, stamp):
    header = "Date;Time" if ";" in stamp else "Time"
    frames = read(f"{header};bus1_vm;bus1_va\n" + "".join(f"{stamp.format(ms)};1;0\n" for ms in ("020", "250")))
    assert [frame.t - HALF_PAST_TWO for frame in frames] == pytest.approx([0.02, 0.25], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "stamps", "times"),
    [
        ("Time (ms)", ["0", "20"], [0, 0.02]),
        ("time", ["23:59:59.98", "00:00:00.00"], [86_399.98, 86_400]),
        ("time", ["45376.604166667", "45376.604166898"], [HALF_PAST_TWO, HALF_PAST_TWO + 0.02]),
        ("time", ["0.2", "0.1", "0.0"], [0, 0.1, 0.2]),
    ],
)
def test_milliseconds_midnight_spreadsheet_days_and_newest_first(read, name, stamps, times):
    frames = read(f"bus1_vm,bus1_va,{name}\n" + "".join(f"1,0,{stamp}\n" for stamp in stamps))
    assert [frame.t for frame in frames] == pytest.approx(times, abs=1e-4, rel=0)


@pytest.mark.parametrize(
    "text", ["time bus1_vm  bus1_va\n  0.5   1.04  -3\n", "sep=|\n# a note\nTime|BUS1_VM|Bus1 VA\n0,5|1,04|-3|\n"]
)
def test_cells_may_be_parted_by_blanks_or_bars(read, text):
    assert read(text) == read("time,bus1_vm,bus1_va\n0.5,1.04,-3\n")


def test_an_ambiguous_date_is_refused_until_the_map_settles_it(read):
    text = "When,bus1_vm,bus1_va\n01/02/1970 00:00:00,1,0\n"
    with pytest.raises(InputError, match="could have the day or the month first"):
        read(text)
    assert [read(text, {"time": "When", "date_order": order})[0].t / 86_400 for order in ("MDY", "DMY")] == [1, 31]


def three_phases(order="abc", **more):
    return {"bus": 4, "magnitude": [f"{p}_mag" for p in order], "angle": [f"{p}_ang" for p in order], **more}


def test_three_phases_give_their_positive_sequence(read):
    header = "t,a_mag,a_ang,b_mag,b_ang,c_mag,c_ang\n"
    degrees = header + "0,120,10,132,250,138,130\n"
    radians = header + f"0,120,{math.radians(10)},132,{math.radians(250)},138,{math.radians(130)}\n"
    for text, unit in ((degrees, "degrees"), (radians, "radians")):
        (frame,) = read(text, three_phases(unit="kV-phase", angle_unit=unit))
        assert (*frame.vm, *frame.va) == pytest.approx((130 * math.sqrt(3) / 230, 10))
    with pytest.raises(InputError, match="likely in radians"):
        read(radians, three_phases(unit="kV-phase"))
    with pytest.raises(InputError, match="in the order A, B, C"):
        read(degrees, three_phases("acb", unit="kV-phase"))


READINGS = {"pu": 1.02, "V-phase": 135_400, "V-line": 234_600, "kV-phase": 135.4, "kV-line": 234.6}


@pytest.mark.parametrize("true", READINGS)
@pytest.mark.parametrize("stated", READINGS)
def test_a_wrong_unit_is_refused_and_the_right_one_named(read, true, stated):
    text, channel = f"t,m,a\n0,{READINGS[true]},0\n", {"bus": 4, "magnitude": "m", "angle": "a", "unit": stated}
    if true == stated:
        assert read(text, channel)[0].vm == pytest.approx((1.02,), abs=1e-3)
    else:
        with pytest.raises(InputError, match=f'a.csv: channel `m`: .* likely "{true}"'):
            read(text, channel)


def test_a_fault_a_dead_bus_or_a_wild_first_value_is_no_wrong_unit(read):
    text = "time,bus1_vm,bus1_va,bus2_vm,bus2_va\n0,1.9,0,0,0\n0.1,0.58,0,0,0\n0.2,0.4,0,0,0\n"
    assert [frame.vm for frame in read(text)] == [(1.9, 0), (0.58, 0), (0.4, 0)]


M = {"bus": 2, "magnitude": "m", "angle": "a"}


@pytest.mark.parametrize(
    ("text", "channels", "cause"),
    [
        ("time,bus1_vm,bus1_va\n0,1,3.13\n0.1,1,-3.13\n", [], "likely in radians"),
        ("t,m,a\n0,1,170\n", [M | {"angle_unit": "radians"}], 'likely "degrees"'),
        ("t,m,a\n0,5100,0\n", [M | {"machine": "1", "unit": "kA"}], 'likely "A"'),
        ("t,m,a\n0,5.1,0\n", [M | {"machine": "1", "unit": "A"}], 'likely "kA"'),
        ("t,m,a\n0,1,0\n", [], "needs a channel map"),
        ("t,m,a\n0,1,0\n", [M, M], "measure the same thing"),
        ("t,m,a\n0,1,0\n", [M | {"unit": "A"}], "channels[1]: a current has `machine`"),
        ("t,m,a\n0,1,0\n", [M | {"units": "pu"}], "channels[1]: units: unknown key"),
        ("time,bus1_vm\n0,1\n", [], "line 1: has no column `bus1_va`"),
        ("time,bus99_vm,bus99_va\n0,1,0\n", [], "ieee9 has no bus 99"),
        ("time,bus1_vm,bus1_va\n0,1,0\n20,1,0\n", [], "if they are milliseconds"),
        ("time,bus1_vm,bus1_va\n" + "14:30:00,1,0\n" * 30, [], "most rows repeat the time"),
        ("time;bus1_vm;bus1_va\n0;1,040;0\n", [], "could mark decimals or thousands"),
        ("time;bus1_vm;bus1_va\n0,5;1,04;0.25\n", [], "mixes decimal marks"),
        ("0,1,0\n0.1,1,0\n", [], "has no header row"),
        ("PK\x03\x04", [], "save it as CSV"),
        ("time,bus1_vm,bus1_va\n" + "1" * 2**22, [], "line 2: is longer than the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_impossible_or_ambiguous_is_refused_with_its_cause(read, text, channels, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(text, *channels)
