"""Recordings with no grid and no map: what each column is taken for, what is left out, and what is asked."""

import cmath
import gzip
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from swingwatch.errors import InputError
from swingwatch.feeds.source import open_source
from swingwatch.inspection.report import inspect_file
from swingwatch.inspection.wording import in_words

RECORDINGS = Path(__file__).parent / "recordings"


class Read:
    def __init__(self, path, channels=None):
        run, *self.frames = open_source(path, channels=channels).messages()
        self.grid = run.grid
        self.buses = {bus.bus: bus for bus in run.grid.buses}
        self.names = [self.buses[bus].name for bus in self.frames[0].buses]

    def kv(self, frame=0):
        frame = self.frames[frame]
        return [vm and vm * self.buses[bus].base_kv for bus, vm in zip(frame.buses, frame.vm, strict=True)]

    def mw(self, name):
        """What leaves a terminal, in each frame that has the readings."""
        first, at = self.frames[0], self.names.index(name)
        (end,) = (k for k, branch in enumerate(first.branches) if branch.startswith(f"{first.buses[at]}-"))
        readings = np.array([(f.vm[at], f.im[end], f.va[at], f.ia[end]) for f in self.frames], float).T
        return 100 * readings[0] * readings[1] * np.cos(np.radians(readings[2] - readings[3]))

    def hertz(self):
        turns = np.unwrap([frame.va[0] for frame in self.frames], period=360) / 360
        return self.grid.frequency_hz + np.polyfit([f.t - self.frames[0].t for f in self.frames], turns, 1)[0]


@pytest.fixture
def table(tmp_path):
    def table(header, cells, rows=40, answer=None):
        body = "".join(f"{k / 30:.4f},{cells(k) if callable(cells) else cells}\n" for k in range(rows))
        (tmp_path / "a.csv").write_text(f"{header}\n{body}", "utf-8")
        (tmp_path / "map.toml").write_text(f"channels = [{{ {answer} }}]")
        return Read(tmp_path / "a.csv", tmp_path / "map.toml" if answer else None)

    return table


@pytest.mark.parametrize(
    ("name", "terminals"),
    [
        ("four_rows", ["Sub:1:Ln:1", "Sub:1:Ln:2", "Sub:2:Ln:3"]),
        ("vm_im", ["Sub:1:Ln:1", "Sub:1:Ln:2", "Sub:2:Ln:3"]),
        ("phase_kv", ["Alder", "Birch", "Cedar"]),
    ],
)
def test_three_terminals_keep_their_names_kv_and_a_swing_of_60_mw(name, terminals, caplog):
    read = Read(RECORDINGS / f"{name}.csv.gz")
    assert (read.names, read.grid.frequency_hz, len(read.frames[0].im)) == (terminals, 60, 3)
    assert read.kv() == pytest.approx([205 * math.sqrt(3)] * 3, rel=1e-3)
    assert np.ptp(read.mw(terminals[2])) / 2 == pytest.approx(60, abs=1.5)
    assert "leaves out" not in caplog.text


def test_a_name_with_60hz_in_it_does_not_make_the_grid_50_hz():
    assert Read(RECORDINGS / "name_has_hz.csv").hertz() == pytest.approx(60.010, abs=5e-4)


def test_a_nominal_frequency_that_the_file_does_not_show_is_said_and_can_be_given(tmp_path, caplog):
    assert Read(RECORDINGS / "vm_im.csv.gz").grid.frequency_hz == 60
    assert "does not show its nominal frequency" in caplog.text
    (tmp_path / "map.toml").write_text("channels = [{ frequency_hz = 50 }]")
    assert Read(RECORDINGS / "vm_im.csv.gz", tmp_path / "map.toml").grid.frequency_hz == 50


def test_an_open_line_with_noise_on_it_is_dead_and_is_named(caplog):
    read = Read(RECORDINGS / "open_line.csv")
    assert read.names == ["Birch", "Cedar"]
    assert [frame.va[1] - frame.va[0] for frame in read.frames] == pytest.approx([13] * 60, abs=0.05)
    assert "leaves out `OpenLine`: it is dead" in caplog.text


def test_a_line_that_is_energised_late_is_dead_until_then_and_a_wall_socket_is_not(table):
    def cells(k):
        return f"{35 + k % 3 * 4 if k < 1100 else 133_000},0,303000,0,127,0"

    read = table("time,Late mag (V),Late ang,Grid mag (V),Grid ang,Socket mag (V),Socket ang", cells, 1200)
    assert read.names == ["Late", "Grid", "Socket"]
    assert [read.frames[k].vm for k in (0, -1)] == [pytest.approx((low, 1, 1), abs=0.005) for low in (0, 1)]


def test_a_folder_with_a_file_for_each_pmu_is_joined_by_time(tmp_path, caplog):
    shutil.copytree(RECORDINGS / "folder", tmp_path, dirs_exist_ok=True)
    lines = (tmp_path / "Birch.txt").read_text().splitlines(keepends=True)
    (tmp_path / "Birch.txt").write_text("".join(lines[:6] + lines[7:]))
    (tmp_path / "README.txt").write_text("Exported on Tuesday.\n")
    read = Read(tmp_path)
    assert (read.names, len(read.frames), read.frames[2].vm[1]) == (["Alder", "Birch"], 30, None)
    assert [f.va[0] - f.va[1] for f in read.frames[3:]] == pytest.approx([7] * 27, abs=0.02)
    assert "README.txt" in caplog.text
    assert len(inspect_file(str(tmp_path))["channels"]) == 6


def test_rows_that_are_marked_as_filled_in_are_missing(table):
    read = table("Tempo_(SOC),V_mod_(V),V_ang_(graus),Faltante", lambda k: "0,0,1" if k == 20 else "127,5,0")
    assert [frame.vm[0] is None for frame in read.frames] == [k == 20 for k in range(40)]


@pytest.mark.parametrize("name", ["sorted.cfg", "fresh.cff", "wrap.cfg"])
def test_comtrade_in_any_order_with_no_count_or_with_stamps_that_wrap_gives_the_same_phasors(name, caplog):
    ordered, read = Read(RECORDINGS / "comtrade/ordered.cfg"), Read(RECORDINGS / "comtrade" / name)
    assert [(f.buses, f.vm, f.va) for f in read.frames] == [(f.buses, f.vm, f.va) for f in ordered.frames]
    assert [frame.t - read.frames[0].t for frame in read.frames] == pytest.approx(np.arange(301) / 30, abs=1e-5)
    assert not caplog.records


def test_comtrade_whose_names_are_mere_numbers_is_paired_by_device(tmp_path):
    shutil.copy(RECORDINGS / "comtrade/sorted.dat", tmp_path)
    text = (RECORDINGS / "comtrade/sorted.cfg").read_text()
    (tmp_path / "sorted.cfg").write_text(re.sub(r"(?m)^(\d+),CO_[^,]*", r"\1,PPA:\1", text))
    frames = (Read(path).frames[0] for path in (tmp_path / "sorted.cfg", RECORDINGS / "comtrade/ordered.cfg"))
    ours, ordered = (sorted(zip(frame.vm, frame.va, strict=True)) for frame in frames)
    assert ours == ordered


def test_the_status_bits_of_comtrade_flag_their_own_pmu():
    frames = Read(RECORDINGS / "comtrade/stat.cfg").frames
    flagged = [frame for frame in frames if frame.flags]
    assert {(frame.pmu, frame.buses) for frame in flagged} == {("BUS38", (38,))}
    assert flagged[0].t - frames[0].t == pytest.approx(4, abs=0.04)


def test_comtrade_that_starts_on_a_whole_second():
    read = Read(RECORDINGS / "comtrade/whole_seconds.cfg")
    assert (read.names, read.hertz()) == (["North", "South"], pytest.approx(60.1, abs=1e-3))


@pytest.mark.parametrize(
    "header",
    [
        "time,A V Mag (kV),A V Ang,A I Mag (A),A I Ang",
        "time,V_A_mod [kV],V_A_ang [°],I_A_mod [A],I_A_ang [°]",
        "time,A.vp_m,A.vp_a,A.ip_m,A.ip_a",
        "time,A Voltage (kV),A Voltage Angle (deg),A Current (A),A Current Angle (deg)",
        "time,A V (kV),A V (deg),A I (A),A I (deg)",
        ",A,,,\ntime,VM,VA,IM,IA",
        "time,A,A,A,A\n,Voltage,Voltage,Current,Current\ns,kV,deg,A,deg",
        "time,PPA:1,PPA:2,PPA:3,PPA:4\n,A VPHM,A VPHA,A IPHM,A IPHA",
        "time,CH1 (kV),CH2 (deg),CH3 (A),CH4 (deg)",
    ],
)
def test_any_ordinary_header_gives_the_same_power(table, header):
    read = table(header, "205,10,500,-20")
    assert read.mw(read.names[0])[0] == pytest.approx(3 * 205 * 0.5 * math.cos(math.radians(30)))


def test_each_current_goes_with_the_voltage_whose_name_is_nearest_or_is_named_as_left_out(table, caplog):
    names = ("Elm_345_Bus_V", "Elm_115_Bus_V", "Elm_115_Line2_I", "Oak_Line1_I")
    header = "time," + ",".join(f"{name} Mag ({'V' if name[-1] == 'V' else 'A'}),{name} Ang" for name in names)
    read = table(header, "200000,0,67000,-5,100,-5,100,0")
    assert (len(read.frames[0].im), read.mw("Elm_115_Bus")[0]) == (1, pytest.approx(20.1))
    assert "leaves out `Oak_Line1_I`: no live voltage" in caplog.text


def test_an_angle_is_never_given_to_a_magnitude_of_another_name(table, caplog):
    read = table("time,Alder (kV),Birch (deg),Cedar (kV),Cedar (deg)", "205,1,206,2")
    assert (read.names, read.frames[0].va) == (["Cedar"], (2,))
    assert "`Alder (kV)` and `Birch (deg)`" in caplog.text


TERMINAL = "time,{0}:V Mag (kV),{0}:V Ang,{0}:I Mag (A),{0}:I Ang"


def test_kv_that_may_be_to_neutral_or_not_are_asked_about(table):
    with pytest.raises(InputError, match=r'`A:V` reads 133 kV, which may be .* about 230 kV.* voltages = "line"'):
        table(TERMINAL.format("A"), "133,0,1000,0")
    for answer, mw in (("phase", 399), ("line", 133 * math.sqrt(3))):
        assert table(TERMINAL.format("A"), "133,0,1000,0", answer=f'voltages = "{answer}"').mw("A")[0] == pytest.approx(
            mw
        )


@pytest.mark.parametrize(
    ("header", "cells", "mw"),
    [
        (TERMINAL.format("A_230"), "", 399),
        (TERMINAL.format("A_138"), "", 133 * math.sqrt(3)),
        (TERMINAL.format("A") + ",B:V Mag (kV),B:V Ang", ",205,0", 399),
        (TERMINAL.format("A") + ",A:P (MW)", ",230", 133 * math.sqrt(3)),
        (TERMINAL.format("A").replace(":V", ":VLN"), "", 399),
    ],
)
def test_the_file_may_settle_that_by_a_name_another_voltage_or_a_column_of_mw(table, header, cells, mw):
    read = table(header, "133,0,1000,0" + cells)
    assert read.mw(read.names[0])[0] == pytest.approx(mw)


def test_small_currents_with_no_unit_are_asked_about(table):
    header = "time,A:V Mag (kV),A:V Ang,A:I Mag,A:I Ang"
    with pytest.raises(InputError, match="may be in A, kA or pu"):
        table(header, "205,0,0.5,0")
    assert table(header, "205,0,0.5,0", answer='currents = "kA"').mw("A")[0] == pytest.approx(307.5)


def test_a_voltage_and_current_under_each_others_names_are_put_right(table, caplog):
    read = table(TERMINAL.format("A").replace("kV", "V"), "500,0,303000,0")
    assert (read.kv(), read.mw("A")[0]) == (pytest.approx([303 * math.sqrt(3)]), pytest.approx(454.5))
    assert "taken as swapped" in caplog.text


def test_phases_that_turn_backwards_still_give_their_positive_sequence(table):
    header = "time," + ",".join(f"V{phase} Mag (kV),V{phase} Ang" for phase in "ABC")
    read = table(header, "133,10,133,130,133,-110")
    assert cmath.rect(read.kv()[0], math.radians(read.frames[0].va[0])) == pytest.approx(
        cmath.rect(133 * math.sqrt(3), math.radians(10))
    )


def test_a_voltage_that_starts_far_below_the_level_in_its_name_does_not_look_normal(table):
    assert table("time,A_345 mag (kV-phase),A_345 ang", "160,0", answer='voltages = "phase"').frames[0].vm == (
        pytest.approx(160 * math.sqrt(3) / 345),
    )


def test_inspect_says_what_each_channel_is_taken_for():
    said = in_words(inspect_file(str(RECORDINGS / "phase_kv.csv.gz")))
    assert "bus 3, in kV to neutral, since it fits a 345 kV grid; 1 pu is 355 kV" in said
    assert "the current that leaves bus 3, in A" in said


@pytest.mark.parametrize(
    ("head", "line"),
    [
        (b"", b"\n"),
        (b"time,a_mag,a_ang\n0,1,0\n", b"\n"),
        (b"time,a_mag,a_ang\n0,1,0\n", b"# a note\n"),
        (b"time,a_mag,a_ang\n" + b"".join(b"%.2f,1,0\n" % (k / 50) for k in range(400)), b"x1\n"),
        (gzip.decompress((RECORDINGS.parent / "data/recording-3.jsonl.gz").read_bytes()), b'{"kind":"x"}\n'),
    ],
    ids=["nothing", "blank", "comments", "no times", "recording"],
)
def test_a_small_gzip_of_lines_with_no_data_is_refused_before_it_is_unpacked(tmp_path, head, line):
    # Only the end is damaged, so a reader that came that far would give another cause.
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(head + line * 400_000)[:-12])
    with pytest.raises(InputError, match=r"is empty|no rows|hold no data"):
        inspect_file(str(path))


def test_iso_new_englands_four_header_rows_give_its_terminals_and_a_swing_of_63_mw(shared):
    read = Read(shared / "files/real/iso_ne_case3.csv.gz")
    assert (len(read.names), len(read.frames[0].im), read.grid.frequency_hz) == (35, 35, 60)
    flow = read.mw("Sub:2:Ln:2")
    assert max(np.ptp(flow[k : k + 30]) / 2 for k in range(0, 5400, 15)) == pytest.approx(63, abs=5)


def test_brazils_terminals_keep_their_kv_through_gaps_dead_lines_and_late_starts(shared):
    assert open_source(shared / "files/real/brazil_2022.csv.gz").grid.frequency_hz == 60
    read = Read(shared / "files/real/brazil_2024.csv.gz")
    assert len(read.names) == 33 and "UFRR-PMU_Boa_Vista_RR" in read.names
    at = read.names.index("LT 500 C. PAULISTA - ANGRA FUR C1")
    assert min(frame.vm[at] or 1 for frame in read.frames) == pytest.approx(0.68, abs=0.005)


def test_units_may_stand_in_the_full_width_brackets_of_east_asian_keyboards(tmp_path):
    rows = "".join(f"{k / 50},402.5,3\n" for k in range(12))
    (tmp_path / "a.csv").write_text("time,North 400 V Mag（kV）,North 400 V Ang（ｄｅｇ）\n" + rows, "utf-8")
    assert Read(tmp_path / "a.csv").kv() == pytest.approx([402.5])
