"""Branch currents, other clocks, and the tables that other programs write."""

import gzip
import math
import random
import re
import struct

import pytest

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import load_channels, parse_channels
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.inspection.report import inspect_file
from swingwatch.loading.lookup import load_grid
from tests.formats.test_exports import HALF_PAST_TWO
from tests.formats.test_fuzzing import ROUNDS, damaged, outcomes

# The nine-bus grid's generator buses at rest, as Anderson and Fouad give them.
REST = {1: (1.04, 0.0), 2: (1.025, 9.28), 3: (1.025, 4.66)}
OWN = ",".join(f"bus{bus}_vm,bus{bus}_va" for bus in REST)


@pytest.fixture
def read(tmp_path, ieee9):
    def read(content, *channels, name="a.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_stream(tmp_path / name, ieee9, parse_channels(channels, "map")))

    return read


def at_rest(header, stamp, rows=70, angle=lambda degrees: degrees):
    cells = ",".join(f"{vm},{angle(va)}" for vm, va in REST.values())
    return f"{header},{OWN}\n" + "".join(f"{stamp(k)},{cells}\n" for k in range(rows))


def test_branch_currents_need_no_map_and_one_that_the_grid_lacks_is_one_warning(read, caplog):
    names = ("branch8-7:1", "branch7-9:1", "Branch7-5:1", "branch7-8:2")
    header = "time,bus7_vm,bus7_va," + ",".join(f"{name}_im,{name}_ia" for name in names)
    first, second = read(f"{header}\n0,1,3,0.75,-179,1,1,0,0,1,1\n0.1,1,3,,,1,1,NaN,NaN,1,1\n")
    assert (first.branches, first.im, first.ia) == (("8-7:1", "7-5:1"), (0.75, 0), (-179, 0))
    assert (second.vm, second.im) == ((1,), (None, None))
    assert [record.message.rpartition("ieee9 lacks: ")[2] for record in caplog.records] == ["7-9:1, 7-8:2"]


VOLTAGE = {"bus": 7, "magnitude": "v", "angle": "p"}
FLOW = {"bus": 7, "toward": 8, "magnitude": "i", "angle": "q"}


def test_a_mapped_current_is_in_amperes_at_its_own_bus_and_may_be_reversed(read):
    (frame,) = read("t,v,p,i,q\n0,1,0,251.02,30\n", VOLTAGE, FLOW | {"unit": "A", "reversed": True})
    # 100 MVA at 230 kV is 251.02 A.
    assert (frame.branches, *frame.im, *frame.ia) == (("7-8:1",), pytest.approx(1, rel=1e-4), -150)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({}, 'likely "A"'),
        ({"toward": 9}, "has no branch between buses 7 and 9"),
        ({"circuit": "2"}, "`circuit` must be one of 1"),
        ({"machine": "1"}, "not both"),
    ],
)
def test_a_current_that_is_mapped_wrongly_is_refused(read, more, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read("t,v,p,i,q\n0,1,0,251,30\n", VOLTAGE, FLOW | more)


def test_one_ends_breaker_and_a_machine_that_returns_are_events(read):
    breakers = {"digital": "cb", "from_bus": 7, "to_bus": 8, "at": 8}, {"digital": "unit", "bus": 3}
    messages = read("t,v,p,cb,unit\n0,1,0,1,1\n0.1,1,0,0,0\n0.2,1,0,1,1\n", VOLTAGE, *breakers)
    assert [str(event) for message in messages if message.kind == "event" for event in message.events] == [
        *("branch 7-8 opened at bus 8", "machine 3:1 tripped", "branch 7-8 closed at bus 8", "machine 3:1 restored")
    ]


def second(k):
    return HALF_PAST_TWO + k // 50


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        # 621,355,968,000,000,000 of .NET's ticks and 116,444,736,000,000,000 of Windows' lie before 1970.
        ("Timestamp", lambda k: 621_355_968 * 10**9 + HALF_PAST_TWO * 10**7 + k * 200_000),
        ("Timestamp", lambda k: 116_444_736 * 10**9 + HALF_PAST_TWO * 10**7 + k * 200_000),
        ("Timestamp", lambda k: HALF_PAST_TWO * 10**7 + k * 200_000),
        ("datenum", lambda k: 739_336 + (14.5 * 3600 + k / 50) / 86_400),
        ("SOC,FRACSEC", lambda k: f"{second(k)},{k % 50 * 20_000}"),
        ("SOC,FRACSEC", lambda k: f"{second(k)},{5 << 24 | round(k % 50 / 50 * 2**24)}"),
        ("SOC,Fraction", lambda k: f"{second(k)},{k % 50 / 50}"),
        ("Second,Frame", lambda k: f"{second(k)},{k % 50}"),
        ("Date,Time,Milliseconds", lambda k: f"2024-03-25,14:30:0{k // 50},{k % 50 * 20}"),
    ],
)
def test_other_clocks_give_the_same_instants(read, header, stamp):
    times = [frame.t - HALF_PAST_TWO for frame in read(at_rest(header, stamp))]
    assert times == pytest.approx([k / 50 for k in range(70)], abs=3e-5)


def test_a_fractions_scale_shows_by_the_rate_within_one_second_or_is_asked_for(read):
    assert read(at_rest("SOC,FRACSEC", lambda k: f"7,{k * 20_000}", 10))[-1].t == pytest.approx(7.18)
    odd = at_rest("SOC,FRACSEC", lambda k: f"7,{k * 7}", 10)
    with pytest.raises(InputError, match="how many of `FRACSEC` make a second"):
        read(odd)
    assert read(odd, {"time": ["SOC", "FRACSEC"], "rate": 350})[-1].t == pytest.approx(7.18)


@pytest.mark.parametrize("header", ["Sample", "time", ""])
def test_numbered_samples_need_their_rate(read, header):
    with pytest.raises(InputError, match="the frame rate is needed"):
        read(at_rest(header, str))
    assert read(at_rest(header, str), {"time": "#1", "rate": 60})[-1].t == 69 / 60


def test_a_rate_that_no_pmu_has_is_refused(read):
    with pytest.raises(InputError, match="3,600 rows a second, which no PMU sends"):
        read(at_rest("time", lambda k: k / 3600))
    assert read(at_rest("time (min)", lambda k: k / 3600))[-1].t == pytest.approx(69 / 60)


@pytest.mark.parametrize("offset", [0, 176, 5000])
def test_radians_that_never_wrap_are_refused_and_the_proposed_map_reads_them(read, tmp_path, ieee9, offset):
    text = at_rest("time", lambda k: k / 50, angle=lambda degrees: math.radians(degrees + offset))
    with pytest.raises(InputError, match=r"spread 1/57 as far .* likely in radians"):
        read(text)
    if not offset:
        (tmp_path / "map.toml").write_text(inspect_file(str(tmp_path / "a.csv"), grid=ieee9)["channel_map"])
        frame = next(read_stream(tmp_path / "a.csv", ieee9, load_channels(tmp_path / "map.toml")))
        assert frame.va == read(text.replace("_va", "_va (rad)"))[0].va == pytest.approx((0, 9.28, 4.66))


def test_hundredths_of_a_degree_are_refused_and_a_light_load_or_whole_turns_are_not(read):
    with pytest.raises(InputError, match="100 times as far"):
        read(at_rest("time", lambda k: k / 50, angle=lambda degrees: 100 * degrees))
    for angle in (lambda degrees: degrees / 5, lambda degrees: degrees + 360 * round(degrees)):
        assert len(read(at_rest("time", lambda k: k / 50, angle=angle))) == 70


def test_a_gzipped_table_is_read_and_a_cut_one_refused(read):
    text = at_rest("time", lambda k: k / 50)
    assert read(gzip.compress(text.encode("utf-16")), name="a.csv.gz") == read(text)
    with pytest.raises(InputError, match="gzipped, and damaged or cut short"):
        read(gzip.compress(text.encode())[:-20])


def test_a_small_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    (tmp_path / "a.toml").write_bytes(gzip.compress(b" " * 5 * 2**20))
    with pytest.raises(InputError, match="unpacks to more than the limit of 4 MiB"):
        load_channels(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("head", "name"), [(b"PAR1\x15\x04", "Parquet"), (b"\x89HDF\r\n", "HDF5"), (b"FuP_pHySPCD%\0", "PSS/E's binary")]
)
def test_a_format_that_is_not_read_is_named(read, head, name):
    with pytest.raises(InputError, match=name):
        read(head)


def test_psse_channels_give_bus_voltages_just_after_each_event_and_never_a_rotors_angle(read, caplog):
    header = "Time(s),ANGL 2[GEN2 18.000]1,VOLT 2 [GEN2 18.000],ANGL 2 [GEN2 18.000],VOLT 5 [A 230.00]\n"
    frames = read(header + "0.99,61,1.025,9.28,1\n1.0,61,1.025,9.28,1\n1.0,61,0.3,50,1\n1.01,62,0.3,51,1\n")
    assert [(f.t, *f.buses, *f.vm, *f.va) for f in frames] == [
        (0.99, 2, 1.025, 9.28),
        (1, 2, 0.3, 50),
        (1.01, 2, 0.3, 51),
    ]
    assert "`VOLT 5 [A 230.00]` has no angle" in caplog.text


SPLIT = {
    "BusVolMag.txt": "'Time' '7|SEVEN  230.' '2|GEN 2  18.0'\n0.00  1.026 1.025\n0.02  1.027 NaN\n",
    "BusVolAng.txt": "'Time' '2|GEN 2  18.0' '7|SEVEN  230.'\n0.00  9.28 3.72\n0.020  NaN 3.73\n",
    "LinCurMag.txt": "'Time' '7|SEVEN  230.|8|EIGHT  230.|1 '\n0.00  0.74\n0.02  0.75\n",
    "LinCurAng.txt": "'Time' '7|SEVEN  230.|8|EIGHT  230.|1 '\n0.00  4.3\n0.02  4.4\n",
}


@pytest.fixture
def split(tmp_path):
    for name, text in SPLIT.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_magnitudes_and_angles_in_separate_files_are_joined_by_name(split, ieee9):
    first, last = read_stream(split, ieee9)
    assert (first.buses, first.vm, first.va, last.vm) == ((2, 7), (1.025, 1.026), (9.28, 3.72), (None, 1.027))
    assert (last.branches, last.im, last.ia) == (("7-8:1",), (0.75,), (4.4,))
    assert [frame.va for frame in read_stream(split / "BusVolAng.txt", ieee9)] == [first.va, last.va]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.02 ", "0.04 ", "LinCurAng.txt, line 3: its time is 0.04"),
        ("0.02  4.4\n", "", "LinCurAng.txt: has fewer rows"),
    ],
)
def test_separate_files_whose_times_differ_are_refused(split, ieee9, old, new, cause):
    (split / "LinCurAng.txt").write_text(SPLIT["LinCurAng.txt"].replace(old, new))
    with pytest.raises(InputError, match=cause):
        list(read_stream(split, ieee9))


def test_damaged_separate_files(split, ieee9):
    rng = random.Random(3)
    versions = (damaged(SPLIT["BusVolMag.txt"].encode(), rng) for _ in range(ROUNDS))
    assert outcomes(split / "BusVolMag.txt", versions, lambda: list(read_stream(split, ieee9))) == {"read", "refused"}


def comtrade(form):
    """Bus 7 behind a 2000:1 transformer, in the standard's schema for phasors, an hour east of Greenwich."""
    return (
        "NORTH,PDC,2013\n3,2A,1D\n1,N:V1,Pm,,V,0.01,0,0,-32767,32767,2000,1,S\n"
        "2,N:V1,Pa,,rad,0.0001,0,0,-32767,32767,2000,1,S\n1,CB,,,1\n60\n1\n50,3\n"
        f"25/03/2024,15:30:00.000000\n25/03/2024,15:30:00.020000\n{form}\n1\n+1,+1\n0,0\n"
    )


ASCII = b"1,0,6640,5236,1\n2,20000,,99999,1\n3,40000,6640,5236,0\n"
BINARY = b"".join(struct.pack("<IIhhH", k + 1, 0, *(2 * [-32768] if k == 1 else (6640, 5236)), k < 2) for k in range(3))
MAP = {"bus": 7, "phasor": "N:V1", "unit": "V-phase"}, {"digital": "CB", "from_bus": 7, "to_bus": 8}


@pytest.mark.parametrize("name", ["a.cfg", "a.dat", "a.cff"])
@pytest.mark.parametrize(("form", "samples"), [("ASCII", ASCII), ("BINARY", BINARY)])
def test_comtrade_gives_primary_phasors_breakers_and_utc(read, tmp_path, name, form, samples):
    whole = f"--- file type: CFG ---\n{comtrade(form)}--- file type: DAT {form} ---\n".encode() + samples
    files = {"a.cfg": comtrade(form).encode(), "a.dat": samples, "a.cff": whole}
    for each, content in files.items():
        (tmp_path / each).write_bytes(content)
    first, gap, change, last = read(files[name], *MAP, name=name)
    assert (*first.vm, *first.va) == pytest.approx((1, 30), rel=1e-4)
    assert (first.t, last.t - first.t, gap.vm) == (HALF_PAST_TWO, pytest.approx(0.04, abs=1e-6), (None,))
    assert str(change.events[0]) == "branch 7-8 opened"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",rad,", ",V,", "COMTRADE of waveforms"),
        ("3,2A", "3,999999999A", "more channels than the limit"),
        ("0.0001", "x", "a.cfg, line 4"),
    ],
)
def test_comtrade_that_cannot_be_used_is_refused(read, tmp_path, old, new, cause):
    (tmp_path / "a.dat").write_bytes(ASCII)
    with pytest.raises(InputError, match=cause):
        read(comtrade("ASCII").replace(old, new), *MAP, name="a.cfg")


def test_comtrade_cut_short_invents_no_samples(read, tmp_path, caplog):
    (tmp_path / "a.dat").write_bytes(BINARY[:-3])
    assert len(read(comtrade("BINARY"), *MAP, name="a.cfg")) == 2
    assert "declares 3 samples and holds 2" in caplog.text


@pytest.mark.parametrize("name", ["a.cfg", "a.dat"])
def test_damaged_comtrade(tmp_path, name):
    files, rng = {"a.cfg": comtrade("ASCII").encode(), "a.dat": ASCII}, random.Random(name)
    for each, content in files.items():
        (tmp_path / each).write_bytes(content)
    versions = (damaged(files[name], rng) for _ in range(ROUNDS))
    assert outcomes(tmp_path / name, versions, lambda: inspect_file(str(tmp_path / "a.cfg"))) == {"read", "refused"}


def test_the_map_proposed_for_a_real_400_kv_pmu_takes_its_phase_volts_in_radians_and_no_current(
    shared, tmp_path, ieee9
):
    path = tmp_path / "a.csv"
    path.write_text("\n".join((shared / "files/csv/pmu_400kv.csv").read_text().splitlines()[:20]))
    report = inspect_file(str(path))
    assert [channel["quantity"] for channel in report["channels"]] == ["voltage"] * 6 + ["current"] * 6
    (tmp_path / "map.toml").write_text(report["channel_map"].replace("]]\n# bus = ?\nm", "]]\nbus=5\nbase_kv=400\nm"))
    frame = next(read_stream(path, ieee9, load_channels(tmp_path / "map.toml")))
    assert (*frame.vm, *frame.va) == pytest.approx((246_891.03 * 3**0.5 / 400e3, math.degrees(2.639)))


def test_a_contest_case_is_read_as_it_was_published(shared):
    grid = load_grid(shared / "files/psse/wecc240.raw")
    frame = next(read_stream(shared / "files/contest/case1", grid))
    assert (len(frame.buses), len(frame.branches)) == (58, 88)
    assert (frame.vm[frame.buses.index(4009)], frame.ia[frame.branches.index("8001-4001:1")]) == (1.055986, -168.305175)
